"""A campaign's design, and the running of whatever part of it is not yet in the store."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import ceil
from typing import Any

from doseguard.basics.progress import progress
from doseguard.errors import InputError, shown, suggestion
from doseguard_host.campaigns.baselines import BASELINES, Training
from doseguard_host.campaigns.plan import Plan, Run
from doseguard_host.campaigns.store import Store, unpack_trace
from doseguard_host.campaigns.tasks import Arm, Baseline, Guarding, Injection, Task, same_doses
from doseguard_host.sim.guarded import bundle_and_pack
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.arms import ARMS, PLAIN_RULE, UNGUARDED, WITHOUT, arm_profile
from doseguard_host.trials.source import source_sha256
from doseguard_host.trials.workers import Workers

MONITORS = (*BASELINES, *(arm for arm in ARMS if arm not in (UNGUARDED, "shadow")))
GUARDS = (PLAIN_RULE, "protect", "adaptive")
_INJECTIONS_PER_TASK = 20
_SIDE_BY_SIDE = 256
_RECHECKED = 24
_BASELINES_VERSION = 2  # raise it with any change to their traces, so that stores redo them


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
    only_watching: bool = False
    """No monitor acts, so there is detection to score but no mitigation."""

    def check(self) -> None:
        """Raise whatever mistake would otherwise show only after the first stage."""
        for monitor in self.monitors:
            if monitor.partition(WITHOUT)[0] not in MONITORS:
                raise InputError(f"no monitor {shown(monitor)}; {suggestion(monitor, MONITORS)}")
        self.arms  # noqa: B018 - making them checks each guard's profile, bundle and pack
        controller = self.plan.loop(self.plan.fault_free_runs(self.people[0])[0]).controller
        if self.plan.faults == "state" and controller.state_range is None:
            raise InputError(f"{self.plan.controller} has no state that faults can reach")

    def planned(self, per_person: int | None = None) -> list[Run]:
        count = per_person or self.runs_per_person
        return [run for person in self.people for run in self.plan.runs(person)[:count]]

    def to_json(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("runs_per_person", "scored_per_person")}
        lists = {name: list(getattr(self, name)) for name in ("people", "monitors")}
        overrides = [list(each) for each in self.overrides]
        return counts | lists | {"plan": self.plan.to_json(), "overrides": overrides}

    @cached_property
    def arms(self) -> dict[str, tuple[Arm, Arm | None]]:
        """Each monitor's watching arm and acting arm. `adaptive` watches just as `protect` does."""
        return {
            monitor: (
                self._arm(monitor.replace("adaptive", "protect"), False),
                None if self.only_watching else self._arm(monitor, True),
            )
            for monitor in self.monitors
        }

    def _arm(self, monitor: str, acts: bool) -> Arm:
        inputs: tuple[object, ...] = (self.people, self.runs_per_person, _BASELINES_VERSION)
        if monitor == PLAIN_RULE:
            inputs = ()
        elif monitor not in BASELINES:
            profile = arm_profile(monitor, self.plan.prescription(self.people[0]), self.overrides)
            bundle, pack = bundle_and_pack(profile.model.bundle, profile.policy.pack)
            # A resumed campaign must not mix the runs of two versions of the guard.
            inputs = (self.overrides, bundle.sha256, pack.sha256, source_sha256("doseguard"))
        digest = hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]
        return Arm(monitor, acts, f"{monitor} {'acts' if acts else 'watches'} {digest}")

    def run(self, store: Store, workers: Workers) -> "Finished":
        """A run in which the controller fails, under any monitor, is left out of every score."""
        failed: dict[Run, str] = {}

        def carry_out(tasks: Sequence[Task], label: str) -> None:
            lost: Any = {"if_lost": lambda _, cause: cause} if self.plan.has_own_controller else {}
            for task, results in progress(workers.run(Task.run, tasks, **lost), label, len(tasks)):
                if isinstance(results, str):  # the least, so that no race chooses the message
                    failed.update(
                        {run: min(results, failed.get(run, results)) for run in task.runs}
                    )
                else:
                    store.add(results)

        def sound(per_person: int) -> list[Run]:
            return [run for run in self.planned(per_person) if run not in failed]

        self._check_store(store, workers)
        carry_out(self._injections(store), "faults")
        training = Training(store, _grouped(sound(self.runs_per_person), lambda run: run.person))
        carry_out(
            list(self._baselines(store, training, sound(self.scored_per_person))), "baselines"
        )
        for acts in (True, False):
            tasks = list(self._guardings(store, sound(self.scored_per_person), acts))
            carry_out(tasks, "guards acting" if acts else "guards watching")
        injected, scored = sound(self.runs_per_person), sound(self.scored_per_person)
        wanted = [(UNGUARDED, run) for run in injected]
        wanted += [
            (arm.key, run)
            for pair in self.arms.values()
            for arm in filter(None, pair)
            for run in scored
        ]
        failed = {run: failed[run] for run in self.planned() if run in failed}
        return Finished(self, injected, scored, failed, {key: store.packed(*key) for key in wanted})

    def _check_store(self, store: Store, workers: Workers) -> None:
        """A controller's doses show a change wherever it lies: in a file, a library or weights."""
        stored = [run for runs in store.injected().values() for run in runs]
        if not (stored and self.plan.has_own_controller):
            return
        sample = [Injection(self.plan, [run]) for run in stored[:: ceil(len(stored) / _RECHECKED)]]
        for task, again in workers.run(Task.run, sample, lambda _, cause: cause):
            key = UNGUARDED, task.runs[0]
            if isinstance(again, str) or not same_doses(
                unpack_trace(again[key]), store.trace(*key)
            ):
                raise InputError(
                    f"{self.plan.controller} no longer gives the doses that the store holds, so "
                    "it has changed or is not repeatable; use another store"
                )

    def _batches(
        self, runs: list[Run], alike: Callable[[Run], Hashable], most: int
    ) -> Iterator[list[Run]]:
        size = 1 if self.plan.has_own_controller else most
        for group in _grouped(runs, alike).values():
            yield from (group[start : start + size] for start in range(0, len(group), size))

    def _injections(self, store: Store) -> list[Injection]:
        runs = self.planned()
        if "guideline" in self.monitors:
            runs += [run for person in self.people for run in self.plan.fault_free_runs(person)]
        missing = _lacking(store, UNGUARDED, runs)
        batches = self._batches(missing, lambda run: run.person, _INJECTIONS_PER_TASK)
        return [Injection(self.plan, batch) for batch in batches]

    def _baselines(self, store: Store, training: Training, runs: list[Run]) -> Iterator[Task]:
        for name, (watching, acting) in self.arms.items():
            if name in BASELINES and (missing := _lacking(store, (acting or watching).key, runs)):
                detector_for = cache(BASELINES[name](training))
                for batch in self._batches(missing, lambda r: (r.person, r.fold), _SIDE_BY_SIDE):
                    detector = detector_for(batch[0].person, batch[0].fold)
                    unguarded = [store.packed(UNGUARDED, run) for run in batch]
                    yield Baseline(self.plan, batch, unguarded, detector, watching, acting)

    def _guardings(self, store: Store, runs: list[Run], acts: bool) -> Iterator[Task]:
        watching_of = {
            (pair[1] if acts else pair[0]): pair[0]
            for m, pair in self.arms.items()
            if m not in BASELINES
        }
        for arm in filter(None, watching_of):
            # A mode that may add insulin hears of planned meals, which a watcher does not.
            is_alike = acts and arm.monitor.partition(WITHOUT)[0] in (PLAIN_RULE, "protect")
            also = watching_of[arm] if is_alike else None
            missing = _lacking(store, arm.key, runs)
            for batch in self._batches(missing, self._course_of, _SIDE_BY_SIDE):
                unguarded = [store.packed(UNGUARDED, run) for run in batch]
                yield Guarding(self.plan, batch, unguarded, arm, self.overrides, also)

    def _course_of(self, run: Run) -> tuple[str, int]:
        return run.person, self.plan.seed_of(run)


@dataclass(frozen=True)
class Finished:
    """A campaign's traces, which outlive its store."""

    campaign: Campaign
    injected: list[Run]
    scored: list[Run]
    failed: Mapping[Run, str]
    packed: Mapping[tuple[str, Run], bytes]

    def trace(self, arm: str, run: Run) -> Trace:
        return unpack_trace(self.packed[arm, run])

    def watched(self, monitor: str, run: Run) -> Trace:
        return self.trace(self.campaign.arms[monitor][0].key, run)

    def acted(self, monitor: str, run: Run) -> Trace:
        acting = self.campaign.arms[monitor][1]
        assert acting is not None
        return self.trace(acting.key, run)


def _lacking(store: Store, arm: str, runs: Iterable[Run]) -> list[Run]:
    finished = store.finished(arm)
    return [run for run in runs if (run.person, run.number) not in finished]


def _grouped(runs: Iterable[Run], key_of: Callable[[Run], Any]) -> dict[Any, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key_of(run)].append(run)
    return groups
