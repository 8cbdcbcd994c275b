"""`Guard` reads no clock and does no I/O. The same events give the same decisions."""

from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

from doseguard import events
from doseguard.alerts import present, wording
from doseguard.alerts.episodes import Alert, Episodes
from doseguard.alerts.foreseen import foreseen_alerts
from doseguard.decision import Decision, Reason, Verdict
from doseguard.dosing import early_bolus
from doseguard.dosing.dose import OWN_RATE_MIN
from doseguard.dosing.hazards import Hazards
from doseguard.dosing.hold import RESEND_S, Hold, next_hold, standing_dose
from doseguard.dosing.owed_bolus import still_owed_u
from doseguard.dosing.situation import Situation
from doseguard.events import Event
from doseguard.forecast import Bundle, ModelUnusable
from doseguard.guard import verdicts
from doseguard.guard.commands import SeenCommands, proposed_dose, sent_dose
from doseguard.guard.watch import Watch
from doseguard.history.sensor import Sensor
from doseguard.monitors import Pack
from doseguard.profile import Profile
from doseguard.units import HOUR_S, MINUTE_S

STATE_VERSION = 1
LOW_FEARED_S = 2 * HOUR_S


@dataclass(frozen=True, slots=True)
class Facts:
    """What only the journal knows. It records them with the event, for replay."""

    #: The command's id is in the journal, from longer ago than the guard remembers.
    repeated: bool = False
    unwritable: bool = False


@dataclass(frozen=True, slots=True)
class Memory:
    """What one decision leaves for the next, apart from the history."""

    hold: Hold | None = None
    latch: str | None = None
    episodes: Episodes = field(default_factory=lambda: Episodes({}))
    foreseen: tuple[Alert, ...] = ()
    #: The last judgement on a fresh reading saw a low coming.
    low_ahead: bool = False
    judged_s: float = 0.0
    judged_reading_s: float = 0.0
    own_ids: int = 0
    #: The controller's last rate, whatever the guard made of it.
    asked_u_per_h: float = 0.0
    asked_until_s: float = 0.0
    owed_u: float = 0.0


_PLAIN_MEMORY = [f.name for f in fields(Memory) if f.name not in ("hold", "episodes", "foreseen")]


@dataclass(frozen=True, slots=True)
class Draft:
    """A decision that has not been acted on yet."""

    event: Event
    decision: Decision
    memory: Memory
    hazards: Hazards | None


