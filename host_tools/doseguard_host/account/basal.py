"""The basal rate over time: measured, assumed or unknown."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import HOUR_S, MINUTE_S
from doseguard.ledger.rates import Rates, RateWord
from doseguard.profile.schedule import Schedule
from doseguard.recording import Series
from doseguard.recording.series import Floats
from doseguard_host.account.amounts import REACH_S
from doseguard_host.account.entries import SILENCE_S, Entries, Rows


@dataclass(frozen=True, eq=False)
class Basal:
    """Each rate holds until the next time. NaN is unknown, and the last is always that."""

    time_s: Floats = field(default_factory=lambda: np.empty(0))
    u_per_h: Floats = field(default_factory=lambda: np.empty(0))
    #: The rate is the schedule's, or was sent and never confirmed.
    assumed: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))

    @staticmethod
    def of(time_s: Floats, u_per_h: Floats, assumed: NDArray[np.bool_]) -> Basal:
        """From rising times, without the steps that change nothing in an export's 5 decimals."""
        known = ~np.isnan(u_per_h) & (time_s < time_s[-1:])
        rates, assumed = np.where(known, u_per_h.round(5), -1.0), assumed & known
        new = (np.diff(rates, prepend=-1.0) != 0) | np.diff(assumed, prepend=False)
        return Basal(time_s[new], np.where(known, rates, np.nan)[new], assumed[new])

    def at(self, time_s: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        index = np.searchsorted(self.time_s, time_s, side="right") - 1
        return np.append(self.u_per_h, np.nan)[index], np.append(self.assumed, False)[index]

    def between(self, start_s: float, end_s: float) -> Basal:
        first, last = np.searchsorted(self.time_s, [start_s, end_s], side="right")
        edges_s = np.unique(np.r_[start_s, self.time_s[first:last], end_s])
        return Basal.of(edges_s, *self.at(edges_s))

    def over(self, other: Basal) -> Basal:
        """The other's rate counts only where it is better known than this one."""
        edges_s = np.union1d(self.time_s, other.time_s)
        (ours, assumed), (theirs, they_assume) = self.at(edges_s), other.at(edges_s)
        yields = np.isnan(ours) | (assumed & ~np.isnan(theirs) & ~they_assume)
        return Basal.of(
            edges_s, np.where(yields, theirs, ours), np.where(yields, they_assume, assumed)
        )

    def hours(self) -> Floats:
        """How long each rate is known to last."""
        lasting_s = np.diff(self.time_s, append=self.time_s[-1:])
        return np.where(np.isnan(self.u_per_h), 0.0, lasting_s / HOUR_S)


def delivered(entries: Entries, until_s: float) -> Basal:
    """Temporary rates as sent or as the pump told them, and between them the schedule."""
    heard_s = heard_edges_s(entries)
    turns = Rates.of(RateWord(*row) for row in entries.stops).turns
    stops = Series.of(*np.floor(np.array(turns, dtype=np.float64)).reshape(-1, 2).T)
    orders = np.array(_orders(entries), dtype=np.float64).reshape(-1, 4)
    # A stop cancels the temporary rate, and a stopped pump takes none.
    orders = orders[stops.held_at(orders[:, 0]) != 1]
    turns_s = stops.time_s[np.diff(stops.values, prepend=0) != 0]
    orders = np.r_[np.outer(turns_s, [1, 0, 0, 0]), orders]
    temporary = temporary_rates(orders[:, :3])
    confirmed = Series.of(orders[:, 0], orders[:, 3])
    schedule = _scheduled(entries.schedules, heard_s)
    stop_ends_s = turns_s + REACH_S
    edges_s = np.concatenate([temporary.time_s, schedule.time_s, heard_s, stop_ends_s])
    edges_s = np.unique(np.minimum(np.r_[edges_s, until_s], until_s))

    heard = np.searchsorted(heard_s, edges_s, side="right") % 2 == 1
    rates = temporary.held_at(edges_s)
    assumed = np.isnan(rates) | (confirmed.held_at(edges_s) != 1)
    rates = np.where(np.isnan(rates) & heard, schedule.held_at(edges_s), rates)
    lately = edges_s < Series(turns_s, stop_ends_s).held_at(edges_s)
    stopped = (stops.held_at(edges_s) == 1) & (heard | lately)
    return Basal.of(edges_s, np.where(stopped, 0.0, rates), assumed & ~stopped)


def temporary_rates(rows: Rows | Floats) -> Series:
    """Rows of time, U/h and minutes as steps, NaN where none runs. Each ends the one before."""
    table = np.array(rows, dtype=np.float64).reshape(-1, 3)
    start_s, rates, minutes = table[np.argsort(table[:, 0], kind="stable")].T
    end_s = start_s + np.minimum(minutes * MINUTE_S, REACH_S).round()
    edges_s = np.union1d(start_s, end_s[end_s < np.r_[start_s[1:], np.inf]])
    running = np.searchsorted(start_s, edges_s, side="right") - 1
    return Series(edges_s, np.where(edges_s < end_s[running], rates[running], np.nan))


def heard_edges_s(entries: Entries) -> Floats:
    """The start and the end of each time for which the guard was running, in order."""
    edges_s: list[float] = []
    for start_s, end_s in sorted(entries.heard):
        if edges_s and start_s <= edges_s[-1] + SILENCE_S:
            edges_s[-1] = max(edges_s[-1], end_s)
        else:
            edges_s += [start_s, end_s]
    return np.array(edges_s, dtype=np.float64)


def _orders(entries: Entries) -> list[list[float]]:
    """Start, U/h, minutes, and whether confirmed, as the guard's ledger resolves them."""
    return [
        [
            math.floor(each.start_s),
            each.u_per_h,
            (each.end_s - each.start_s) / MINUTE_S,
            each.confirmed,
        ]
        for each in Rates.of(RateWord(*row) for row in entries.rates).orders
    ]


def _scheduled(schedules: Rows, heard_s: Floats) -> Series:
    """The schedule's steps, for as long as the guard was running."""
    rows = sorted(schedules, key=lambda row: row[0])
    rows = [next(alike) for _, alike in groupby(rows, key=lambda row: row[1:])]
    steps = []
    for (from_s, zone, starts_min, rates), later in zip(rows, [*rows[1:], [np.inf]], strict=False):
        schedule = Schedule(tuple(starts_min), tuple(rates))
        for start_s, end_s in heard_s.reshape(-1, 2).clip(from_s, later[0]).tolist():
            steps += schedule.spans(ZoneInfo(zone), start_s, end_s)
    starts_s, _, u_per_h = np.array(steps).reshape(-1, 3).T
    return Series.of(starts_s, u_per_h)
