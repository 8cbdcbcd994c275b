"""What each layer of dosing removes under wrong settings, and whether it ever deepens a low.

python -m hw_tests.benchmarks.wrong_settings [--days N]
"""

import argparse

from doseguard_host import trial
from hw_tests.benchmarks import evidence

SEED = 2000  # dosing was tuned on seeds below 200
SCENARIOS = ("overstated", "sensitive", "meal-left")
ARMS = {
    "unguarded": "unguarded",
    "plain-rule": "plain rule",
    "limits": "limits only",
    "protect-without-flowpipe": "formula alone",
    "protect-without-eventual": "model alone",
    "protect": "`protect`",
}
BASELINES = ("unguarded", "plain-rule")


def runs(scenario, arms, days):
    return trial(arms=arms, scenario=scenario, days=days, seed=SEED, jobs=1, keep_steps=False).runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3)
    days = parser.parse_args().days
    low = {}
    for scenario in SCENARIOS:  # the layers are compared on the first alone, which saves time
        arms = list(ARMS) if scenario == SCENARIOS[0] else [*BASELINES, "protect"]
        low[scenario] = runs(scenario, arms, days).groupby("arm").below_70_percent.mean()
    totals = sum(low.values())
    removed = 100 * (1 - totals / totals["unguarded"])
    lowest = runs("standard", ["unguarded", "protect"], days).pivot(
        index="person", columns="arm", values="lowest_mgdl"
    )
    deeper = int((lowest.protect < lowest.unguarded.clip(upper=70) - 5).sum())
    method = (
        f"Percent of time below 70 in 30 simulated people over {days} days. `protect` removes "
        f"{removed['protect']:.0f}% of it, and the plain rule {removed['plain-rule']:.0f}%. With "
        f"no fault, {deeper} of {len(lowest)} runs had a low over 5 mg/dL deeper than unguarded."
    )
    rows = [
        [name, *(f"{each[arm]:.1f}" if arm in each else "" for each in low.values())]
        for arm, name in ARMS.items()
    ]
    evidence.record("forecasts", "Wrong settings", method, ["arm", *SCENARIOS], rows)


if __name__ == "__main__":
    main()