class Guard:
    """One person's guard. With no bundle it runs on rules and limits, and says so."""

    def __init__(self, profile: Profile, bundle: Bundle | None, pack: Pack, seed: int = 0) -> None:
        self.profile = profile
        self._watch = Watch(profile, bundle, pack, seed)
        self._history = self._watch.history
        self._seen = SeenCommands()
        self._memory = Memory()

    def step(self, event: Event) -> Decision:
        """Decide on an event. The caller must carry the decision out."""
        self.observe(event)
        return self.commit(self.draft(event, Facts()))

    # A session takes the three parts of a step one by one, and journals before it commits.

    def observe(self, event: Event) -> None:
        self._watch.observe(event)
        if isinstance(event, events.Acknowledge):
            now_s = self._history.timeline.now_s
            episodes = self._memory.episodes.acknowledged(event.alert, event.minutes, now_s)
            self._memory = replace(self._memory, episodes=episodes)
        elif isinstance(event, events.Command) and self._seen.conflicts(event):
            text = "A command id came again with another dose. Check the controller."
            self._watch.note(Reason("command_conflict", text, {"id": event.id}))

    def draft(self, event: Event, facts: Facts) -> Draft:
        try:
            return self._draft(event, facts)
        except ModelUnusable as error:  # it failed partway through the search
            self._watch.model_failed(error)
            return self._draft(event, facts)

    def commit(self, draft: Draft) -> Decision:
        event, decision, hazards = draft.event, draft.decision, draft.hazards
        self._memory = draft.memory
        is_new = isinstance(event, events.Command) and event not in self._seen
        if isinstance(event, events.Command):
            self._seen.add(event)
        if hazards is not None:
            situation = hazards.situation
            signals = hazards.signals(sent_dose(decision))
            self._watch.monitor.advance(situation.now_s, signals, decision.forecast)
            proposed = None
            if isinstance(event, events.Command):
                proposed = proposed_dose(event, situation.scheduled_u_per_h)
            hold = next_hold(draft.memory.hold, decision, proposed, situation)
            asked_u = proposed.bolus_u if proposed and is_new else 0.0
            owed_u = still_owed_u(asked_u, decision.bolus_u, situation)
            self._memory = replace(draft.memory, hold=hold, owed_u=owed_u)
        if decision.id is not None:
            rate = decision.basal_u_per_h, decision.minutes
            self._history.insulin.sent(decision.id, *rate, decision.bolus_u)
            early_bolus.record(decision.reasons, decision.id, decision.bolus_u, self._history)
        return decision

    def _draft(self, event: Event, facts: Facts) -> Draft:
        history, memory = self._history, self._memory
        now_s = history.timeline.now_s
        sensor = history.sensor()
        low_feared = self._fears_low(sensor)
        unwritable = (wording.journal_unwritable(),) if facts.unwritable else ()
        hazards, outcome = None, verdicts.Outcome(Verdict(), memory.latch)
        if self._is_judged(event, sensor):
            situation = self._watch.situation(sensor, low_feared, memory.owed_u, unwritable)
            memory = self._after_asking(event, facts, situation)
            hazards = self._watch.hazards(situation, _asked_u_per_h(memory, situation))
            outcome = self._outcome(event, facts, hazards)
            memory = _after_judging(memory, outcome, hazards)
        verdict = outcome.verdict
        sent_id = event.id if isinstance(event, events.Command) else None
        if sent_id is None and verdict.action != "none":
            # The time keeps ids apart even if the journal, and so the count, is lost.
            sent_id = f"{events.OWN_ID_PREFIX}{int(event.t.timestamp())}-{memory.own_ids}"
            memory = replace(memory, own_ids=memory.own_ids + 1)
        alerts = self._alerts(sensor, low_feared, memory, unwritable)
        episodes, announce, alarm = memory.episodes.after(alerts, now_s)
        given = {reason.code for reason in verdict.reasons}
        forecasts = hazards and not isinstance(event, events.Tick)
        decision = Decision(
            action=verdict.action,
            basal_u_per_h=verdict.basal_u_per_h,
            minutes=verdict.minutes,
            bolus_u=verdict.bolus_u,
            reasons=verdict.reasons + tuple(a.reason for a in alerts if a.reason.code not in given),
            t=event.t,
            id=sent_id,
            glucose_mgdl=sensor.glucose_mgdl and round(sensor.glucose_mgdl, 1),
            iob_u=round(self._iob_u(hazards) + verdict.bolus_u, 3) + 0.0,
            change_mgdl=sensor.change_mgdl and round(sensor.change_mgdl, 1) + 0.0,
            cob_g=round(history.meals.on_board_g(now_s), 1),
            kind="preview" if isinstance(event, events.Preview) else "decision",
            alerts=tuple(alert.reason.code for alert in alerts),
            announce=announce,
            alarm=alarm,
            forecast=hazards.flowpipe(sent_dose(verdict)) if hazards and forecasts else None,
            would=outcome.would,
        )
        return Draft(event, decision, replace(memory, episodes=episodes), hazards)

    def _is_judged(self, event: Event, sensor: Sensor) -> bool:
        """Unasked, the guard acts on readings and ticks only. If it answered the pump's reports
        too, a pump that refuses an order would be sent it again at once, for ever."""
        if isinstance(event, events.Tick):
            since_s = self._history.timeline.now_s - self._memory.judged_s
            return sensor.stale or since_s >= RESEND_S
        return isinstance(event, events.Glucose | events.Command)

    def _outcome(self, event: Event, facts: Facts, hazards: Hazards) -> verdicts.Outcome:
        memory = self._memory
        if isinstance(event, events.Command):
            repeated = facts.repeated or event in self._seen
            outcome = verdicts.on_command(event, repeated, hazards, self._history, memory.latch)
        else:
            newest = hazards.situation.sensor.newest
            is_new = newest is not None and newest.time_s > memory.judged_reading_s
            outcome = verdicts.on_own(hazards, self._history, memory.hold, memory.latch, is_new)
        if facts.unwritable and outcome.would:  # not even shadow may send what it cannot record
            return replace(outcome, verdict=verdicts.unrecorded(outcome.verdict, hazards.situation))
        return outcome

    def _after_asking(self, event: Event, facts: Facts, situation: Situation) -> Memory:
        if not isinstance(event, events.Command) or facts.repeated or event in self._seen:
            return self._memory
        asked = proposed_dose(event, situation.scheduled_u_per_h)
        if asked.u_per_h is None:
            return self._memory
        until_s = situation.now_s + min(asked.minutes, OWN_RATE_MIN) * MINUTE_S
        return replace(self._memory, asked_u_per_h=asked.u_per_h, asked_until_s=until_s)

    def _fears_low(self, sensor: Sensor) -> bool:
        newest = sensor.newest
        if newest is None or not sensor.stale:
            return False
        was_low = self._memory.low_ahead or newest.mgdl < self.profile.limits.suspend_below_mgdl
        return was_low and self._history.timeline.now_s - newest.time_s < LOW_FEARED_S

    def _alerts(
        self, sensor: Sensor, low_feared: bool, memory: Memory, unwritable: tuple[Reason, ...]
    ) -> list[Alert]:
        now_s = self._history.timeline.now_s
        alerts = [
            *present.glucose_alerts(sensor, low_feared, now_s, self.profile.units),
            *(() if sensor.stale and memory.judged_s < now_s else memory.foreseen),
            *(Alert(reason, "warning") for reason in unwritable),
            *self._watch.conditions.alerts(),
            *present.insulin_alerts(self._history),
            *self._watch.learned.alerts(sensor.stale),
        ]
        first: dict[str, Alert] = {}
        for alert in alerts:
            first.setdefault(alert.reason.code, alert)
        return list(first.values())

    def _iob_u(self, hazards: Hazards | None) -> float:
        if hazards:
            return hazards.situation.iob_u
        return self._history.insulin.on_board_u(self._history.timeline.now_s)

    def state(self) -> dict[str, Any]:
        """All that the guard knows, as JSON values."""
        memory = self._memory
        return {
            "version": STATE_VERSION,
            "watch": self._watch.state(),
            "seen": self._seen.state(),
            "hold": memory.hold and astuple(memory.hold),
            "episodes": memory.episodes.state(),
            "foreseen": [alert.to_json() for alert in memory.foreseen],
            "memory": {name: getattr(memory, name) for name in _PLAIN_MEMORY},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from `state()`. The profile, bundle and pack may have changed since."""
        self._watch.restore(state["watch"])
        self._seen.restore(state["seen"])
        self._memory = Memory(
            hold=state["hold"] and Hold(*state["hold"]),
            episodes=Episodes.from_state(state["episodes"]),
            foreseen=tuple(map(Alert.from_json, state["foreseen"])),
            **state["memory"],
        )


def _asked_u_per_h(memory: Memory, situation: Situation) -> float:
    if situation.now_s < memory.asked_until_s:
        return memory.asked_u_per_h
    return standing_dose(memory.hold, situation).u_per_h or 0.0


def _after_judging(memory: Memory, outcome: verdicts.Outcome, hazards: Hazards) -> Memory:
    situation = hazards.situation
    ruled = outcome.would or outcome.verdict
    held = memory.hold if memory.hold and memory.hold.is_running(situation.running) else None
    if ruled.basal_u_per_h is None:
        suspends = held is not None and held.u_per_h == 0
    else:
        suspends = ruled.action == "suspend"
    withholding = suspends or ruled.action in ("reduce", "refuse")
    foreseen = tuple(foreseen_alerts(sent_dose(outcome.verdict), hazards, withholding))
    memory = replace(memory, latch=outcome.latch, foreseen=foreseen, judged_s=situation.now_s)
    if situation.sensor.newest is None or situation.sensor.stale:
        return memory
    low_ahead = suspends or any(each.reason.code == "hypo_predicted" for each in foreseen)
    return replace(memory, low_ahead=low_ahead, judged_reading_s=situation.sensor.newest.time_s)
