"""Alerts that an event switches on, and that last until another ends them or their time is up."""

from typing import Any

from doseguard.decision import Alert, Reason, Urgency

MAX_CONDITIONS = 256
BRIEF_S = 30 * 60.0  # how long an alert about a single event stays on


class Conditions:
    def __init__(self) -> None:
        self._by_code: dict[str, tuple[Alert, float | None]] = {}

    def start(self, reason: Reason, urgency: Urgency, until_s: float | None = None) -> None:
        if reason.code in self._by_code or len(self._by_code) < MAX_CONDITIONS:
            self._by_code[reason.code] = (Alert(reason, urgency), until_s)

    def end(self, code: str) -> None:
        self._by_code.pop(code, None)

    def expire(self, now_s: float) -> None:
        for code, (_, until_s) in list(self._by_code.items()):
            if until_s is not None and until_s <= now_s:
                del self._by_code[code]

    def alerts(self) -> list[Alert]:
        return [alert for alert, _ in self._by_code.values()]

    def state(self) -> list[Any]:
        return [[alert.to_json(), until_s] for alert, until_s in self._by_code.values()]

    def restore(self, state: list[Any]) -> None:
        self._by_code = {}
        for stored, until_s in state:
            alert = Alert.from_json(stored)
            self._by_code[alert.reason.code] = (alert, until_s)
