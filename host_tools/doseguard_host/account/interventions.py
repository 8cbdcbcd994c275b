"""Interventions: each changed bolus, and each unbroken episode of lowered or raised basal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from doseguard.basics.units import EARLIEST, MINUTE_S, STEP_S
from doseguard.decision import Decision, Reason, Verdict
from doseguard.decision.dose import DEFAULT_RATE_MIN
from doseguard.events import Command, Event, Glucose

ACTIONS = ("reduce", "suspend", "refuse", "raise")
PUMP_STEP = 0.051  # a difference this small, in U or U/h, may be rounding to the pump's step
_MILDEST_FIRST = ("raise", "reduce", "refuse", "suspend")
_UNASKED = Command(EARLIEST, "")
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
    #: The reasons, but for those that its intervention has given already.
    why: list[dict[str, Any]]

    @property
    def reasons(self) -> list[Reason]:
        return [Reason(**reason) for reason in self.why]


class Release(NamedTuple):
    """The guard had no quarrel with a rate, or (`unasked`) with the one that was running."""

    time_s: float
    unasked: bool
    #: If that rate is zero, when it ends.
    zero_until_s: float | None = None


class Phase(NamedTuple):
    """A part of an intervention in which the guard did one thing."""

    start_s: float
    end_s: float
    action: str


@dataclass(slots=True)
class Intervention:
    start_s: float
    end_s: float
    part: str
    #: The gravest of its changes' actions.
    action: str
    acted: bool
    #: The changes as plain rows. Months hold tens of thousands, and few are ever looked at.
    rows: list[Any]
    #: Set while a controller's own zero has taken the place of the guard's suspension.
    zero_until_s: float | None = None

    @staticmethod
    def of(change: Change) -> Intervention:
        minutes = change.minutes or change.asked_minutes or 0
        if change.minutes == minutes == 0 and not change.acted:
            minutes = DEFAULT_RATE_MIN  # a cancel that is never sent stands until a release
        end_s = change.time_s + MINUTE_S * minutes
        return Intervention(
            change.time_s, end_s, change.part, change.action, change.acted, [change]
        )

    @property
    def changes(self) -> list[Change]:
        return list(map(Change._make, self.rows))

    def column(self, name: str) -> list[Any]:
        """One field of each change."""
        index = Change._fields.index(name)
        return [row[index] for row in self.rows]

    def phases(self) -> list[Phase]:
        steps = zip(self.column("time_s"), self.column("action"), strict=True)
        firsts = [next(alike) for _, alike in groupby(steps, key=lambda step: step[1])]
        ends_s = [*(time_s for time_s, _ in firsts[1:]), self.end_s]
        return [
            Phase(start_s, end_s, action)
            for (start_s, action), end_s in zip(firsts, ends_s, strict=True)
        ]

    def reaches(self, time_s: float) -> bool:
        until_s = self.end_s if self.zero_until_s is None else self.zero_until_s
        return bool(self.rows[-1][0] <= time_s <= until_s + _RENEWAL_S)

    def is_ended_by(self, release: Release) -> bool:
        """A quiet reading ends only what the guard would have done unasked, as it sends nothing."""
        stands = self.acted or self.zero_until_s is not None or self._last.asked is not None
        return not (release.unasked and stands)

    def end_by(self, release: Release) -> None:
        """A controller that asks for zero too does not break a suspension, nor prolong it."""
        if not (self.is_ended_by(release) and self.reaches(release.time_s)):
            return
        last, end_s = self._last, release.time_s
        if last.action == "suspend" and release.zero_until_s is not None:
            self.zero_until_s, end_s = release.zero_until_s, max(end_s, last.time_s + STEP_S)
        elif self.zero_until_s is not None:
            self.zero_until_s = min(self.zero_until_s, end_s)
        self.end_s = min(self.end_s, end_s)

    def is_renewed_by(self, later: Intervention) -> bool:
        ours, theirs = ((each.part, each.action == "raise", each.acted) for each in (self, later))
        return ours == theirs and self.part == "basal" and self.reaches(later.start_s)

    def renew(self, later: Intervention) -> None:
        self.rows, self.end_s, self.zero_until_s = self.rows + later.rows, later.end_s, None
        self.action = max(self.action, later.action, key=_MILDEST_FIRST.index)

    @property
    def _last(self) -> Change:
        return Change._make(self.rows[-1])


class Runs:
    """Joins and ends interventions, given with the releases in the order in which they came."""

    def __init__(self) -> None:
        self._running: Intervention | None = None

    def add(self, ruling: Intervention | Release) -> Intervention | None:
        """The intervention, if it is a new one."""
        run = self._running
        if isinstance(ruling, Release):
            if run:
                run.end_by(ruling)
            return None
        if ruling.part != "basal":
            return ruling
        if run and run.is_renewed_by(ruling):
            run.renew(ruling)
            return None
        if run and run.reaches(ruling.start_s):
            run.end_s = min(run.end_s, ruling.start_s)
        self._running = ruling
        return ruling


def take_down(rows: list[Any], ruling: Intervention | Release) -> None:
    """Add a ruling to plain rows, without what would make no difference to `Runs`."""
    last = ruling_of(rows[-1]) if rows else None
    if isinstance(ruling, Release):
        if not _is_idle(ruling, last):
            rows.append(ruling)
        return
    if isinstance(last, Intervention) and last.is_renewed_by(ruling):
        given = {reason["code"] for why in last.column("why") for reason in why}
        change = ruling.changes[0]
        ruling.rows = [change._replace(why=[r for r in change.why if r["code"] not in given])]
        last.renew(ruling)
        ruling = last
        rows.pop()
    rows.append(
        (ruling.start_s, ruling.end_s, ruling.part, ruling.action, ruling.acted, ruling.rows)
    )


def ruling_of(row: Any) -> Intervention | Release:
    return Release(*row) if len(row) == len(Release._fields) else Intervention(*row)


def _is_idle(release: Release, last: Intervention | Release | None) -> bool:
    if isinstance(last, Release):
        return release.unasked or not (last.unasked or last.zero_until_s)
    return last is not None and last.part == "basal" and not last.is_ended_by(release)


def is_repeat(decision: Decision) -> bool:
    return "repeated_id" in [reason.code for reason in decision.reasons]


def rate_minutes(order: Command | Verdict) -> float | None:
    """How long an order's rate lasts: 0 for a cancel, and None if it leaves the rate alone."""
    if order.minutes == 0 or order.basal_u_per_h is None:
        return 0.0 if order.minutes == 0 else None
    return order.minutes or DEFAULT_RATE_MIN


