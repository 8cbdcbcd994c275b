"""Interventions: each changed bolus, and each unbroken stretch of one change to the basal rate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from doseguard.decision import Decision, Reason, Verdict
from doseguard.events import Command, Event, Glucose
from doseguard.units import MINUTE_S

ACTIONS = ("reduce", "suspend", "refuse", "raise")
DEFAULT_RATE_MINUTES = 30.0
PUMP_STEP = 0.051  # a difference this small, in U or U/h, may be rounding to the pump's step
_RENEWAL_S = MINUTE_S  # a rate that is renewed this soon after it ended was never broken


class Change(NamedTuple):
    """What one decision did to a bolus (in U) or to the basal rate (in U/h)."""

    time_s: float
    #: "bolus", "basal", or "repeat" for a command whose id had been seen before.
    part: str
    action: str
    #: False where the guard only would have acted.
    acted: bool
    #: None where nobody asked.
    asked: float | None
    asked_minutes: float | None
    #: None where no rate was sent.
    allowed: float | None
    #: 0 returns the pump to its schedule.
    minutes: float | None
    glucose_mgdl: float | None
    iob_u: float
    why: list[dict[str, Any]]

    @property
    def reasons(self) -> list[Reason]:
        return [Reason(**reason) for reason in self.why]


class Release(NamedTuple):
    """The guard had no quarrel with a rate, or (`unasked`) with the one that was running."""

    time_s: float
    unasked: bool


@dataclass
class Intervention:
    changes: list[Change]
    end_s: float

    @property
    def start_s(self) -> float:
        return self.changes[0].time_s

    @property
    def part(self) -> str:
        return self.changes[0].part

    @property
    def action(self) -> str:
        return self.changes[0].action

    @property
    def acted(self) -> bool:
        return self.changes[0].acted


class Runs:
    """Gathers rulings, in the order in which they were made, into interventions."""

    def __init__(self) -> None:
        self._running: Intervention | None = None

    def add(self, ruling: Change | Release) -> Intervention | None:
        """The intervention that this ruling begins, if it begins one."""
        run, time_s = self._running, ruling.time_s
        if isinstance(ruling, Release):
            last = run.changes[-1] if run else None
            if run and last and not (ruling.unasked and (last.acted or last.asked is not None)):
                run.end_s = max(last.time_s, min(run.end_s, time_s))
            return None
        if ruling.part != "basal":
            return Intervention([ruling], time_s)
        end_s = time_s + MINUTE_S * (ruling.minutes or ruling.asked_minutes or 0)
        if run and run.changes[-1].time_s <= time_s <= run.end_s + _RENEWAL_S:
            if (run.action, run.acted) == (ruling.action, ruling.acted):
                run.changes.append(ruling)
                run.end_s = end_s
                return None
            run.end_s = min(run.end_s, time_s)
        self._running = Intervention([ruling], end_s)
        return self._running


def is_repeat(decision: Decision) -> bool:
    return any(reason.code == "repeated_id" for reason in decision.reasons)


def rate_minutes(order: Command | Verdict) -> float | None:
    """How long an order's rate lasts: 0 for a cancel, and None if it leaves the rate alone."""
    if order.minutes == 0 or order.basal_u_per_h is None:
        return 0.0 if order.minutes == 0 else None
    return order.minutes or DEFAULT_RATE_MINUTES


def rulings(event: Event, decision: Decision) -> Iterator[Change | Release]:
    """What a step did, or in shadow would have done. A preview does nothing."""
    if decision.kind == "preview":
        return
    time_s = round(decision.t.timestamp())
    acted = decision.would is None or decision.action in ACTIONS
    verdict = decision.would if decision.would and not acted else decision
    command = event if isinstance(event, Command) else Command(event.t, "")
    actions = {}
    if verdict.action in ACTIONS:
        actions = {"repeat": "refuse"} if is_repeat(decision) else _actions(command, verdict)
    for part, action in actions.items():
        amounts: Any = command.bolus_u, None, verdict.bolus_u, None
        if part == "basal":
            amounts = command.basal_u_per_h, rate_minutes(command)
            amounts += verdict.basal_u_per_h, rate_minutes(verdict)
        state = decision.glucose_mgdl, decision.iob_u, [each.to_json() for each in verdict.reasons]
        yield Change._make((time_s, part, action, acted, *amounts, *state))
    if "basal" not in actions and rate_minutes(verdict) is not None:
        yield Release(time_s, unasked=False)
    elif isinstance(event, Glucose) and decision.would is None and not actions:
        yield Release(time_s, unasked=True)


def _actions(command: Command, verdict: Verdict) -> dict[str, str]:
    """A decision has one word for both parts of a dose, so each part is named by its numbers."""
    found: dict[str, tuple[str, float]] = {}
    if more_u := verdict.bolus_u - (command.bolus_u or 0.0):
        action = "raise" if more_u > 0 else "reduce" if verdict.bolus_u else "refuse"
        found["bolus"] = action, abs(more_u)
    if basal := _basal_action(command, verdict):
        found["basal"] = basal
    real = {part: action for part, (action, size) in found.items() if size > PUMP_STEP}
    return real or {part: action for part, (action, _) in found.items()}


def _basal_action(command: Command, verdict: Verdict) -> tuple[str, float] | None:
    """The action on the rate, and how far it moved it: without end, if it was not the number."""
    asked, allowed, whole = command.basal_u_per_h, verdict.basal_u_per_h, float("inf")
    asked_minutes, minutes = rate_minutes(command), rate_minutes(verdict)
    if minutes is None:
        return None if asked_minutes is None else ("refuse", whole)
    restores = any(reason.code == "rate_restored" for reason in verdict.reasons)
    if (asked_minutes is None and restores) or asked_minutes == minutes == 0:
        return None
    if (asked, asked_minutes) == (allowed, minutes):
        return None
    if allowed == 0 and minutes:
        return "suspend", whole
    if asked is None or allowed is None or not asked_minutes or asked == allowed:
        return "raise" if verdict.action == "raise" else "reduce", whole
    size = abs(allowed - asked) if asked_minutes == minutes else whole
    return "raise" if allowed > asked else "reduce", size
