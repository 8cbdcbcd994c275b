"""Commands as doses, and the memory of which have been seen."""

import json
from typing import Any
from zlib import crc32

from doseguard.decision import Verdict
from doseguard.dosing.dose import Dose
from doseguard.events import Command
from doseguard.history.insulin import DEFAULT_RATE_MIN

REMEMBERED = 1024  # a session's journal remembers the rest


def proposed_dose(command: Command, scheduled_u_per_h: float) -> Dose:
    """A cancel proposes the schedule."""
    bolus_u = command.bolus_u or 0.0
    if command.minutes == 0:
        return Dose(scheduled_u_per_h, 0.0, bolus_u)
    if command.basal_u_per_h is None:
        return Dose(None, 0.0, bolus_u)
    return Dose(command.basal_u_per_h, command.minutes or DEFAULT_RATE_MIN, bolus_u)


def sent_dose(verdict: Verdict) -> Dose:
    return Dose(verdict.basal_u_per_h, verdict.minutes or 0.0, verdict.bolus_u)


class SeenCommands:
    def __init__(self) -> None:
        self._contents: dict[str, int] = {}

    def __contains__(self, command: Command) -> bool:
        return command.id in self._contents

    def conflicts(self, command: Command) -> bool:
        """Whether this id has been seen with another dose."""
        return command in self and self._contents[command.id] != _content(command)

    def add(self, command: Command) -> None:
        if command not in self:
            self._contents[command.id] = _content(command)
        if len(self._contents) > REMEMBERED:
            del self._contents[next(iter(self._contents))]

    def state(self) -> list[Any]:
        return list(self._contents.items())

    def restore(self, state: list[Any]) -> None:
        self._contents = dict(state)


def _content(command: Command) -> int:
    dose = proposed_dose(command, -1.0)
    amounts = [-2.0 if dose.u_per_h is None else dose.u_per_h, dose.minutes, dose.bolus_u]
    return crc32(json.dumps([float(amount) for amount in amounts]).encode())
