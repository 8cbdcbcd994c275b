"""What each layer of dosing removes under wrong settings, and whether it ever deepens a low.

python -m hw_tests.benchmarks.wrong_settings [--days N]
"""

import argparse

from doseguard_host import trial
from doseguard_host.sim.people import select_people
from hw_tests.benchmarks import evidence

PEOPLE = select_people("all")[1::2]
SEED = 2000  # dosing was tuned on seeds below 2000
SCENARIOS = ("overstated", "sensitive", "meal-left")
ARMS = {
    "unguarded": "unguarded",
    "plain-rule": "plain rule",
    "limits": "limits only",
    "protect": "`protect`",
}
BASELINES = ("unguarded", "plain-rule")


def runs(scenario, arms, days):
    design = {"cohort": PEOPLE, "scenario": scenario, "days": days, "seed": SEED}
    return trial(arms=arms, **design, jobs=1, keep_steps=False).runs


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
        "**Does the guard prevent the lows that wrong settings cause?** It removes "
        f"{removed['protect']:.0f}% of the time below 70 mg/dL, and the plain rule removes "
        f"{removed['plain-rule']:.0f}%. The aim is 85%.\n\n"
        f"The table gives the percent of time below 70 in {len(PEOPLE)} simulated people over "
        f"{days} days, in three [scenarios](simulator.md#scenarios). In `overstated` the settings "
        "ask for 30% too much insulin, in `sensitive` insulin comes to act 1.7 times as "
        "strongly, and in `meal-left` some announced meals are mostly not eaten. With right "
        f"settings, {deeper} of {len(lowest)} runs had a low over 5 mg/dL deeper than with no "
        "guard."
    )
    rows = [
        [name, *(f"{each[arm]:.1f}" if arm in each else "" for each in low.values())]
        for arm, name in ARMS.items()
    ]
    evidence.record("forecasts", "Wrong settings", method, ["arm", *SCENARIOS], rows)


if __name__ == "__main__":
    main()
