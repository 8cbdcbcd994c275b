"""The figures of the international consensus on CGM in clinical trials.

Its definitions are in Battelino et al., Lancet Diabetes Endocrinol 2023, and docs/study.md says how
they are applied. A study, the host and a replay's report all take their figures from here.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from doseguard.basics import units
from doseguard.basics.units import DAY_S, HOUR_S, MINUTE_S, comparable
from doseguard.recording import Clock, Series
from doseguard_host.metrics import (
    Flags,
    Floats,
    GlucoseMetrics,
    seconds_covered,
    usual_interval_s,
    weighted_metrics,
)

ENOUGH_DAYS, ENOUGH_SENSOR_PERCENT = 14, 70.0
TIGHT_MGDL = 140.0
_TIGHT_MMOL_MGDL = 7.8 * units.MGDL_PER_MMOL  # the same edge in the other unit, which rounds to 141
NIGHT_ENDS_S = 6 * HOUR_S
_RECOVERY_S = 15 * MINUTE_S
_LONGEST_GAP_S = 45 * MINUTE_S  # an event ends at a longer one, as it does in iglu
_EPOCH = date(1970, 1, 1)
#: These are given for the night and for the day too.
BY_TIME_OF_DAY = (
    "mean_mgdl",
    "below_54_percent",
    "below_70_percent",
    "in_range_percent",
    "tight_range_percent",
    "above_180_percent",
    "above_250_percent",
)


class Period(NamedTuple):
    """Whole days of a person's own clock, both ends included."""

    first: date
    last: date

    @staticmethod
    def around(time_s: Floats, clock: Clock) -> "Period":
        days = clock.local_s(time_s) // DAY_S
        return Period(_EPOCH + timedelta(days.min()), _EPOCH + timedelta(days.max()))

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    def edges_s(self, clock: Clock) -> tuple[float, float]:
        local_s = DAY_S * ((self.first - _EPOCH).days + np.array([0, self.days]))
        start_s, end_s = clock.elapsed_s(local_s, np.zeros(2, np.bool_)).tolist()
        return start_s, end_s


class Kind(NamedTuple):
    """An event starts after a time beyond one level, and ends after 15 minutes inside another."""

    is_low: bool
    start_mgdl: float
    end_mgdl: float
    minutes: float
    #: It takes more than that time, and not just as much.
    exceeds: bool = False


KINDS = {
    "lows": Kind(True, units.LOW_MGDL, units.LOW_MGDL, 15),
    "level_2_lows": Kind(True, units.URGENT_LOW_MGDL, units.URGENT_LOW_MGDL, 15),
    "extended_lows": Kind(True, units.LOW_MGDL, units.LOW_MGDL, 120, exceeds=True),
    "highs": Kind(False, units.HIGH_MGDL, units.HIGH_MGDL, 15),
    "level_2_highs": Kind(False, units.VERY_HIGH_MGDL, units.VERY_HIGH_MGDL, 15),
    "extended_highs": Kind(False, units.VERY_HIGH_MGDL, units.HIGH_MGDL, 120),
}


class GlucoseEvent(NamedTuple):
    start_s: float
    end_s: float
    #: The lowest reading of a low, or the highest of a high.
    extreme_mgdl: float


def glucose_events(readings: Series, kind: Kind = KINDS["lows"]) -> list[GlucoseEvent]:
    """Only measured readings count, each for the time for which it stands."""
    time_s, covered_s = readings.time_s, seconds_covered(readings.time_s)
    sign = -1 if kind.is_low else 1
    level = sign * comparable(readings.values)
    jitter_s = min(MINUTE_S, usual_interval_s(time_s) / 2)
    after_gap = np.diff(time_s, prepend=-np.inf) > _LONGEST_GAP_S

    def lasting(flags: Flags, least_s: float) -> Flags:
        """The first reading of each run of flags that lasts so long."""
        starts = after_gap | np.diff(flags, prepend=False)
        run = np.cumsum(starts) - 1
        found: Flags = flags & starts & (np.bincount(run, covered_s)[run] >= least_s)
        return found

    needed_s = kind.minutes * MINUTE_S + (jitter_s + 1 if kind.exceeds else -jitter_s)
    firsts = np.flatnonzero(lasting(level > sign * kind.start_mgdl, needed_s))
    over = after_gap | lasting(level <= sign * kind.end_mgdl, _RECOVERY_S - jitter_s)
    stops = np.append(np.flatnonzero(over), len(time_s))
    ends, earliest = np.unique(stops[np.searchsorted(stops, firsts, "right")], return_index=True)
    events = []
    for first, end in zip(firsts[earliest].tolist(), ends.tolist(), strict=True):
        extreme_mgdl = float(readings.values[first + level[first:end].argmax()])
        end_s = float(time_s[end - 1] + covered_s[end - 1])
        events.append(GlucoseEvent(float(time_s[first]), end_s, extreme_mgdl))
    return events


