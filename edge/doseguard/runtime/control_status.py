"""What `doseguard status` is told."""

from collections import deque
from datetime import datetime
from typing import Any

from doseguard.decision import Decision
from doseguard.events import Delivered, Event, Glucose
from doseguard.runtime.services import Runtime

VERSION = 1
DECISIONS_KEPT = 10


class StatusBoard:
    """Built from the decisions alone, so that asking never adds a step to the journal."""

    def __init__(self) -> None:
        self._latest: Decision | None = None
        self._actions: deque[Decision] = deque(maxlen=DECISIONS_KEPT)
        self._alert_texts: dict[str, str] = {}
        self._glucose_at: datetime | None = None
        self._outlook: Decision | None = None
        self._rate: Delivered | None = None

    def add(self, event: Event, decision: Decision) -> None:
        self._latest = decision
        if decision.action != "none" or (decision.would and decision.would.action != "none"):
            self._actions.append(decision)
        if isinstance(event, Glucose):
            at = event.at or event.t
            if event.mgdl is not None and round(event.mgdl, 1) == decision.glucose_mgdl:
                self._glucose_at = max(at, self._glucose_at or at)
            self._outlook = decision
        elif isinstance(event, Delivered) and event.minutes is not None and event.at is None:
            self._rate = event
        texts = self._alert_texts | {reason.code: reason.text for reason in decision.reasons}
        self._alert_texts = {code: texts.get(code, "") for code in decision.alerts}

    def report(self, runtime: Runtime) -> dict[str, Any]:
        latest, now = self._latest, runtime.now()
        glucose_mgdl = latest.glucose_mgdl if latest else None
        known = glucose_mgdl is not None
        return {
            "type": "status",
            "version": VERSION,
            "t": now.isoformat(),
            "mode": runtime.profile.mode,
            "units": runtime.profile.units,
            "glucose_mgdl": glucose_mgdl,
            "glucose_at": self._glucose_at.isoformat() if known and self._glucose_at else None,
            "forecast": self._outlook.to_json()["forecast"] if known and self._outlook else None,
            "iob_u": latest.iob_u if latest else None,
            "temporary_rate": self._temporary_rate(now),
            "alarm": latest.alarm if latest else None,
            "alerts": [{"code": code, "text": text} for code, text in self._alert_texts.items()],
            "links": [
                {
                    "role": link.role,
                    "url": link.url,
                    "connected": link.connected,
                    "since": link.since.isoformat(),
                    "error": link.error,
                }
                for link in runtime.links.values()
            ],
            "decisions": [each.to_json() | {"forecast": None} for each in self._actions],
        }

    def _temporary_rate(self, now: datetime) -> dict[str, float] | None:
        rate = self._rate
        if rate is None or rate.basal_u_per_h is None:
            return None
        left_min = round((rate.minutes or 0) - (now - rate.t).total_seconds() / 60)
        return {"basal_u_per_h": rate.basal_u_per_h, "minutes": left_min} if left_min > 0 else None
