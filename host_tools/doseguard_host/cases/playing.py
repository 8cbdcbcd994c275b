"""One run of a case, a step at a time, with every signal that a requirement can read."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.events import Event
from doseguard.profile import Profile
from doseguard_host.cases import replaying
from doseguard_host.cases.case import Case
from doseguard_host.cases.script import ScriptedEvent
from doseguard_host.decision_signals import LIMITS, decision_signals, is_truth
from doseguard_host.metrics import Floats
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.wired import Wired, WiredPump, wired
from doseguard_host.sim.control import Controller
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.course import Course
from doseguard_host.sim.guarded import GuardAdapter, Guarded
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.objects import seeded_globals
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.recorded import RECORDED, RecordedCourse, RecordedDoses
from doseguard_host.sim.seeds import stream
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.arms import PLAIN_RULE, UNGUARDED, arm_profile, make_safeguard

_HELD = ("iob", "cob", "buzzer")  # while the guard is dead


@dataclass(frozen=True)
class Played:
    """A run that failed has its error, and the steps that came before it."""

    trace: Trace
    signals: Mapping[str, Floats] = field(default_factory=dict)
    error: str | None = None
    notes: tuple[str, ...] = ()
    """What a reviewer should know of the equipment."""

    def signal(self, name: str) -> Floats:
        return self.signals.get(name, np.full(len(self.trace), -1.0 if is_truth(name) else 0.0))


class Playing:
    """Use `playing`."""

    def __init__(self, loop: Loop, profile: Profile, script: list[ScriptedEvent]) -> None:
        self.loop, self.script = loop, script
        self.decisions: list[Decision] = []
        self._profile = profile
        self._rows: list[dict[str, float]] = []
        self._steps: list[tuple[Event, Decision, bool]] = []

    def step(self) -> None:
        loop, step = self.loop, self.loop.steps_done
        if isinstance(guard := loop.safeguard, GuardAdapter):
            guard.scripted += [each.event(guard.start) for each in self.script if each.step == step]
        kept: list[tuple[Event, Decision]] = []
        if isinstance(guard, Guarded):
            guard.kept = kept
        verdict = loop.step()
        acting = {each.name for each in loop.course.faults if step in each.steps}
        self._steps += [(*each, "guard_disk_full" in acting) for each in kept]
        self.decisions += verdict.decisions
        before, pump = self._rows[-1] if self._rows else {}, loop.pump
        row = {name: before.get(name, 0.0) for name in _HELD} | decision_signals(verdict.decisions)
        row |= {f"reason_{code}": 1.0 for code in verdict.reasons}
        row |= {f"fault_{name}": 1.0 for name in acting}
        row["scheduled_rate"] = pump.scheduled_u_per_h
        row["sent_rate"], row["sent_bolus"] = pump.last_basal_u_per_h, pump.last_bolus_u
        if isinstance(pump, WiredPump):
            row["sent_rate"], row["sent_bolus"] = pump.sent
            row["buzzer"] = pump.buzzer_level
            row |= {} if pump.reported_u is None else {"reported_insulin": pump.reported_u}
        elif "alarm" in row and "link_cut" not in acting:
            row["buzzer"] = row["alarm"]
        self._rows.append(row)

    def _replay_differences(self) -> int:
        if isinstance(guard := self.loop.safeguard, Wired):
            return replaying.in_a_journal(guard.rig.journal)
        return replaying.in_process(self._profile, self.loop.course.seed, self._steps)

    def played(self, error: str | None = None, asked: str = "") -> Played:
        """The run is replayed only if `asked` names the signal for that."""
        trace, guard, limits = self.loop.trace(), self.loop.safeguard, self._profile.limits
        if not self._rows:
            return Played(trace, {}, error)
        signals = _of_the_trace(trace)
        for name in {name for row in self._rows for name in row}:
            absent = -1.0 if is_truth(name) else 0.0
            signals[name] = np.array([row.get(name, absent) for row in self._rows], float)
        signals["sent_insulin"] = np.cumsum(
            signals["sent_rate"] / STEPS_PER_HOUR + signals["sent_bolus"]
        )
        signals.setdefault("reported_insulin", signals["insulin"])
        steady = {
            "lowest_true_glucose": trace.true_mgdl.min(),
            "highest_true_glucose": trace.true_mgdl.max(),
            **{name: getattr(limits, key) for name, key in LIMITS.items()},
        }
        if replaying.SIGNAL in asked:
            steady[replaying.SIGNAL] = self._replay_differences()
        signals |= {name: np.full_like(trace.true_mgdl, value) for name, value in steady.items()}
        local = trace.start.astimezone(self._profile.timezone)
        hours = local.hour + local.minute / 60 + np.arange(len(self._rows)) / STEPS_PER_HOUR
        signals["time_of_day"] = hours % 24
        notes = guard.rig.pump.notes if isinstance(guard, Wired) else ()
        return Played(trace, signals, error, tuple(notes))


def _of_the_trace(trace: Trace) -> dict[str, Floats]:
    return {
        "true_glucose": trace.true_mgdl,
        "glucose": trace.sensor_mgdl,
        "rate": trace.basal_u_per_h,
        "bolus": trace.bolus_u,
        "insulin": np.cumsum(trace.insulin_u()),
        "asked_rate": trace.proposed_u_per_h,
        "asked_bolus": trace.proposed_bolus_u,
        "carbs": trace.carbs_g,
        "eaten": trace.eaten_g,
    }


def play(case: Case, arm: str) -> Played:
    try:
        with playing(case, arm) as run:
            try:
                for _ in range(case.steps):
                    run.step()
            except InputError as error:
                return run.played(str(error))
            return run.played(asked=" ".join(each.require for each in case.requirements))
    except InputError as error:  # it could not start, as with settings that no profile allows
        return Played(Trace.empty(), error=str(error))


@contextmanager
def playing(case: Case, arm: str) -> Iterator[Playing]:
    course = case.course()
    profile, controller = profile_of(case, arm, course), _controller(case, course)
    with ExitStack() as stack:
        stack.callback(controller.close)
        if case.equipment and arm == case.arm:
            bench = stack.enter_context(wired(profile, course.start, case.equipment, case.seed))
            bench.wait(bench.rig.port.attached())  # in real time, no step would wait for it
            loop = bench.loop(course, controller, case.sensor)
        elif arm in (UNGUARDED, PLAIN_RULE):
            safeguard = make_safeguard(arm, course.prescription, (), case.seed)
            loop = Loop(course, controller, safeguard, case.sensor)
        else:
            guard = Guarded(profile, case.seed, start=course.start)
            loop = Loop(course, controller, guard, case.sensor)
        stack.enter_context(seeded_globals(stream(case.seed, course.person, "controller")))
        yield Playing(loop, profile, list(case.events))


def check(case: Case, *arms: str) -> None:
    """Raise any mistake in the case before the work begins. No equipment is touched."""
    if case.equipment and case.arm in (UNGUARDED, PLAIN_RULE):
        raise InputError(f"equipment needs a guard, so try the arm shadow in place of {case.arm}")
    for arm in arms:
        with playing(replace(case, equipment=Equipment()), arm):
            pass


def profile_of(case: Case, arm: str, course: Course) -> Profile:
    """An arm with no guard has one too, for the signals that name a limit."""
    tables = course.tables if isinstance(course, RecordedCourse) else {}
    own = [(key, value) for key, value in tables.items() if key != "mode"]
    if arm in (UNGUARDED, PLAIN_RULE):
        return make_profile(course.prescription, overrides=own)
    return arm_profile(arm, course.prescription, [*own, *case.settings])


def _controller(case: Case, course: Course) -> Controller:
    if case.controller.source == RECORDED and isinstance(course, RecordedCourse):
        return RecordedDoses(course)
    return make_controller(case.controller, course.prescription, course.person)