def missed_goals(shares: Mapping[str, float]) -> dict[str, bool]:
    """Those for most adults, for each of the five ranges from the lowest up."""
    return {
        "very_low": shares["below_54_percent"] >= 1,
        "low": shares["below_70_percent"] >= 4,
        "in_range": shares["in_range_percent"] <= 70,
        "high": shares["above_180_percent"] >= 25,
        "very_high": shares["above_250_percent"] >= 5,
    }


def elapsed_s(start_s: float, end_s: float, now_s: float) -> float:
    """A span's length. The rest of today is excused, but no later day is."""
    return max((now_s if now_s < end_s <= now_s + DAY_S else end_s) - start_s, 1.0)


def consensus(
    readings: Series, clock: Clock, period: Period, now_s: float = math.inf
) -> dict[str, Any]:
    """The figures of the readings in a period, unrounded. With none, only the first four."""
    start_s, end_s = period.edges_s(clock)
    readings = readings.between(start_s, end_s)
    covered_s = seconds_covered(readings.time_s)
    sensor_percent = min(100 * float(covered_s.sum()) / elapsed_s(start_s, end_s, now_s), 100.0)
    figures: dict[str, Any] = {
        "days": period.days,
        "readings": len(readings),
        "sensor_percent": sensor_percent,
        "enough_data": period.days >= ENOUGH_DAYS and sensor_percent >= ENOUGH_SENSOR_PERCENT,
    }
    if not readings:
        return figures
    figures |= _ranges(readings.values, covered_s)
    at_night = clock.local_s(readings.time_s) % DAY_S < NIGHT_ENDS_S
    for name, within in (("night", at_night), ("day", ~at_night)):
        part = _ranges(readings.values[within], covered_s[within]) if within.any() else {}
        figures |= {f"{name}_{key}": part.get(key) for key in BY_TIME_OF_DAY}
    return figures | dict(_event_figures(readings, clock, float(covered_s.sum()) / (7 * DAY_S)))


def _ranges(mgdl: Floats, covered_s: Floats) -> dict[str, float]:
    metrics = weighted_metrics(mgdl, covered_s, 1.0)
    level = comparable(mgdl)
    at_the_edge = np.isclose(mgdl, _TIGHT_MMOL_MGDL, rtol=0, atol=0.005)
    tight = (level >= units.LOW_MGDL) & ((level <= TIGHT_MGDL) | at_the_edge)
    return {name: value for name, value in vars(metrics).items() if name != "covered_percent"} | {
        "sd_mgdl": metrics.cv_percent * metrics.mean_mgdl / 100,
        "tight_range_percent": 100 * float(np.average(tight, weights=covered_s)),
        "gri": _glycemia_risk_index(metrics),
    }


def _glycemia_risk_index(shares: GlucoseMetrics) -> float:
    """Klonoff et al., J Diabetes Sci Technol 2023."""
    very_low, very_high = shares.below_54_percent, shares.above_250_percent
    low, high = shares.below_70_percent - very_low, shares.above_180_percent - very_high
    return min(3.0 * very_low + 2.4 * low + 1.6 * very_high + 0.8 * high, 100.0)


def _event_figures(readings: Series, clock: Clock, weeks: float) -> Iterator[tuple[str, Any]]:
    for name, kind in KINDS.items():
        start_s, end_s, _ = np.array(glucose_events(readings, kind)).reshape(-1, 3).T
        yield name, len(start_s)
        yield f"{name}_per_week", len(start_s) / weeks
        minutes = (end_s - start_s) / MINUTE_S
        yield f"{name}_mean_minutes", float(minutes.mean()) if len(minutes) else None
        yield f"night_{name}", int((clock.local_s(start_s) % DAY_S < NIGHT_ENDS_S).sum())
