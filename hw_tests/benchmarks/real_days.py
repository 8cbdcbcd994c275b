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


def record(title, design, paths, arms, command):
    found = run_real_days(paths, arms).results["arms"]
    model = found["unlogged"]
    print(model["warnings"])
    method = (
        f"{design} At caution 0.5, a low followed "
        f"{model['low_after_cut_percent']:.0f}% of the boluses that were cut and "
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
        design = (
            f"The same trial, on {len(args.others)} people who were never trained or tuned on: "
            "those of AZT1D and T1D-UOM that `convert --datasets --held-out` writes."
        )
        record("Other real days", design, args.others, ["unlogged"], f"{command} --others FILE...")
    else:
        paths = [args.recordings / f"{name}.csv" for name in TEST_PEOPLE]
        design = (
            "[The real-day trial](dosing.md#what-it-costs-on-your-own-days) on seven days of each "
            f"of the {len(paths)} test people, on whom three dosing constants were set. It "
            "overstates the lows prevented and the highs added. The formula and the model have "
            "`unlogged_meals`."
        )
        record("Real days", design, paths, list(ARMS), command)


if __name__ == "__main__":
    main()
