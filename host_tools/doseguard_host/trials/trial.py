"""A trial's design, and the running of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from doseguard.basics.progress import progress
from doseguard.errors import InputError
from doseguard_host.sim.controllers import Candidate
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.objects import seeded_globals
from doseguard_host.sim.own_scenario import Scenario
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.seeds import stream
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.arms import make_safeguard
from doseguard_host.trials.workers import Workers


class Run(NamedTuple):
    controller: str
    scenario: str
    person: str
    seed: int
    arm: str


class Finished(NamedTuple):
    """A run that failed has its error, and the steps that came before it."""

    trace: Trace
    error: str | None = None


@dataclass(frozen=True)
class Trial:
    controllers: Mapping[str, Candidate]
    scenarios: Mapping[str, Scenario]
    people: tuple[str, ...]
    seeds: tuple[int, ...]
    arms: tuple[str, ...]
    """The others are compared with the first."""
    days: int
    sensor: str = "noisy"
    overrides: tuple[Override, ...] = ()

    def runs(self) -> list[Run]:
        every = product(self.controllers, self.scenarios, self.people, self.seeds, self.arms)
        return [Run(*each) for each in every]

    def loop(self, run: Run) -> Loop:
        course = make_course(run.person, self.days, run.seed, self.scenarios[run.scenario])
        safeguard = make_safeguard(run.arm, course.prescription, self.overrides, run.seed)
        return Loop(course, self.controllers[run.controller], safeguard, self.sensor)

    def finish(self, run: Run, loop: Loop | None = None, steps: int | None = None) -> Finished:
        loop = loop or self.loop(run)
        with seeded_globals(stream(run.seed, run.person, "controller")):
            try:
                return Finished(loop.run(steps))
            except InputError as error:
                return Finished(loop.trace(), str(error))

    def check(self) -> None:
        """Raise any mistake in the design before the work begins."""
        first = self.runs()[0]
        for run in (
            *(first._replace(controller=name) for name in self.controllers),
            *(first._replace(scenario=name) for name in self.scenarios),
            *(first._replace(arm=name) for name in self.arms),
        ):
            self.loop(run)

    def run(self, workers: Workers) -> Iterator[tuple[Run, Finished]]:
        """Each run as it finishes."""
        runs = self.runs()
        finished = workers.run(self.finish, runs, lambda _, cause: Finished(Trace.empty(), cause))
        return progress(finished, "trial", len(runs))

    def to_json(self) -> dict[str, Any]:
        return {
            "people": list(self.people),
            "scenarios": list(self.scenarios),
            "seeds": list(self.seeds),
            "arms": list(self.arms),
            "days": self.days,
            "controller": next(iter(self.controllers)),
            "controllers": list(self.controllers),
            "sensor": self.sensor,
            "overrides": [list(each) for each in self.overrides],
        }
