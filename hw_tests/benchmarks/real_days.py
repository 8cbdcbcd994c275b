"""What dosing costs and saves on the test people's own days, along the dial and by layer.

python -m hw_tests.benchmarks.real_days RECORDINGS [--others FILE...]
"""

import argparse
from pathlib import Path

from doseguard_host.realdays import run_real_days
from hw_tests.benchmarks import evidence
from hw_tests.benchmarks.forecast_replay import TEST_PEOPLE

ARMS = {
    "recorded": "as recorded",
    "plain-suspend": "plain suspend",
    "limits": "limits only",
    "unlogged-without-flowpipe": "formula",
    "unlogged@0": "model, caution 0",
    "unlogged": "model, 0.5",
    "unlogged@1": "model, 1",
    "protect": "default profile",
}
COLUMNS = {
    "below_70_percent": ("<70 %", 2),
    "above_180_percent": (">180 %", 1),
    "cost": ("cost", 2),
    "cut_percent": ("cut %", 1),
    "suspensions_per_day": ("stops/day", 1),
    "suspended_high_min_per_day": ("min/day stopped >180", 1),
    "warnings_per_day": ("warnings/day", 1),
}


def record(title, people, paths, arms, command):
    found = run_real_days(paths, arms).results["arms"]
    model = found["unlogged"]
    print(model["warnings"])
    method = (
        f"[The real-day trial](dosing.md#what-it-costs-on-your-own-days) on {people}, seven days "
        "each. It overstates both effects. The formula and the model have `unlogged_meals`. At "
        f"caution 0.5, a low followed {model['low_after_cut_percent']:.0f}% of cut boluses and "
        f"{model['low_after_uncut_percent']:.0f}% of the others."
    )
    rows = [
        [ARMS[arm], *(f"{figures[name]:.{digits}f}" for name, (_, digits) in COLUMNS.items())]
        for arm, figures in found.items()
    ]
    header = ["arm", *(name for name, _ in COLUMNS.values())]
    evidence.record("forecasts", title, method, header, rows, command)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of tidy CSVs")
    parser.add_argument("--others", type=Path, nargs="+", help="further people, in its place")
    args = parser.parse_args()
    command = "python -m hw_tests.benchmarks.real_days RECORDINGS"
    if args.others:
        people = f"{len(args.others)} people never trained or tuned on, with uncleaned logs"
        record("Other real days", people, args.others, ["unlogged"], f"{command} --others FILE...")
    else:
        paths = [args.recordings / f"{name}.csv" for name in TEST_PEOPLE]
        people = f"the {len(paths)} test people, on whom three dosing constants were set"
        record("Real days", people, paths, list(ARMS), command)


if __name__ == "__main__":
    main()
