"""Which runs a campaign has. Each is fixed by the seed, the person and its number."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from doseguard_host.campaigns.faults import MEAL_FAULTS, PAPER_FAULTS, STATE_FAULTS
from doseguard_host.sim.control import Controller, Prescription, Safeguard
from doseguard_host.sim.controllers import Candidate
from doseguard_host.sim.faults.controller import Corruption
from doseguard_host.sim.faults.kinds import kind_of, with_faults
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.own_scenario import Scenario
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.seeds import stream
from doseguard_host.sim.trace import Trace

FOLDS = 4
START_MGDL = tuple(range(80, 201, 20))
Spans = tuple[tuple[int, int], ...]


class FaultSet(NamedTuple):
    """Times are in steps. A fault has three starts, and each start has three ends."""

    faults: tuple[Corruption, ...]
    scenario: str
    steps: int
    starts: Spans
    early_starts: Spans
    """For faults that hold or withhold, whose harm comes slowly."""
    last_step: int
    """One end falls in each third of the time from the start to here."""


# The timings of the scripts released with the paper.
_FASTING = ("fasting", 150, ((6, 31), (31, 76), (76, 118)), ((6, 11), (11, 21), (21, 31)), 120)
_BEFORE_MEALS = ((60, 84), (120, 144), (180, 204))
FAULT_SETS = {
    "paper": FaultSet(PAPER_FAULTS, *_FASTING),
    "state": FaultSet(STATE_FAULTS, *_FASTING),
    "meals": FaultSet(
        PAPER_FAULTS + STATE_FAULTS + MEAL_FAULTS,
        "standard",
        288,
        _BEFORE_MEALS,
        _BEFORE_MEALS,
        240,
    ),
}


class Run(NamedTuple):
    person: str
    number: int
    """Its place in the person's shuffled runs. Fault-free runs count down from -1."""
    start_mgdl: float
    fault: Corruption | None
    steps: range
    """When the fault acts."""

    @property
    def fold(self) -> int:
        return self.number % FOLDS


@dataclass(frozen=True)
class Plan:
    controller: Candidate | str
    sensor: str
    faults: str
    seed: int
    shared_noise: bool = False
    scenario: Scenario | None = None
    """In place of the fault set's."""

    @property
    def steps(self) -> int:
        return FAULT_SETS[self.faults].steps

    @property
    def has_own_controller(self) -> bool:
        return isinstance(self.controller, Candidate) and self.controller.is_own

    def to_json(self) -> dict[str, Any]:
        fields = {
            name: getattr(self, name) for name in ("sensor", "faults", "seed", "shared_noise")
        }
        return {"controller": str(self.controller), **fields}

    def prescription(self, person: str) -> Prescription:
        return _prescription(person, self.scenario or "standard")

    def runs(self, person: str) -> tuple[Run, ...]:
        """All of a person's runs, shuffled, so that the first n are a random sample."""
        return _runs(self.faults, self.seed, person)

    def fault_free_runs(self, person: str) -> list[Run]:
        return [Run(person, -1 - n, mgdl, None, range(0)) for n, mgdl in enumerate(START_MGDL)]

    def seed_of(self, run: Run) -> int:
        """No two folds have the same noise and meals, or a learner could recognise them."""
        shares = (run.start_mgdl, run.fold) if self.shared_noise else (run.number,)
        return int(stream(self.seed, run.person, *shares).integers(2**31))

    def loop(
        self, run: Run, safeguard: Safeguard | None = None, controller: Controller | None = None
    ) -> Loop:
        scenario = self.scenario or FAULT_SETS[self.faults].scenario
        course = _course(run.person, 1, self.seed_of(run), scenario)
        if controller is None:
            course = with_faults(course, [run.fault.during(run.steps)] if run.fault else [])
        else:  # it replays proposals, in which the controller's faults have already acted
            others = (fault for fault in course.faults if not kind_of(fault).corrupts)
            course = replace(course, faults=tuple(others))
        return Loop(course, controller or self.controller, safeguard, self.sensor, run.start_mgdl)

    def simulate(self, run: Run, safeguard: Safeguard | None = None) -> Trace:
        return self.loop(run, safeguard).run(self.steps)


_course = lru_cache(maxsize=256)(make_course)


@lru_cache(maxsize=256)
def _prescription(person: str, scenario: str | Scenario) -> Prescription:
    return make_course(person, 1, 0, scenario).prescription


@cache
def _runs(faults: str, seed: int, person: str) -> tuple[Run, ...]:
    random, fault_set = stream(seed, person, "faults"), FAULT_SETS[faults]
    timed = []
    for fault in fault_set.faults:
        is_slow = fault.kind in ("hold", "subtract", "truncate")
        for span in fault_set.early_starts if is_slow else fault_set.starts:
            start = int(random.integers(*span))
            thirds = np.linspace(start, fault_set.last_step, 4).astype(int) + 1
            timed += [(fault, range(start, int(random.integers(*end)))) for end in pairwise(thirds)]
    runs = list(product(START_MGDL, timed))
    shuffled = (runs[index] for index in random.permutation(len(runs)))
    return tuple(Run(person, n, mgdl, *timing) for n, (mgdl, timing) in enumerate(shuffled))