def rulings(event: Event, decision: Decision) -> Iterator[Intervention | Release]:
    """What a step did, or in shadow would have done. A preview does nothing."""
    if decision.kind == "preview":
        return
    time_s = math.floor(decision.time.timestamp())
    acted = decision.would is None or decision.action in ACTIONS
    verdict = decision.would if decision.would and not acted else decision
    command = event if isinstance(event, Command) else _UNASKED
    actions = {}
    if verdict.action in ACTIONS:
        actions = {"repeat": "refuse"} if is_repeat(decision) else _actions(command, verdict)
    for part, action in actions.items():
        amounts: Any = command.bolus_u, None, verdict.bolus_u, None
        if part == "basal":
            amounts = command.basal_u_per_h, rate_minutes(command)
            amounts += verdict.basal_u_per_h, rate_minutes(verdict)
        state = decision.glucose_mgdl, decision.iob_u, [each.to_json() for each in verdict.reasons]
        yield Intervention.of(Change._make((time_s, part, action, acted, *amounts, *state)))
    if "basal" not in actions and (minutes := rate_minutes(verdict)) is not None:
        is_zero = verdict.basal_u_per_h == 0 and minutes > 0
        yield Release(time_s, False, time_s + MINUTE_S * minutes if is_zero else None)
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
