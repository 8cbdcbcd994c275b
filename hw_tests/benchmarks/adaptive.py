"""The guard's `adaptive` mode against the paper's STL-U dosing, by cohort.

python -m hw_tests.benchmarks.adaptive [--days N]
"""

import argparse

from doseguard_host import trial
from hw_tests.benchmarks import evidence
from hw_tests.benchmarks.wrong_settings import PEOPLE, SEED

ARMS = ("unguarded", "stlu", "adaptive")
COHORTS = {"adult": "adults", "adolescent": "adolescents", "child": "children"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3)
    days = parser.parse_args().days
    design = {"cohort": PEOPLE, "scenario": "published", "days": days, "seed": SEED}
    runs = trial(arms=ARMS, **design, jobs=1, keep_steps=False).runs
    cohorts = runs.person.str.partition("-")[0]
    means = runs.groupby(["arm", cohorts])[["in_range_percent", "below_70_percent"]].mean()
    rows = [
        [arm, *("{:.1f} ({:.1f})".format(*means.loc[arm, cohort]) for cohort in COHORTS)]
        for arm in ARMS
    ]
    in_range = means.in_range_percent
    ahead = [name for c, name in COHORTS.items() if in_range["adaptive", c] > in_range["stlu", c]]
    method = (
        "**Does `adaptive` give more time in range than `stlu`, the dosing of Dong and others?** "
        f"It does in {len(ahead)} of the three cohorts, and the aim is all three. A cohort has "
        "five people, so one of them can decide it.\n\n"
        "The table gives the percent of time in range, and below 70 mg/dL in brackets. The "
        f"{len(PEOPLE)} even-numbered simulated people have {days} days of basal-bolus in the "
        "scenario `published`."
    )
    evidence.record("forecasts", "Adaptive dosing", method, ["arm", *COHORTS.values()], rows)


if __name__ == "__main__":
    main()
