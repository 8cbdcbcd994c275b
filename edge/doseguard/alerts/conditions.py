"""Alerts that an event switches on, and that last until another ends them or their time is up."""

from typing import Any

from doseguard.alerts.episodes import Alert
from doseguard.decision import Reason, Urgency

MAX_CONDITIONS = 256
#: Insulin may be on board that the history does not show.
NO_BOLUS = frozenset({"delivery_uncertain"})
NO_EXTRA = frozenset({"iob_unknown"})


class Conditions:
    def __init__(self) -> None:
        self._by_code: dict[str, tuple[Alert, float | None]] = {}

    def start(self, reason: Reason, urgency: Urgency, until_s: float | None = None) -> None:
        interlocks = reason.code in NO_BOLUS | NO_EXTRA
        if interlocks or reason.code in self._by_code or len(self._by_code) < MAX_CONDITIONS:
            self._by_code[reason.code] = (Alert(reason, urgency), until_s)

    def end(self, code: str) -> None:
        self._by_code.pop(code, None)

    def expire(self, now_s: float) -> None:
        for code, (_, until_s) in list(self._by_code.items()):
            if until_s is not None and until_s <= now_s:
                del self._by_code[code]

    def alerts(self) -> list[Alert]:
        return [alert for alert, _ in self._by_code.values()]

    def among(self, codes: frozenset[str]) -> tuple[Reason, ...]:
        return tuple(alert.reason for alert in self.alerts() if alert.reason.code in codes)

    def state(self) -> list[Any]:
        return [[alert.to_json(), until_s] for alert, until_s in self._by_code.values()]

    def restore(self, state: list[Any]) -> None:
        self._by_code = {}
        for stored, until_s in state:
            alert = Alert.from_json(stored)
            self._by_code[alert.reason.code] = (alert, until_s)
