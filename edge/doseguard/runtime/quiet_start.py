"""Keeps a guard that has only just started from crying wolf.

Until the sensor has had its turn, the guard has no current reading, and doses accordingly. That is
no news to a person, and nor is what the stored readings of hours ago would have raised. The journal
keeps each decision whole. An alert that is held back is announced later if it still stands.
"""

from dataclasses import replace
from datetime import datetime, timedelta

from doseguard.decision import Announcement, Decision
from doseguard.events import Event

STALE = "glucose_stale"
GRACE = timedelta(minutes=5)


class QuietStart:
    def __init__(self, *, over: bool) -> None:
        self.over = over
        self._began: datetime | None = None
        self._held: dict[str, Announcement] = {}
        self._warned = False

    @property
    def owes_an_alert(self) -> bool:
        return bool(self._held.keys() - {STALE})

    def shown(self, event: Event, decision: Decision) -> Decision:
        if self.over:
            return decision
        self._began = self._began or decision.t
        held = self._held | {each.code: each for each in decision.announce}
        held = {code: each for code, each in held.items() if code in decision.alerts}
        # If the last guard had raised it already, it is real, and a crash loop must not hide it.
        self.over = STALE not in held or abs(decision.t - self._began) >= GRACE
        self.over |= "source_unreachable" in decision.alerts
        backfill = getattr(event, "at", None) is not None and not self.over
        waiting = () if self.over else held if backfill else (STALE,)
        self._held = {code: held[code] for code in waiting}
        announce = tuple(each for code, each in held.items() if code not in waiting)
        if self.over:
            return replace(decision, announce=announce)
        self._warned |= any(each.urgency != "notice" for each in announce)
        sounds = self._warned or (decision.alarm == "urgent" and not backfill)
        return replace(
            decision,
            alerts=tuple(code for code in decision.alerts if code != STALE),
            reasons=tuple(r for r in decision.reasons if r.code != STALE or decision.id),
            announce=announce,
            alarm=decision.alarm if sounds else None,
        )
