"""The CPU time of one simulated person-day with the guard in the loop.

python -m hw_tests.benchmarks.guarded_day
"""

import argparse
import json
import time
from statistics import median

from doseguard_host import Scenario
from doseguard_host.trials.trial import Trial

PEOPLE = ("adult-01", "adult-04", "adolescent-02", "adolescent-09", "child-03", "child-08")
DAYS = 2


def day_s(controller, arm):
    trial = Trial({"": controller}, {"": Scenario()}, PEOPLE, (1000,), (arm,), DAYS)
    times_s = []
    for run in trial.runs():
        loop = trial.loop(run)
        started_s = time.process_time()
        loop.run()
        times_s.append((time.process_time() - started_s) / DAYS)
    return {"median_s": round(median(times_s), 3), "worst_s": round(max(times_s), 3)}


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    # PID proposes a dose at every step, and basal-bolus only at meals.
    figures = {
        f"{controller} {arm}": day_s(controller, arm)
        for controller in ("basal-bolus", "pid")
        for arm in ("protect", "adaptive")
    }
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
