"""A campaign's design, and the running of whatever part of it is not yet in the store."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar

import doseguard
from doseguard.errors import InputError, shown, suggestion
from doseguard.progress import progress
from doseguard_host.campaigns.baselines import BASELINES, Training
from doseguard_host.campaigns.plan import Plan, Run, prescription_of
from doseguard_host.campaigns.store import Store
from doseguard_host.campaigns.tasks import Arm, Injection, Monitoring
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.profiles import Override
from doseguard_host.trials.arms import ARMS, PLAIN_RULE, UNGUARDED, WITHOUT, arm_profile
from doseguard_host.trials.guarded import bundle_and_pack
from doseguard_host.trials.workers import Workers

Item = TypeVar("Item")

MONITORS = (*BASELINES, *(arm for arm in ARMS if arm not in (UNGUARDED, "shadow")))
GUARDS = (PLAIN_RULE, "protect", "adaptive")
_INJECTIONS_PER_TASK = 20
_MONITORED_PER_TASK = 4


@dataclass(frozen=True)
class Campaign:
    plan: Plan
    people: tuple[str, ...]
    runs_per_person: int
    """Faults are injected in this many runs, and the baselines learn from them."""
    scored_per_person: int
    """The monitors watch and act in this many of those."""
    monitors: tuple[str, ...]
    overrides: tuple[Override, ...] = ()

    def check(self) -> None:
        """Raise whatever mistake would otherwise show only after the first stage."""
        for monitor in self.monitors:
            if monitor.partition(WITHOUT)[0] not in MONITORS:
                raise InputError(f"no monitor {shown(monitor)}; {suggestion(monitor, MONITORS)}")
        self.arms  # noqa: B018 - making them checks each guard's profile, bundle and pack
        controller = make_controller(self.plan.controller, prescription_of(self.people[0]))
        if self.plan.faults == "state" and controller.state_range is None:
            raise InputError(f"{self.plan.controller} has no state that faults can reach")

    def injected(self, person: str) -> tuple[Run, ...]:
        return self.plan.runs(person)[: self.runs_per_person]

    def scored(self) -> list[Run]:
        return [run for p in self.people for run in self.injected(p)[: self.scored_per_person]]

    @cached_property
    def arms(self) -> dict[str, tuple[Arm, Arm]]:
        """Each monitor's watching arm and acting arm. `adaptive` watches just as `protect` does."""
        return {
            monitor: (
                self._arm(monitor.replace("adaptive", "protect"), False),
                self._arm(monitor, True),
            )
            for monitor in self.monitors
        }

    def _arm(self, monitor: str, acts: bool) -> Arm:
        inputs: tuple[object, ...] = (self.people, self.runs_per_person)
        if monitor == PLAIN_RULE:
            inputs = ()
        elif monitor not in BASELINES:
            profile = arm_profile(monitor, prescription_of(self.people[0]), self.overrides)
            bundle, pack = bundle_and_pack(profile.model.bundle, profile.policy.pack)
            inputs = (self.overrides, bundle.sha256, pack.sha256, _guard_source_digest())
        digest = hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]
        return Arm(monitor, acts, f"{monitor} {'acts' if acts else 'watches'} {digest}")

    def run(self, store: Store, workers: Workers) -> None:
        injections = list(self._injections(store))
        for _, traces in progress(
            workers.run(Injection.run, injections), "faults", len(injections)
        ):
            store.add(traces)
        tasks = list(self._monitorings(store))
        for _, traces in progress(workers.run(Monitoring.run, tasks), "monitors", len(tasks)):
            store.add(traces)

    def _injections(self, store: Store) -> Iterator[Injection]:
        finished = store.finished(UNGUARDED)
        for person in self.people:
            fault_free = self.plan.fault_free_runs(person) if "guideline" in self.monitors else []
            runs = [*fault_free, *self.injected(person)]
            missing = [run for run in runs if (person, run.number) not in finished]
            for chunk in _chunks(missing, _INJECTIONS_PER_TASK):
                yield Injection(self.plan, tuple(chunk))

    def _monitorings(self, store: Store) -> Iterator[Monitoring]:
        finished = {arm: store.finished(arm.key) for pair in self.arms.values() for arm in pair}
        groups: dict[tuple[str, int], list[tuple[Run, list[Arm]]]] = defaultdict(list)
        lacking: set[str] = set()
        for run in self.scored():
            if arms := [
                arm for arm, done in finished.items() if (run.person, run.number) not in done
            ]:
                groups[run.person, run.fold].append((run, arms))
                lacking.update(arm.monitor for arm in arms)
        training = Training(store, {person: self.injected(person) for person in self.people})
        fitted = {name: fit(training) for name, fit in BASELINES.items() if name in lacking}
        for (person, fold), group in groups.items():
            detectors = {name: detector_for(person, fold) for name, detector_for in fitted.items()}
            for chunk in _chunks(group, _MONITORED_PER_TASK):
                runs = {run: (store.packed(UNGUARDED, run), arms) for run, arms in chunk}
                yield Monitoring(self.plan, runs, detectors, self.overrides)


def _chunks(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


@cache
def _guard_source_digest() -> str:
    """A resumed campaign must not mix the runs of two versions of the guard."""
    digest = hashlib.sha256()
    for path in sorted(Path(doseguard.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
