"""Controller faults on days with meals: the lows that are prevented, and the hazards that are new.

python -m hw_tests.benchmarks.meal_faults [--runs N]
"""

import argparse

from doseguard.basics.progress import progress
from doseguard_host.campaigns.plan import Plan
from doseguard_host.metrics import hazards
from doseguard_host.sim.people import select_people
from doseguard_host.trials.arms import make_safeguard
from hw_tests.benchmarks import evidence

PLAN = Plan("basal-bolus", "noisy", "meals", 2000)  # dosing was tuned on seeds below 2000
ARMS = ("plain-rule", "protect")


def hazards_of(run, arm):
    safeguard = make_safeguard(arm, PLAN.prescription(run.person), (), PLAN.seed)
    return hazards(PLAN.simulate(run, safeguard).true_mgdl)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="for each person")
    count = parser.parse_args().runs
    runs = [run for person in select_people("all") for run in PLAN.runs(person)[:count]]
    scored = lows = 0
    prevented, new = dict.fromkeys(ARMS, 0), dict.fromkeys(ARMS, 0)
    for run in progress(runs, "faults"):
        low, high = hazards_of(run, "unguarded")
        if (low | high)[: run.steps.start].any():  # the fault is not to blame
            continue
        scored, lows = scored + 1, lows + low.any()
        for arm in ARMS if low.any() or not high.any() else ():
            guarded_low, guarded_high = (flags.any() for flags in hazards_of(run, arm))
            prevented[arm] += low.any() and not guarded_low
            new[arm] += not low.any() and (guarded_low or guarded_high)
    method = (
        "**Does the guard prevent the lows of a controller that gets meals wrong?** It prevents "
        f"{prevented['protect'] / lows:.0%} of them, and the plain rule "
        f"{prevented['plain-rule'] / lows:.0%}.\n\n"
        f"These are {scored} runs of [the meal campaign](campaigns.md) in which no "
        "[hazard](campaigns.md#hazards), a sustained low or high, came before the fault. With no "
        f"guard, {lows} have a low. A new hazard is a low or a high in a run that had neither "
        "with no guard."
    )
    rows = [[arm, f"{prevented[arm] / lows:.0%}", f"{new[arm] / scored:.1%}"] for arm in ARMS]
    header = ["arm", "lows prevented", "new hazards"]
    evidence.record("forecasts", "Faults with meals", method, header, rows)


if __name__ == "__main__":
    main()
