"""A trial's design, and the running of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from doseguard.progress import progress
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.loop import Loop, prescribe
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.arms import make_safeguard
from doseguard_host.trials.workers import Workers


class Case(NamedTuple):
    """What the arms have in common."""

    scenario: str
    person: str
    seed: int


@dataclass(frozen=True)
class Trial:
    people: tuple[str, ...]
    scenarios: tuple[str, ...]
    seeds: tuple[int, ...]
    arms: tuple[str, ...]
    """The others are compared with the first."""
    days: int
    controller: str = "basal-bolus"
    sensor: str = "noisy"
    overrides: tuple[Override, ...] = ()

    def cases(self) -> list[Case]:
        return [Case(*each) for each in product(self.scenarios, self.people, self.seeds)]

    def loop(self, case: Case, arm: str) -> Loop:
        course = make_course(case.person, self.days, case.seed, case.scenario)
        prescription = prescribe(course)
        safeguard = make_safeguard(arm, prescription, self.overrides, case.seed)
        return Loop(course, make_controller(self.controller, prescription), safeguard, self.sensor)

    def run_case(self, case: Case) -> dict[str, Trace]:
        return {arm: self.loop(case, arm).run() for arm in self.arms}

    def run(self, workers: Workers) -> Iterator[tuple[Case, dict[str, Trace]]]:
        """Each case's traces by arm, in the order in which they finish."""
        for scenario, arm in product(self.scenarios, self.arms):  # a mistake shows before the work
            self.loop(Case(scenario, self.people[0], self.seeds[0]), arm)
        cases = self.cases()
        return progress(workers.run(self.run_case, cases), "trial", len(cases))
