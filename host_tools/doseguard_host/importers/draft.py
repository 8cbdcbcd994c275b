"""What an importer has found in one file so far, and what it has left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doseguard.basics.units import DAY_S, HOUR_S
from doseguard.errors import InputError
from doseguard.recording import ImportOptions, Skipped
from doseguard.recording.clock import is_zone
from doseguard.recording.marks import AUTOMATIC, EXERCISE, SENSOR_CHANGE, SET_CHANGE, TARGET
from doseguard.recording.series import Floats
from doseguard_host.account import Account
from doseguard_host.importers.audit import CARBS, INSULIN, LEFT_OUT, OTHER, Audit

GLUCOSE, BASAL_RATE, BOLUSES, MEALS = "glucose_mgdl", "basal_u_per_h", "bolus_u", "carbs_g"
# Beyond these a value is a slip of the hand or of a unit, and no record of what happened.
HIGHEST = {GLUCOSE: 1000.0, BASAL_RATE: 35.0, BOLUSES: 100.0, MEALS: 500.0}
HIGHEST |= {AUTOMATIC: HIGHEST[BOLUSES], TARGET: 400.0, SET_CHANGE: 1.0, SENSOR_CHANGE: 1.0}
HIGHEST[EXERCISE] = 1440.0
_KINDS = {BASAL_RATE: INSULIN, BOLUSES: INSULIN, AUTOMATIC: INSULIN, MEALS: CARBS}
MAX_UNREADABLE_SHARE = 0.1
MMOL_CEILING = 35.0
_EXTENDED_PART_S = 15 * 60
_LONGEST_S = DAY_S
UNSTATED_EXTENSION_H = 2  # an assumption, of which the user is told
_LONGEST_STATED_S = 366 * DAY_S


@dataclass(frozen=True)
class Stamps:
    """Times as written: the clock's reading, its offset from UTC (or NaN), and where."""

    local_s: Floats
    offset_s: Floats
    places: NDArray[np.int64]

    @staticmethod
    def of(local_s: ArrayLike, offset_s: ArrayLike = np.nan, places: ArrayLike = 0) -> Stamps:
        """For times that were worked out, and not read."""
        times_s = np.array(local_s, np.float64)
        count = len(times_s)
        return Stamps(times_s, np.full(count, offset_s, float), np.full(count, places, np.int64))

    @property
    def time_s(self) -> Floats:
        """In UTC, where a time with no offset is taken to be in that."""
        return self.local_s - np.nan_to_num(self.offset_s)

    def take(self, keep: NDArray[np.bool_] | NDArray[np.intp]) -> Stamps:
        return Stamps(self.local_s[keep], self.offset_s[keep], self.places[keep])

    def later_by(self, seconds: Floats | float) -> Stamps:
        return replace(self, local_s=self.local_s + seconds)

    def until_next_s(self) -> Floats:
        """From each time to the next later one; infinite for the last."""
        time_s = self.time_s
        ordered_s = np.r_[np.sort(time_s[~np.isnan(time_s)]), np.inf]
        later = np.minimum(np.searchsorted(ordered_s, time_s, "right"), len(ordered_s) - 1)
        return np.asarray(ordered_s[later] - time_s)

    @staticmethod
    def joined(parts: Sequence[Stamps]) -> Stamps:
        return Stamps(
            np.concatenate([part.local_s for part in parts]),
            np.concatenate([part.offset_s for part in parts]),
            np.concatenate([part.places for part in parts]),
        )


