"""The work that a campaign hands to its workers. Each result depends on its task alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from doseguard_host.campaigns.context import Detector, trace_context
from doseguard_host.campaigns.mitigation import Mitigation
from doseguard_host.campaigns.plan import Plan, Run, prescription_of
from doseguard_host.campaigns.store import pack_trace, unpack_trace
from doseguard_host.sim.control import Controller, Dose, Observation, Safeguard, Verdict
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.arms import PLAIN_RULE, UNGUARDED, make_safeguard

Results = dict[tuple[str, Run], bytes]


class Arm(NamedTuple):
    """A monitor that only watches the unguarded run, or that acts in a run of its own."""

    monitor: str
    acts: bool
    key: str
    """Its name in the store. It changes with anything that would change its traces."""


@dataclass(frozen=True, eq=False)
class Injection:
    plan: Plan
    runs: tuple[Run, ...]

    def run(self) -> Results:
        return {(UNGUARDED, run): pack_trace(self.plan.simulate(run)) for run in self.runs}


@dataclass(frozen=True, eq=False)
class Monitoring:
    """Runs of one person and fold, each with its unguarded trace and the arms that it lacks."""

    plan: Plan
    runs: Mapping[Run, tuple[bytes, list[Arm]]]
    detectors: Mapping[str, Detector]
    overrides: tuple[Override, ...]

    def run(self) -> Results:
        results = {}
        for run, (packed, arms) in self.runs.items():
            unguarded = unpack_trace(packed)
            for arm in arms:
                follow = self._act if arm.acts else self._watch
                results[arm.key, run] = pack_trace(follow(arm.monitor, run, unguarded))
        return results

    def _watch(self, monitor: str, run: Run, unguarded: Trace) -> Trace:
        prescription = prescription_of(run.person)
        if monitor in self.detectors:
            context = trace_context(unguarded, prescription)
            low, high = self.detectors[monitor].alerts(context, np.arange(len(context.glucose)))
            return replace(unguarded, fears_low=low.astype(float), fears_high=high.astype(float))
        safeguard = make_safeguard(
            monitor, prescription, self.overrides, self.plan.seed_of(run), True
        )
        assert safeguard is not None
        return self.plan.simulate(run, _Watching(safeguard), _Replay(run, unguarded))

    def _act(self, monitor: str, run: Run, unguarded: Trace) -> Trace:
        prescription = prescription_of(run.person)
        if monitor in self.detectors or monitor == PLAIN_RULE:
            # These change nothing until their first alert, so with none the run is known.
            watched = self._watch(monitor, run, unguarded)
            if not (watched.fears_low.any() or watched.fears_high.any()):
                return watched
        if monitor in self.detectors:
            steps = len(unguarded.true_mgdl)
            return self.plan.simulate(run, Mitigation(self.detectors[monitor], prescription, steps))
        seed = self.plan.seed_of(run)
        return self.plan.simulate(run, make_safeguard(monitor, prescription, self.overrides, seed))


class _Replay(Controller):
    def __init__(self, run: Run, trace: Trace) -> None:
        super().__init__(prescription_of(run.person))
        self._trace = trace

    def propose(self, seen: Observation) -> Dose | None:
        return self._trace.proposal(seen.step)


class _Watching:
    """Records a safeguard's fears, and lets every proposal through."""

    def __init__(self, safeguard: Safeguard) -> None:
        self._safeguard = safeguard

    def plan(self, step: int, meal_step: int, carbs_g: float) -> None:
        self._safeguard.plan(step, meal_step, carbs_g)

    def review(self, seen: Observation, proposal: Dose | None) -> Verdict:
        return self._safeguard.review(seen, proposal)._replace(dose=proposal)
