"""The usual pictures of glucose."""

from dataclasses import replace
from datetime import UTC

import numpy as np
from numpy.typing import ArrayLike

from doseguard.basics.units import (
    DAY_S,
    HIGH_MGDL,
    HOUR_S,
    LOW_MGDL,
    URGENT_LOW_MGDL,
    VERY_HIGH_MGDL,
    comparable,
    glucose_text,
)
from doseguard.recording import Series
from doseguard_host.metrics import READING_GAP_S, Floats, GlucoseMetrics, glucose_metrics
from doseguard_models.document import Axis, Chart, Html, join, tag

EVERYWHERE = (-np.inf, np.inf)
TIME_OF_DAY = replace(Axis.time(0, DAY_S, UTC), dated=False)
_BANDS = ("very-low", "low", "in-range", "high", "very-high")
_PROFILE_WINDOW_H = 0.75
_CURVE_TOP_MGDL = 330


def glucose_chart(
    x: Axis, units: str, label: str, top_mgdl: float = 300.0, height: int = 240
) -> Chart:
    """An empty chart with the target range and the lows shaded. Plot on it in mg/dL."""
    return _shaded(Chart(x, Axis.glucose(units, top_mgdl), label, height))


def true_glucose_chart(x: Axis, label: str, mgdl: ArrayLike, height: int = 240) -> Chart:
    """The same, with room for these values: simulated glucose can fall under a sensor's range."""
    y = Axis.glucose("mg/dL", np.max(mgdl, initial=0))
    is_under = np.min(mgdl, initial=y.low) < y.low
    return _shaded(Chart(x, replace(y, low=0) if is_under else y, label, height))


def _shaded(chart: Chart) -> Chart:
    chart.shade(EVERYWHERE, (LOW_MGDL, HIGH_MGDL), "green")
    chart.shade(EVERYWHERE, (0, LOW_MGDL), "red")
    chart.shade(EVERYWHERE, (0, URGENT_LOW_MGDL), "red")
    return chart


def level(mgdl: float, units: str) -> str:
    """A level of glucose without its unit."""
    return glucose_text(mgdl, units).split()[0]


def ranges(metrics: GlucoseMetrics, units: str) -> list[tuple[str, str, float]]:
    """The five consensus ranges from the lowest up: each one's style, levels and percentage."""
    urgent, low, high, top = (
        level(edge, units) for edge in (URGENT_LOW_MGDL, LOW_MGDL, HIGH_MGDL, VERY_HIGH_MGDL)
    )
    names = f"below {urgent}", f"{urgent}–{low}", f"{low}–{high}", f"{high}–{top}", f"above {top}"
    shares = (
        metrics.below_54_percent,
        metrics.below_70_percent - metrics.below_54_percent,
        metrics.in_range_percent,
        metrics.above_180_percent - metrics.above_250_percent,
        metrics.above_250_percent,
    )
    return list(zip(_BANDS, names, shares, strict=True))


def range_bar(
    glucose: ArrayLike | GlucoseMetrics | None, units: str, *, with_legend: bool = True
) -> Html:
    """The share of time in each range, from metrics or from evenly spaced readings in mg/dL."""
    if glucose is None or not (isinstance(glucose, GlucoseMetrics) or np.size(glucose)):
        return Html()
    metrics = glucose if isinstance(glucose, GlucoseMetrics) else glucose_metrics(glucose)
    bands = ranges(metrics, units)
    parts = (
        tag("i", class_=style, style=f"flex:{share:.2f}") for style, _, share in bands if share
    )
    keys = (
        tag("li", tag("i", class_=f"bars {style}"), tag("b", f"{share:.1f}%"), f" {name}")
        for style, name, share in bands
    )
    label = f"{metrics.in_range_percent:.1f}% of the time at {bands[2][1]} {units}"
    bar = tag("span", parts, class_="ranges", role="img", aria_label=label)
    return join(bar, tag("ul", keys, class_="legend") if with_legend else None)


def by_time_of_day(local_s: ArrayLike, glucose_mgdl: ArrayLike) -> tuple[Floats, Floats]:
    """Each quarter of an hour, and the 5th, 25th, 50th, 75th and 95th percentile around it."""
    hour = np.asarray(local_s, dtype=np.float64) % DAY_S / HOUR_S
    mgdl = np.asarray(glucose_mgdl, dtype=np.float64)
    hours = np.arange(0, 24.25, 0.25)
    levels = np.full((5, len(hours)), np.nan)
    for index, centre in enumerate(hours):
        apart_h = np.abs(hour - centre)
        near = mgdl[(apart_h <= _PROFILE_WINDOW_H) | (apart_h >= 24 - _PROFILE_WINDOW_H)]
        if len(near) >= 5:
            levels[:, index] = np.percentile(near, [5, 25, 50, 75, 95])
    return hours * HOUR_S, levels


def daily_profile(
    local_s: ArrayLike, glucose_mgdl: ArrayLike, units: str, height: int = 240
) -> Chart:
    """The ambulatory glucose profile: percentiles of all days by time of day."""
    time_s, levels = by_time_of_day(local_s, glucose_mgdl)
    top_mgdl = float(np.nan_to_num(levels).max())
    chart = glucose_chart(TIME_OF_DAY, units, "Glucose by time of day", top_mgdl, height)
    chart.band(time_s, levels[0], levels[4], "blue", "5% to 95%")
    chart.band(time_s, levels[1], levels[3], "teal", "25% to 75%")
    chart.line(time_s, levels[2], "ink", "Median")
    return chart


def day_curve(readings: Series, start_s: float, end_s: float) -> Html:
    """A day's readings over the target range, small enough for a table's row."""
    x = np.rint((readings.time_s - start_s) / (end_s - start_s) * 288).astype(int)
    y = np.rint(_CURVE_TOP_MGDL - readings.values.clip(35, _CURVE_TOP_MGDL - 5)).astype(int)
    joined = np.diff(readings.time_s, prepend=-np.inf) <= READING_GAP_S
    low = comparable(readings.values) < LOW_MGDL
    line = "".join(f"{'L' if j else 'M'}{a} {b}" for j, a, b in zip(joined, x, y, strict=True))
    target = {"y": _CURVE_TOP_MGDL - HIGH_MGDL, "width": 288, "height": HIGH_MGDL - LOW_MGDL}
    return tag(
        "svg",
        tag("rect", **target),
        tag("path", d=line),
        tag("path", d="".join(f"M{a} {b}h0" for a, b in zip(x[low], y[low], strict=True))),
        class_="curve",
        viewBox=f"0 0 288 {_CURVE_TOP_MGDL - 25}",
        preserveAspectRatio="none",
        aria_hidden="true",
    )
