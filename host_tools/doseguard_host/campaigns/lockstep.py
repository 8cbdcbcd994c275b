"""Many runs, advanced a step at a time together, so that a monitor's work can be shared."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from copy import deepcopy

from doseguard_host.sim.control import Dose, Observation, Verdict
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.trace import Trace

Asked = tuple[Observation, Dose | None]
Review = Callable[[Sequence[Loop], Sequence[Asked]], list[Verdict]]


def run_together(loops: Sequence[Loop], review: Review, steps: int) -> list[Trace]:
    with ExitStack() as stack:
        for loop in loops:
            stack.callback(loop.controller.close)
        for step in range(steps if loops else 0):
            asked = [(seen := loop.observe(step), loop.controller.propose(seen)) for loop in loops]
            for loop, each, verdict in zip(loops, asked, review(loops, asked), strict=True):
                loop.deliver(*each, verdict)
    return [loop.trace() for loop in loops]


def review_shared(loops: Sequence[Loop], asked: Sequence[Asked]) -> list[Verdict]:
    """Loops on one course share a safeguard until they tell it different things. Then it forks."""
    branches: dict[tuple[int, Asked], list[Loop]] = defaultdict(list)
    for loop, each in zip(loops, asked, strict=True):
        branches[id(loop.safeguard), each].append(loop)
    kept = set()
    for (safeguard, _), members in branches.items():
        if safeguard in kept:
            fork = deepcopy(members[0].safeguard)
            for loop in members:
                loop.safeguard = fork
        kept.add(safeguard)
    verdicts: dict[Loop, Verdict] = {}
    for (_, each), members in branches.items():
        verdicts |= dict.fromkeys(members, members[0].review(*each))
    return [verdicts[loop] for loop in loops]
