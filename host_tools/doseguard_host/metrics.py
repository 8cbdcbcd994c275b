"""Outcome measures of a glucose trace.

The ranges are those of the consensus on time in range (Battelino et al., Diabetes Care 2019), the
risk indices are Kovatchev's, and hazards are labelled as by Zhou et al., DSN 2021.
"""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doseguard.basics.units import HIGH_MGDL, LOW_MGDL, URGENT_LOW_MGDL, VERY_HIGH_MGDL, comparable
from doseguard.recording import Series

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

LOW_HAZARD_LBGI = 5.0
HIGH_HAZARD_HBGI = 9.0
_HAZARD_WINDOW_READINGS = 12
_HAZARD_MERGE_READINGS = 6
#: Readings that are further apart have a gap between them.
READING_GAP_S = 20 * 60.0
_DEFAULT_INTERVAL_S = 300.0


@dataclass(frozen=True)
class GlucoseMetrics:
    """Shares are percentages of the time covered. Below 70 includes below 54, and so on."""

    mean_mgdl: float
    cv_percent: float
    gmi_percent: float
    below_54_percent: float
    below_70_percent: float
    in_range_percent: float
    above_180_percent: float
    above_250_percent: float
    lbgi: float
    hbgi: float
    covered_percent: float

    def to_json(self) -> dict[str, float]:
        return {name: round(value, 2) for name, value in asdict(self).items()}


def glucose_metrics(glucose_mgdl: ArrayLike, time_s: ArrayLike | None = None) -> GlucoseMetrics:
    """The consensus metrics. NaN is a missing reading; with none left, this is a ValueError.

    With `time_s`, in any order, each reading is weighted by the time for which it stands, and gaps
    are left out. Without it, readings are evenly spaced.
    """
    glucose = np.asarray(glucose_mgdl, dtype=np.float64)
    known = np.isfinite(glucose)
    if not known.any():
        raise ValueError("there is no glucose reading")
    glucose = glucose[known]
    if time_s is None:
        weights, span = np.ones(len(glucose)), float(len(known))
    else:
        times = np.asarray(time_s, dtype=np.float64)[known]
        order = np.argsort(times, kind="stable")
        glucose, times = glucose[order], times[order]
        weights = seconds_covered(times)
        span = float(times[-1] - times[0] + weights[-1])
    return weighted_metrics(glucose, weights, span)


def weighted_metrics(glucose: Floats, weights: Floats, span: float) -> GlucoseMetrics:
    """Of readings that each stand for a part of a span."""
    total = weights.sum()

    def mean(values: Floats | Flags) -> float:
        return float((values * weights).sum() / total)

    mean_mgdl = mean(glucose)
    low_risk, high_risk = risks(glucose)
    level = comparable(glucose)
    return GlucoseMetrics(
        mean_mgdl=mean_mgdl,
        cv_percent=100 * mean((glucose - mean_mgdl) ** 2) ** 0.5 / max(mean_mgdl, 1.0),
        gmi_percent=3.31 + 0.02392 * mean_mgdl,
        below_54_percent=100 * mean(level < URGENT_LOW_MGDL),
        below_70_percent=100 * mean(level < LOW_MGDL),
        in_range_percent=100 * mean((level >= LOW_MGDL) & (level <= HIGH_MGDL)),
        above_180_percent=100 * mean(level > HIGH_MGDL),
        above_250_percent=100 * mean(level > VERY_HIGH_MGDL),
        lbgi=mean(low_risk),
        hbgi=mean(high_risk),
        covered_percent=100 * float(weights.sum()) / span,
    )


def seconds_covered(times: Floats) -> Floats:
    """A reading stands until the next, or for the sensor's usual interval before a gap."""
    intervals = np.diff(times, append=np.inf)
    return np.where(intervals > READING_GAP_S, usual_interval_s(times), intervals)


def usual_interval_s(times: Floats) -> float:
    intervals = np.diff(times)
    regular = intervals[(intervals > 0) & (intervals <= READING_GAP_S)]
    return float(np.median(regular)) if len(regular) else _DEFAULT_INTERVAL_S


def read_at(readings: Series, time_s: Floats, longest_gap_s: float = READING_GAP_S) -> Floats:
    """On the line between the readings on either side. NaN in a gap."""
    apart_s = np.diff(readings.time_s, prepend=-np.inf, append=np.inf)
    is_read = apart_s[np.searchsorted(readings.time_s, time_s)] <= longest_gap_s
    return np.where(is_read, np.interp(time_s, readings.time_s, readings.values), np.nan)


def risks(glucose_mgdl: ArrayLike) -> tuple[Floats, Floats]:
    """Each reading's low and high risk, from 0 to 100. Their means are LBGI and HBGI."""
    glucose = np.clip(np.asarray(glucose_mgdl, dtype=np.float64), 20, 600)
    symmetric = 1.509 * (np.log(glucose) ** 1.084 - 5.381)
    return 10 * np.minimum(symmetric, 0) ** 2, 10 * np.maximum(symmetric, 0) ** 2


def hazards(glucose_mgdl: ArrayLike) -> tuple[Flags, Flags]:
    """Where a 5-minute trace is in a hazard of too much insulin, and of too little.

    A reading is hazardous if the index of the hour that it ends is past its threshold and rising.
    """
    low_risk, high_risk = risks(glucose_mgdl)
    return _past_and_rising(low_risk, LOW_HAZARD_LBGI), _past_and_rising(
        high_risk, HIGH_HAZARD_HBGI
    )


def _past_and_rising(risk: Floats, threshold: float) -> Flags:
    window = _HAZARD_WINDOW_READINGS
    flags = np.zeros(len(risk), dtype=np.bool_)
    if len(risk) > window:
        index = np.convolve(risk, np.full(window, 1 / window), mode="valid")[1:]
        flags[window:] = (index > threshold) & (risk[window:] > risk[:-window])
    return flags


def onsets(flags: Flags) -> NDArray[np.intp]:
    """Where each episode of a 5-minute series starts. Episodes within 30 minutes merge."""
    where = np.flatnonzero(flags)
    return where[np.diff(where, prepend=-np.inf) > _HAZARD_MERGE_READINGS]