class Draft:
    """Importers add values by tidy column name; `assemble` turns them into a recording."""

    def __init__(self, source: str, options: ImportOptions) -> None:
        self.source = source
        self.options = options
        self.format = ""
        self.place = "line"
        self.units: str | None = None
        self.timezone: str | None = None
        self.date_order: str | None = None  # as other dates of the same export have shown it
        self.writes_offset = True
        self.distinct: set[str] = set()  # columns whose rows the importer knows to be no copies
        self.notes: list[str] = []
        self.therapy: dict[str, Any] = {}
        self.person: frozenset[str] = frozenset()  # the words of their name
        self.account: Account | None = None  # a journal's, which says more than a recording can
        self.columns: dict[str, list[tuple[Stamps, Floats]]] = defaultdict(list)
        #: The sensor's own count of seconds at a place, which no change of the clocks disturbs.
        self.sensor_count: Callable[[int], float | None] = lambda _: None
        self.audit = Audit()
        self._skipped: dict[str, Skipped] = {}

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        return tuple(self._skipped.values())

    def add(self, column: str, stamps: Stamps, values: Floats) -> None:
        """Keep the values that are known and possible. An amount of zero is no event."""
        keep = ~np.isnan(values) & ~np.isnan(stamps.local_s)
        self.audit.claim(_KINDS.get(column, OTHER), stamps.places[keep])
        if column in HIGHEST:
            keep[keep] = self.possible(column, HIGHEST[column], stamps.places[keep], values[keep])
            if column == GLUCOSE:
                self.skip_each("glucose of 0, which is no reading", stamps, keep & (values == 0))
            keep &= (values > 0) | (column in (BASAL_RATE, TARGET))
        if keep.any():
            self.columns[column].append((stamps.take(keep), values[keep]))

    def possible(
        self, name: str, highest: float, places: NDArray[np.int64], values: Floats
    ) -> NDArray[np.bool_]:
        """False for an unknown value, and for an impossible one, which is reported."""
        impossible = (values < 0) | (values > highest)
        for place, value in zip(places[impossible], values[impossible], strict=True):
            self.unreadable(f"{name} outside 0 to {highest:g}", int(place), f"{value:g}")
        return ~impossible & ~np.isnan(values)

    def refuse_if_mostly_unreadable(self, rows: int) -> None:
        """A few damaged cells are counted. Many mean that the file is not what it seems."""
        for skipped in self.skipped:
            if skipped.unreadable and skipped.count > (rows and 3 + MAX_UNREADABLE_SHARE * rows):
                raise self.error(f"{skipped.where}: {skipped.reason} ({skipped.count} in all)")

    def end_basal(self, stamps: Stamps) -> None:
        """From these moments the rate is unknown, unless one starts just then."""
        known = stamps.take(~np.isnan(stamps.local_s))
        self.audit.claim(OTHER, known.places)
        self.columns[BASAL_RATE].append((known, np.full(len(known.places), np.nan)))

    def add_rates(
        self, stamps: Stamps, rates: Floats, duration_s: Floats, slack_s: float = 1
    ) -> None:
        """Rates that each run for a stated time."""
        lasts_s = np.clip(np.minimum(duration_s, stamps.until_next_s()), 1, _LONGEST_STATED_S)
        # Only a rate that is said again each day outlives the limit in `assemble`.
        row, day = _repeats(np.ceil(np.nan_to_num(lasts_s, nan=1) / DAY_S).astype(np.intp))
        self.add(BASAL_RATE, stamps.take(row).later_by(day.astype(np.float64) * DAY_S), rates[row])
        self.end_basal(stamps.take(np.isnan(rates)))
        self.end_basal_after(stamps, duration_s, slack_s)

    def end_basal_after(self, stamps: Stamps, duration_s: Floats, slack_s: float = 1) -> None:
        """End each rate when its time is up, unless another starts within `slack_s` of that."""
        lasts_s = np.clip(duration_s, 1, _LONGEST_STATED_S)
        runs_out = (duration_s >= 0) & (stamps.until_next_s() > lasts_s + slack_s)
        self.end_basal(stamps.later_by(lasts_s).take(runs_out))

    def add_boluses(self, stamps: Stamps, units: Floats, automatic: NDArray[np.bool_]) -> None:
        self.add(BOLUSES, stamps, np.where(automatic, np.nan, units))
        self.add(AUTOMATIC, stamps, np.where(automatic, units, np.nan))

    def add_marks(self, name: str, stamps: Stamps, which: NDArray[np.bool_]) -> None:
        self.add(name, stamps, np.where(which, 1.0, np.nan))

    def add_targets(self, stamps: Stamps, mgdl: Floats, duration_s: Floats) -> None:
        """Temporary targets that each stand for a stated time, or until the next."""
        self.add(TARGET, stamps, mgdl)
        runs_out = (mgdl > 0) & (duration_s < stamps.until_next_s())
        self.add(TARGET, stamps.later_by(duration_s), np.where(runs_out, 0.0, np.nan))

    def add_extended_boluses(self, stamps: Stamps, units: Floats, duration_s: Floats) -> None:
        """A bolus that is spread over a time becomes equal parts, a quarter of an hour apart."""
        if (unstated := np.isnan(duration_s) & (units > 0)).any():
            count, hours = int(unstated.sum()), UNSTATED_EXTENSION_H
            self.note(f"{count} extended boluses state no duration, so each is given {hours} hours")
            duration_s = np.where(unstated, hours * HOUR_S, duration_s)
        spread = (duration_s > 0) & (units > 0) & (units <= HIGHEST[BOLUSES])
        lasts_s = np.where(spread, np.minimum(duration_s, _LONGEST_S), 0)
        parts = np.maximum(np.ceil(lasts_s / _EXTENDED_PART_S), 1).astype(np.intp)
        row, part = _repeats(parts)
        after_s = np.where(spread[row], (part + 0.5) * (lasts_s / parts)[row], 0).round()
        self.add(BOLUSES, stamps.take(row).later_by(after_s), (units / parts)[row])

    def suggest_timezone(self, name: str) -> None:
        """Take the first real zone that the file names."""
        if self.timezone is None and is_zone(name):
            self.timezone = name

    def skip(self, reason: str, places: ArrayLike) -> None:
        """Count rows of a kind that the guard does not use."""
        if count := np.size(places):
            self.audit.claim(LEFT_OUT, places)
            self._count(Skipped(self.source, reason, count, f"{self.place} {np.min(places)}"))

    def skip_each(self, reason: str, stamps: Stamps, which: NDArray[np.bool_]) -> None:
        self.skip(reason, stamps.places[which])

    def unreadable(self, reason: str, place: int, text: str = "") -> None:
        """Count a damaged row or cell."""
        self.audit.claim(LEFT_OUT, place)
        where = f"{self.place} {place}" + (f": {text[:40]!r}" if text else "")
        self._count(Skipped(self.source, reason, 1, where, unreadable=True))

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}")

    def error(self, cause: str, place: int | None = None) -> InputError:
        if place is None or self.place == "line":
            return InputError(cause, self.source, place)
        return InputError(f"{self.place} {place}: {cause}", self.source)

    def settle_unit(self, declared: str | None, numbers: Floats) -> str:
        """The unit of some glucose values. Their size may confirm a unit, but not overrule it."""
        unit = self.options.glucose_unit
        if unit is None and len(numbers):
            typical = float(np.median(numbers))
            likely = "mmol/L" if typical <= MMOL_CEILING else "mg/dL"
            # A short file may be all severe low, so small values need many to count as evidence.
            could_be_low = likely == "mmol/L" and typical > 20 and len(numbers) < 24
            if declared is None and not could_be_low:
                self.note(f"names no glucose unit; its values fit {likely}")
                unit = likely
            elif declared != likely and not (declared and could_be_low):
                stated = f"labelled {declared}" if declared else "given no unit"
                raise self.error(
                    f"glucose is {stated}, but its typical value is {typical:g}: "
                    "pass --glucose-unit mg/dL or --glucose-unit mmol/L"
                )
        unit = unit or declared or "mg/dL"
        if len(numbers):
            self.units = self.units or unit
        return unit

    def add_servings(self, stamps: Stamps, servings: Floats) -> None:
        """Carbs in servings or exchanges, which are 10, 12 or 15 g according to country."""
        logged = servings > 0
        if logged.any() and self.options.serving_g is None:
            cause = "carbs are logged in servings: pass --serving-g with the grams in one"
            raise self.error(cause, int(stamps.places[logged][0]))
        self.add(MEALS, stamps, servings * (self.options.serving_g or 0.0))

    def _count(self, skipped: Skipped) -> None:
        if first := self._skipped.get(skipped.reason):
            skipped = replace(first, count=first.count + skipped.count)
        self._skipped[skipped.reason] = skipped


def _repeats(counts: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each row's index as often as its count, and the number of each repeat from 0."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
