"""Boluses and carbs, each counted once however often it was told."""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseguard.recording import Series
from doseguard.units import DAY_S
from doseguard_host.account.entries import Entries, Rows
from doseguard_host.account.interventions import PUMP_STEP

#: Nothing in a journal bears on what happened longer ago than this: ids may come round again.
REACH_S = 2 * DAY_S
_SAME_DOSE_S = 120.0  # a pump stamps its record a little after the command


@dataclass(slots=True)
class Bolus:
    time_s: float
    #: What went in. A refused bolus has 0.
    units: float
    #: Neither the pump nor a file has confirmed the amount.
    assumed: bool
    #: "controller", "wearer", "override", "guard", "pump", "pen" or "file".
    source: str
    asked_u: float | None = None
    allowed_u: float | None = None
    #: In shadow, what the guard would have allowed.
    would_u: float | None = None
    #: When the guard decided on it. The pump may place it a little later.
    decided_s: float | None = None


def boluses(entries: Entries) -> list[Bolus]:
    """A bolus that was sent counts in full, as assumed, until the pump gives its final word."""
    book = _Book()
    for time_s, sent_id, source, asked_u, sent_u, would_u in entries.sent_boluses:
        book.send(
            sent_id, Bolus(time_s, sent_u, sent_u > 0, source, asked_u, sent_u, would_u, time_s)
        )
    # The pump's record may come first without the id of its command, and again with it.
    named = {row[3]: row for row in entries.pump_boluses if row[2] and row[3]}
    for time_s, stated, sent_id, pump_id, *amount in entries.pump_boluses:
        if sent_id is None and (row := named.get(pump_id)) and abs(row[0] - time_s) < REACH_S:
            sent_id = row[2]
        book.report((time_s, stated, sent_id, pump_id, *amount))
    pens = [Bolus(time_s, units, True, "pen") for time_s, units in told(entries.pen_doses).pairs()]
    kept = [bolus for bolus in book.all if bolus.units or bolus.asked_u or bolus.allowed_u]
    return sorted(kept + pens, key=attrgetter("time_s"))


class _Book:
    def __init__(self) -> None:
        self.all: list[Bolus] = []
        self._by_id: dict[str | None, Bolus] = {}
        self._by_pump_id: dict[str | None, Bolus] = {}
        self._recorded: set[int] = set()  # the boluses that a pump's record has claimed
        self._sent_near: dict[float, list[Bolus]] = {}

    def send(self, sent_id: str | None, bolus: Bolus) -> None:
        if _within_reach(self._by_id.get(sent_id), bolus.time_s) is None:
            self.all.append(bolus)
            self._by_id[sent_id] = bolus
            self._sent_near.setdefault(bolus.time_s // _SAME_DOSE_S, []).append(bolus)

    def report(self, row: Any) -> None:
        time_s, stated, sent_id, pump_id, units, final = row
        bolus = _within_reach(self._by_pump_id.get(pump_id), time_s) if pump_id else None
        if bolus is None and sent_id is None:
            bolus = self._lookalike(time_s, units)
        elif bolus is None:
            bolus = _within_reach(self._by_id.get(sent_id), time_s)
            if pump_id and id(bolus) in self._recorded:  # a second record is a second bolus
                bolus = None
        if bolus is None:
            self.all.append(bolus := Bolus(time_s, 0.0, True, "pump"))
            if sent_id and _within_reach(self._by_id.get(sent_id), time_s) is None:
                self._by_id[sent_id] = bolus
        if pump_id or sent_id is None:
            self._recorded.add(id(bolus))
            self._by_pump_id[pump_id] = bolus
        if final or bolus.assumed or units > bolus.units:
            bolus.units, bolus.assumed = units if final else max(bolus.units, units), not final
        if stated:
            bolus.time_s = time_s

    def _lookalike(self, time_s: float, units: float) -> Bolus | None:
        """A sent bolus that a record with no command id must be, as it is alike and unclaimed."""
        for step in (-1, 0, 1):
            for bolus in self._sent_near.get(time_s // _SAME_DOSE_S + step, ()):
                near = abs(bolus.time_s - time_s) <= _SAME_DOSE_S
                if near and _is_alike(bolus.units, units) and id(bolus) not in self._recorded:
                    return bolus
        return None


def _within_reach(bolus: Bolus | None, time_s: float) -> Bolus | None:
    return bolus if bolus and abs(time_s - bolus.time_s) < REACH_S else None


def _is_alike(amount: float, other: float) -> bool:
    return abs(amount - other) <= min(PUMP_STEP, other / 4)


def told(rows: Rows) -> Series:
    """Amounts that the wearer entered. A repeated id corrects one, and 0 withdraws it."""
    found: list[list[float]] = []
    named: dict[object, list[float]] = {}
    for time_s, stated, name, amount in rows:
        key = name or (time_s, amount)
        if (known := named.get(key)) and abs(time_s - known[0]) < REACH_S:
            known[:] = time_s if stated or not known[1] else known[0], amount
        else:
            named[key] = [time_s, amount]
            found.append(named[key])
    return Series.of(*np.array([each for each in found if each[1]]).reshape(-1, 2).T)


def copies(
    first: Series, second: Series, loose: NDArray[np.bool_] | None = None
) -> dict[float, float]:
    """For each moment at which `second` only repeats `first`, the moment that it repeats.

    Amounts of one second are taken together, as an export adds them up. One that is `loose` was
    only assumed, and gives way to whatever `first` holds for that very moment.
    """
    left = _by_second(first)
    times_s = np.array(list(left))
    assumed_s = set(() if loose is None else second.time_s[loose].tolist())
    wanted = _by_second(second)
    found = {
        time_s: time_s
        for time_s, amount in wanted.items()
        if time_s in left and (time_s in assumed_s or _is_alike(left[time_s], amount))
    }
    taken = set(found)
    for time_s in sorted(wanted.keys() - taken):
        start, end = np.searchsorted(times_s, [time_s - _SAME_DOSE_S, time_s + _SAME_DOSE_S + 1])
        for near_s in times_s[start:end].tolist():
            if near_s not in taken and _is_alike(left[near_s], wanted[time_s]):
                found[time_s] = near_s
                taken.add(near_s)
                break
    return found


def _by_second(amounts: Series) -> dict[float, float]:
    times_s, places = np.unique(amounts.time_s, return_inverse=True)
    return dict(zip(times_s.tolist(), np.bincount(places, amounts.values).tolist(), strict=True))
