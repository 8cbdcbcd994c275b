"""The CPU time of one simulated person-day with the guard in the loop.

python -m hw_tests.benchmarks.guarded_day
"""

import argparse
import time
from statistics import median

from doseguard_host import Scenario
from doseguard_host.trials.trial import Trial
from hw_tests.benchmarks import evidence

PEOPLE = ("adult-01", "adult-04", "adolescent-02", "adolescent-09", "child-03", "child-08")
DAYS = 1
ARMS = ("protect", "adaptive")


def day_s(controller, arm):
    trial = Trial({"": controller}, {"": Scenario()}, PEOPLE, (1000,), (arm,), DAYS)
    times_s = []
    for run in trial.runs():
        loop = trial.loop(run)
        started_s = time.process_time()
        loop.run()
        times_s.append((time.process_time() - started_s) / DAYS)
    return median(times_s)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    # PID proposes a dose at every step, and basal-bolus only at meals.
    rows = [
        [controller, *(f"{day_s(controller, arm):.2f} s" for arm in ARMS)]
        for controller in ("basal-bolus", "pid")
    ]
    method = (
        "**How long does a simulated day take with the guard?** It takes <0,1> behind the "
        "basal-bolus controller, and the aim is 0.25 s.\n\n"
        f"The table gives the median CPU time of a person's day, over {len(PEOPLE)} people."
    )
    evidence.record("forecasts", "A guarded day", method, ["controller", *ARMS], rows)


if __name__ == "__main__":
    main()
