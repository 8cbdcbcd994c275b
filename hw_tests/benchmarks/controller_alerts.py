"""How often the alerts about the controller come on in the test people's own days.

python -m hw_tests.benchmarks.controller_alerts RECORDINGS
"""

import argparse
from collections import Counter
from pathlib import Path

from doseguard_host.realdays import run_real_days
from doseguard_models.days import STEPS_PER_DAY
from hw_tests.benchmarks import evidence
from hw_tests.benchmarks.forecast_replay import TEST_PEOPLE

ARMS = {"protect": "default", "unlogged": "with `unlogged_meals`"}
ALERTS = [
    (code, urgency)
    for code in ("insulin_excess", "insulin_missing")
    for urgency in ("warning", "notice")
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of tidy CSVs")
    folder = parser.parse_args().recordings
    found = run_real_days([folder / f"{name}.csv" for name in TEST_PEOPLE], list(ARMS))
    rows = []
    for arm, label in ARMS.items():
        runs = [run for (_, its_arm), run in found.runs.items() if its_arm == arm]
        counts = Counter(each[1:] for run in runs for each in run.announced)
        days = sum(len(run.time_s) for run in runs) / STEPS_PER_DAY
        rows.append([label, *(f"{counts[alert] / days:.2f}" for alert in ALERTS)])
    evidence.record(
        "forecasts",
        "Alerts about the controller",
        f"Announcements a day in the real-day trial of the {len(TEST_PEOPLE)} test people, seven "
        "days each. Their pumps had no known fault.",
        ["profile", *(f"{code.removeprefix('insulin_')} {urgency}" for code, urgency in ALERTS)],
        rows,
        "python -m hw_tests.benchmarks.controller_alerts RECORDINGS",
    )


if __name__ == "__main__":
    main()
