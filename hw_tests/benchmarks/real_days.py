"""What dosing costs and saves on the test people's own days, and the alerts about their pumps.

python -m hw_tests.benchmarks.real_days RECORDINGS EXPORTS
"""

import argparse
from collections import Counter
from pathlib import Path

from doseguard_host.trials.realdays.trial import run_real_days
from doseguard_models.days import STEPS_PER_DAY
from hw_tests.benchmarks import evidence
from hw_tests.benchmarks.forecast_replay import TEST_PEOPLE

COMMAND = "python -m hw_tests.benchmarks.real_days RECORDINGS EXPORTS"
ARMS = {
    "recorded": "as recorded",
    "plain-suspend": "plain suspend",
    "protect": "`protect`",
    "protect-without-flowpipe": "without the networks",
    "defer": "with `defer`",
}
COLUMNS = {
    "below_70_percent": ("% below 70", 2),
    "above_180_percent": ("% above 180", 1),
    "cost": ("cost", 2),
    "cut_percent": ("% of boluses cut", 1),
    "suspensions_per_day": ("suspensions a day", 1),
    "suspended_high_min_per_day": ("minutes a day suspended above 180", 1),
    "warnings_per_day": ("warnings a day", 1),
}
EXPORTS = (
    ["carelink-780g.csv"],
    ["nightscout-entries.json", "nightscout-treatments.json"],
    ["tidepool-tandem.json"],
    ["tidepool-omnipod-libre.json"],
)
ALERTS = [
    (code, urgency)
    for code in ("insulin_excess", "insulin_missing")
    for urgency in ("warning", "notice")
]


def record_dosing(arms):
    method = (
        "**What does the guard cost on real people's days?** It adds "
        f"{arms['protect']['cost']:.2f} times as much time above 180 mg/dL as a plain suspend, or "
        f"{arms['defer']['cost']:.2f} times with `defer`, and cuts "
        f"{arms['protect']['cut_percent']:.1f}% of boluses. The aims are at most 0.85 times, 0.5 "
        "times and 2%.\n\n"
        "This is [the real-day trial](dosing.md#what-it-costs-on-your-own-days) on seven days of "
        f"each of the {len(TEST_PEOPLE)} test people. No weight was fitted to them, but the rule "
        "for manual boluses was redesigned after it had cut many of one test person's boluses. "
        "So these figures may flatter it, and the next section has other people. The trial "
        "replays the recorded doses, and raises later readings by any insulin that is withheld. "
        "It overstates the lows prevented and the highs added. An arm's *cost* is the time above "
        "180 that it adds, divided by what the plain suspend adds. Under `protect`, a low "
        f"followed {arms['protect']['low_after_cut_percent']:.0f}% of the boluses that were cut "
        f"and {arms['protect']['low_after_uncut_percent']:.0f}% of the others."
    )
    record_arms("Real days", method, arms)


def record_exports(folder):
    files = [[folder / name for name in names] for names in EXPORTS]
    found = run_real_days(files, ["protect", "defer"])
    arms = found.to_json()["arms"]
    days = sum(len(run.trace) for (_, arm), run in found.played.items() if arm == "protect")
    method = (
        "**Is the cost the same for people who played no part in the design?** For them the "
        f"guard adds {arms['protect']['cost']:.2f} times as much time above 180 mg/dL as a plain "
        f"suspend, with {arms['protect']['cut_percent']:.1f}% of boluses cut. They are few, so "
        "this is a rough check.\n\n"
        f"This is the same trial on {len(files)} people's public exports from CareLink, "
        f"Nightscout and Tidepool, with {days / STEPS_PER_DAY:.0f} days in all."
    )
    record_arms("Real days of other people", method, arms)


def record_arms(title, method, arms):
    rows = [
        [ARMS[arm], *(f"{figures[name]:.{digits}f}" for name, (_, digits) in COLUMNS.items())]
        for arm, figures in arms.items()
    ]
    header = ["arm", *(name for name, _ in COLUMNS.values())]
    evidence.record("forecasts", title, method, header, rows, COMMAND)


def record_alerts(runs):
    counts = Counter(each[1:] for run in runs for each in run.announced)
    days = sum(len(run.trace) for run in runs) / STEPS_PER_DAY
    evidence.record(
        "forecasts",
        "Alerts about the controller",
        "**How often does the guard wrongly warn that a controller asks for too much or too "
        "little insulin?** There are "
        f"{sum(counts[each] for each in ALERTS if each[1] == 'warning') / days:.2f} such warnings "
        "a day. Notices make no sound.\n\n"
        f"The table counts announcements a day in the real-day trial of the {len(TEST_PEOPLE)} "
        "test people, seven days each. Their pumps had no known fault.",
        [f"`{code}` as a {urgency}" for code, urgency in ALERTS],
        [[f"{counts[alert] / days:.2f}" for alert in ALERTS]],
        COMMAND,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of tidy CSVs")
    parser.add_argument("exports", type=Path, help="the folder of device exports")
    args = parser.parse_args()
    folder = args.recordings
    found = run_real_days([folder / f"{name}.csv" for name in TEST_PEOPLE], list(ARMS))
    record_dosing(found.to_json()["arms"])
    record_alerts([run for (_, arm), run in found.played.items() if arm == "protect"])
    record_exports(args.exports)


if __name__ == "__main__":
    main()
