"""One person's recorded days under one arm, and what the measures read of them."""

from collections.abc import Iterable
from typing import NamedTuple

from doseguard_host.metrics import Floats
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.recorded import RecordedCourse, RecordedDoses
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.realdays.arms import make_arm


class Run(NamedTuple):
    trace: Trace
    announced: tuple[tuple[int, str, str], ...]
    """Step, code and urgency."""
    automatic_u: Floats
    """The part of the proposed bolus that no person asked for."""


def run_days(course: RecordedCourse, arm: str, overrides: Iterable[Override] = ()) -> Run:
    loop = Loop(course, RecordedDoses(course), make_arm(arm, course, overrides))
    announced = tuple(
        (step, each.code, each.urgency)
        for step in range(course.steps)
        for decision in loop.step().decisions
        for each in decision.announce
    )
    return Run(loop.trace(), announced, course.recorded.automatic_u)
