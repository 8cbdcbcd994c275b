"""Write simulated faults and wrong settings for the risk network: simulate_faults.py FOLDER

Each run is a tidy CSV with its profile beside it. Most run under the plain rule, so that they hold
suspensions as well as lows, and none depends on a trained model.
"""

import sys
from itertools import product
from pathlib import Path

from doseguard.basics.progress import progress
from doseguard_host.campaigns.plan import Plan
from doseguard_host.fitting.faults import PEOPLE
from doseguard_host.sim.control import Prescription
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.own_scenario import Scenario
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import make_profile, write_profile
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.plain_rule import PlainRule

SEED = 100  # figures are reported on other people, and on seeds from 2000 up
UNDERSTATED = {"correction": 1.4}  # the settings understate how strongly insulin acts
DESIGNS = [
    ("basal-bolus", Scenario("overstated")),
    ("pid", Scenario("sensitive")),
    ("basal-bolus", Scenario("meal-left")),
    ("pid", Scenario("everyday")),
    ("blind", Scenario("untold")),
    ("blind", Scenario("untold", overstated=UNDERSTATED)),
    ("stacking", Scenario("blocked-set")),
    ("stacking", Scenario(overstated=UNDERSTATED)),
    ("rebound", Scenario("false-lows")),
    ("rebound", Scenario("sensitive")),
    ("habit", Scenario("meals-stop")),
]
FAULTS = ("paper", "meals")
RUNS_A_PERSON = 2


def main(folder: Path) -> None:
    def keep(name: str, trace: Trace, prescription: Prescription) -> None:
        (folder / f"{name}.csv").write_text(trace.tidy_csv())
        write_profile(make_profile(prescription), folder / f"{name}.toml")

    folder.mkdir(parents=True, exist_ok=True)
    for person in progress([*PEOPLE, *select_people("bergman")], "simulating"):
        for place, (name, scenario) in enumerate(DESIGNS):
            course = make_course(person, 2, SEED + place, scenario)
            prescription = course.prescription
            controller = make_controller(name, prescription, person)
            trace = Loop(course, controller, PlainRule(prescription)).run()
            keep(f"{person}-{name}-{place}", trace, prescription)
        for faults, number in product(FAULTS, range(RUNS_A_PERSON)):
            plan = Plan("basal-bolus", "noisy", faults, SEED)
            prescription = plan.prescription(person)
            trace = plan.simulate(
                plan.runs(person)[number], None if number else PlainRule(prescription)
            )
            keep(f"{person}-{faults}-{number}", trace, prescription)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
