"""The hour that repeats when the clocks go back, in a file whose times name no zone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import DAY_S, HOUR_S
from doseguard.recording.clock import utc
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft, Stamps

# Europe and North America, and the southern hemisphere: the month, and the days of its Sunday.
_CHANGE_DAYS = {10: range(25, 32), 11: range(1, 8), 4: range(1, 8)}
_SUNDAY = 6


@dataclass(frozen=True)
class SetBack:
    """The clock reached `local_s` and went back an hour."""

    local_s: float
    #: The first and last place in the file at which a row of that hour is of its second pass.
    places: tuple[float, float] = (0, math.inf)
    #: Those among them that are of the first pass all the same.
    first_pass: tuple[int, ...] = ()

    def covers(self, stamps: Stamps) -> NDArray[np.bool_]:
        after = (stamps.places >= self.places[0]) & (stamps.places <= self.places[1])
        after &= ~np.isin(stamps.places, self.first_pass)
        return after & (stamps.local_s >= self.local_s - HOUR_S) & (stamps.local_s < self.local_s)


def find_set_backs(stamps: Stamps, mgdl: Floats, draft: Draft) -> list[SetBack]:
    found = _in_file_order(stamps, mgdl)
    mixed = _in_sorted_rows(stamps, mgdl, draft)
    return found + [
        new for new in mixed if all(abs(new.local_s - f.local_s) > DAY_S for f in found)
    ]


def _in_file_order(stamps: Stamps, mgdl: Floats) -> list[SetBack]:
    """Where readings in time order step back an hour at night, and go on with new values."""
    local_s, places = stamps.local_s, stamps.places
    newest_first = bool(np.sum(np.diff(local_s) < 0) > len(local_s) / 2)
    if newest_first:
        local_s, places, mgdl = local_s[::-1], places[::-1], mgdl[::-1]
    steps_s = np.diff(local_s)
    found: list[SetBack] = []
    for last in np.flatnonzero((steps_s > -HOUR_S) & (steps_s <= -HOUR_S + 20 * 60)).tolist():
        before, after = slice(max(last - 2, 0), last + 1), slice(last + 1, last + 4)
        around_s = np.r_[np.diff(local_s[before]), np.diff(local_s[after])]
        steady = len(around_s) == 4 and bool(np.all((around_s > 0) & (around_s <= 20 * 60)))
        at_night = (local_s[last] + 2 * HOUR_S) % DAY_S < 7 * HOUR_S
        first_pass = slice(max(last - 60, 0), last + 1)
        seen = set(zip(local_s[first_pass], mgdl[first_pass], strict=True))
        copied = seen.issuperset(zip(local_s[after], mgdl[after], strict=True))
        if steady and at_night and not copied:
            next_hour_s = (math.floor(local_s[last] / HOUR_S) + 1) * HOUR_S
            turn_s = min(next_hour_s, local_s[last + 1] + HOUR_S)
            place = int(places[last]) + (-1 if newest_first else 1)
            if not found or abs(turn_s - found[-1].local_s) > DAY_S:
                found.append(
                    SetBack(float(turn_s), (0, place) if newest_first else (place, math.inf))
                )
    return found


def _in_sorted_rows(stamps: Stamps, mgdl: Floats, draft: Draft) -> list[SetBack]:
    """Where one hour of such a Sunday night has twice the readings of the hours around it.

    A dose of that hour could be of either pass. It is taken as the later, as more is then on board.
    """
    order = np.argsort(stamps.local_s, kind="stable")
    hours, firsts, counts = np.unique(
        stamps.local_s[order] // HOUR_S, return_index=True, return_counts=True
    )
    doubled = (counts[1:-1] == counts[:-2] + counts[2:]) & (hours[2:] - hours[:-2] == 2)
    found = []
    for index in (np.flatnonzero(doubled & (counts[1:-1] % 2 == 0)) + 1).tolist():
        start = utc(hours[index] * HOUR_S)
        on_the_day = start.weekday() == _SUNDAY and start.day in _CHANGE_DAYS.get(start.month, ())
        pairs = order[firsts[index] : firsts[index + 1]].reshape(-1, 2)
        copied = np.all(mgdl[pairs[:, 0]] == mgdl[pairs[:, 1]])
        if on_the_day and 1 <= start.hour <= 3 and len(pairs) >= 4 and not copied:
            counted = [
                list(map(draft.sensor_count, each)) for each in stamps.places[pairs].tolist()
            ]
            apart_s = np.diff(np.array(counted, dtype=np.float64))[:, 0]
            if np.all(np.abs(apart_s) > HOUR_S / 2):
                rows = np.where(apart_s > 0, pairs[:, 0], pairs[:, 1])
            else:
                rows = _smoothest(pairs, order[firsts[index] - 1], order[firsts[index + 1]], mgdl)
            places = tuple(stamps.places[rows].tolist())
            found.append(SetBack((hours[index] + 1) * HOUR_S, first_pass=places))
    return found


def _smoothest(pairs: NDArray[np.intp], before: int, after: int, mgdl: Floats) -> NDArray[np.intp]:
    """One row of each pair, such that glucose runs through both passes as smoothly as it can."""

    def roughness(chosen: NDArray[np.intp]) -> float:
        return float(np.sum(np.diff(mgdl[np.r_[before, chosen.T.ravel(), after]]) ** 2))

    # As written, by size, or by size with one crossing of the two traces.
    by_size = np.take_along_axis(pairs, np.argsort(mgdl[pairs], axis=1, kind="stable"), axis=1)
    crossed = [np.r_[by_size[:at], by_size[at:, ::-1]] for at in range(len(pairs))]
    choices = [way for each in (pairs, *crossed) for way in (each, each[:, ::-1])]
    first: NDArray[np.intp] = min(choices, key=roughness)[:, 0]
    return first
