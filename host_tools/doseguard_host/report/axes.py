"""Axes: a range and its labelled ticks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import ArrayLike

from doseguard.recording.clock import utc
from doseguard.recording.series import Floats
from doseguard.units import HOUR_S, MGDL_PER_MMOL

_GLUCOSE_TICKS: dict[str, list[tuple[float, str]]] = {
    "mg/dL": [(mgdl, str(mgdl)) for mgdl in (70, 120, 180, 250, 300, 400, 500, 600)],
    "mmol/L": [(mmol * MGDL_PER_MMOL, f"{mmol:g}") for mmol in (3.9, 7, 10, 14, 18, 22, 28, 33)],
}
_TIME_STEPS_H = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 7 * 24, 14 * 24, 28 * 24, 91 * 24)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[tuple[float, str]] = ()
    title: str = ""

    @classmethod
    def fit(cls, values: ArrayLike, title: str = "", *, zero: bool = True, ticks: int = 5) -> Axis:
        """Round numbers that hold all the finite values, and zero unless told otherwise."""
        finite = np.asarray(values, dtype=np.float64).ravel()
        finite = np.r_[finite[np.isfinite(finite)], [0.0] * zero]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        rough = ((high - low) or 1.0) / ticks
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * size for size in (1, 2, 2.5, 5, 10) if power * size >= rough)
        first = math.floor(low / step + 1e-9)
        last = max(math.ceil(high / step - 1e-9), first + 1)
        marks = [(index * step, f"{index * step:,.10g}") for index in range(first, last + 1)]
        return cls(first * step, last * step, marks, title)

    @classmethod
    def glucose(cls, units: str, top_mgdl: float = 300.0) -> Axis:
        """Plotted in mg/dL, and labelled in the reader's unit."""
        high = min(max(top_mgdl + 30, 260), 620)
        return cls(30, high, [tick for tick in _GLUCOSE_TICKS[units] if tick[0] <= high], units)

    @classmethod
    def time(cls, start_s: float, end_s: float, zone: tzinfo) -> Axis:
        """Plotted in seconds since 1970, and labelled by the zone's clock."""
        span_h = max(end_s - start_s, 60.0) / HOUR_S
        step_h = next((step for step in _TIME_STEPS_H if span_h / step <= 8.5), span_h / 6)
        start = utc(start_s).astimezone(zone)
        midnight = datetime(start.year, start.month, start.day, tzinfo=zone)
        count = int((span_h + 26) / step_h) + 1
        moments = [midnight + timedelta(hours=step_h * index) for index in range(count)]
        ticks = {
            t.timestamp(): f"{t.day} {t:%b}" if step_h >= 6 and not t.hour else f"{t:%H:%M}"
            for t in moments
            if start_s <= t.timestamp() <= end_s
        }
        return cls(start_s, start_s + span_h * HOUR_S, list(ticks.items()))

    @classmethod
    def names(cls, names: Sequence[str], title: str = "") -> Axis:
        """Categories, plotted at 0, 1, 2 and so on."""
        return cls(-0.5, len(names) - 0.5, list(enumerate(names)), title)

    def share(self, values: ArrayLike) -> Floats:
        """How far along each value lies, from 0 to 1. One beyond an end is put at that end."""
        along = (np.asarray(values, dtype=np.float64) - self.low) / ((self.high - self.low) or 1.0)
        clipped: Floats = np.clip(along, 0.0, 1.0)
        return clipped
