"""The boluses that count. One that was sent counts in full until the pump says otherwise."""

from bisect import insort
from dataclasses import astuple, dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from doseguard.events import Delivered
from doseguard.flowpipe import Floats

SAME_BOLUS_S = 120.0  # a pump stamps its record a little after the command
SAME_BOLUS_U = 0.051  # and may have rounded it to its step


@dataclass(slots=True)
class Bolus:
    time_s: float
    units: float
    id: str | None = None
    pump_id: str | None = None
    #: The guard sent it, so a pump record with no command id may be this same bolus.
    sent: bool = False


class Boluses:
    def __init__(self) -> None:
        self.all: list[Bolus] = []
        self._arrays: tuple[Floats, Floats] | None = None

    def arrays(self) -> tuple[Floats, Floats]:
        """Times and units, oldest first."""
        if self._arrays is None:
            times_s = np.array([bolus.time_s for bolus in self.all], float)
            self._arrays = times_s, np.array([bolus.units for bolus in self.all], float)
        return self._arrays

    def add(self, bolus: Bolus) -> None:
        insort(self.all, bolus, key=attrgetter("time_s"))
        self._arrays = None

    def find(self, command_id: str | None, pump_id: str | None) -> Bolus | None:
        """The bolus that these ids name. Another record of the same command is a new bolus."""
        for bolus in reversed(self.all):
            if pump_id is not None and bolus.pump_id == pump_id:
                return bolus
        for bolus in reversed(self.all):
            if bolus.id == command_id is not None and None in (pump_id, bolus.pump_id):
                return bolus
        return None

    def report(self, word: Delivered, units: float, time_s: float) -> None:
        """Take the pump's word on a bolus that it places at `time_s`."""
        known = self.find(word.id, word.pump_id) or self._lookalike(word, units, time_s)
        if known is None:
            self.add(Bolus(time_s, units, word.id, word.pump_id))
            return
        # The pump's record may have come first, and been counted beside the command.
        twin = self.find(word.id, None)
        if twin is not None and twin is not known and twin.pump_id is None:
            known.units = max(known.units, twin.units)
            self._remove(twin)
        self._remove(known)
        known.units = units if word.final else max(known.units, units)
        known.id, known.pump_id = known.id or word.id, known.pump_id or word.pump_id
        if word.at is not None:
            known.time_s = time_s
        self.add(known)

    def _lookalike(self, word: Delivered, units: float, time_s: float) -> Bolus | None:
        """A sent bolus that a record with no command id must be, as it is alike and unclaimed."""
        if word.id is not None:
            return None
        for bolus in self.all:
            near = abs(bolus.time_s - time_s) <= SAME_BOLUS_S
            alike = abs(bolus.units - units) <= min(SAME_BOLUS_U, units / 4)
            if bolus.sent and bolus.pump_id is None and near and alike:
                bolus.sent = False
                return bolus
        return None

    def _remove(self, bolus: Bolus) -> None:
        self.all = [other for other in self.all if other is not bolus]

    def move(self, up_to_s: float, by_s: float) -> None:
        for bolus in self.all:
            if bolus.time_s <= up_to_s:
                bolus.time_s += by_s
        self.all.sort(key=attrgetter("time_s"))
        self._arrays = None

    def forget_before(self, time_s: float) -> None:
        self.all = [bolus for bolus in self.all if bolus.time_s >= time_s]
        self._arrays = None

    def state(self) -> list[Any]:
        return [astuple(bolus) for bolus in self.all]

    def restore(self, state: list[Any]) -> None:
        self.all = [Bolus(*row) for row in state]
        self._arrays = None
