"""The usual pictures of glucose."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from doseguard.units import (
    DAY_S,
    HIGH_MGDL,
    HOUR_S,
    LOW_MGDL,
    URGENT_LOW_MGDL,
    VERY_HIGH_MGDL,
    glucose_text,
)
from doseguard_host.report.axes import Axis
from doseguard_host.report.charts import Chart
from doseguard_host.report.markup import Html, join, tag

_EVERYWHERE = (-np.inf, np.inf)
_BANDS = ("very-low", "low", "in-range", "high", "very-high")
_PROFILE_WINDOW_H = 0.75


def glucose_chart(
    x: Axis, units: str, label: str, top_mgdl: float = 300.0, height: int = 240
) -> Chart:
    """An empty chart with the target range and the lows shaded. Plot on it in mg/dL."""
    chart = Chart(x, Axis.glucose(units, top_mgdl), label, height)
    chart.shade(_EVERYWHERE, (LOW_MGDL, HIGH_MGDL), "green")
    chart.shade(_EVERYWHERE, (0, LOW_MGDL), "red")
    chart.shade(_EVERYWHERE, (0, URGENT_LOW_MGDL), "red")
    return chart


def sparkline(x: Axis, time_s: ArrayLike, glucose_mgdl: ArrayLike, gap: float) -> Html:
    """A small trace with no axes, and its lows marked."""
    times, mgdl = np.asarray(time_s), np.asarray(glucose_mgdl)
    chart = Chart(x, Axis(30, 330), "")
    chart.shade(_EVERYWHERE, (LOW_MGDL, HIGH_MGDL), "green")
    every = max(len(times) // 96, 1)
    chart.line(times[::every], mgdl[::every], "ink", gap=gap * every)
    chart.dots(times[mgdl < LOW_MGDL], mgdl[mgdl < LOW_MGDL], "red")
    return tag("span", chart.plot(), class_="chart spark")


def range_bar(glucose_mgdl: ArrayLike, units: str, *, with_legend: bool = True) -> Html:
    """The share of readings in each of the five consensus ranges."""
    mgdl = np.asarray(glucose_mgdl, dtype=np.float64)
    if not len(mgdl):
        return Html()
    below = [mgdl < URGENT_LOW_MGDL, mgdl < LOW_MGDL, mgdl <= HIGH_MGDL, mgdl <= VERY_HIGH_MGDL]
    edges = 100 * np.array([0, *np.mean(below, axis=1), 1])
    urgent, low, high, top = (
        glucose_text(edge, units).split()[0]
        for edge in (URGENT_LOW_MGDL, LOW_MGDL, HIGH_MGDL, VERY_HIGH_MGDL)
    )
    names = f"below {urgent}", f"{urgent}–{low}", f"{low}–{high}", f"{high}–{top}", f"above {top}"
    bands = list(zip(_BANDS, names, edges, np.diff(edges), strict=False))
    bars = [
        tag("rect", x=f"{start:.1f}%", width=f"{100 - start:.1f}%", height="100%", class_=style)
        for style, _, start, share in bands
        if share
    ]
    keys = [
        tag("li", tag("i", class_=f"bar {style}"), tag("b", f"{share:.1f}%"), f" {name}")
        for style, name, _, share in bands
    ]
    label = f"{edges[3] - edges[2]:.0f}% of readings from {low} to {high} {units}"
    bar = tag("svg", bars, class_="ranges", role="img", aria_label=label)
    return join(bar, tag("ul", keys, class_="legend") if with_legend else None)


def daily_profile(local_s: ArrayLike, glucose_mgdl: ArrayLike, units: str) -> Html:
    """The ambulatory glucose profile: percentiles of all days by time of day."""
    hour = np.asarray(local_s, dtype=np.float64) % DAY_S / HOUR_S
    mgdl = np.asarray(glucose_mgdl, dtype=np.float64)
    hours = np.arange(0, 24.25, 0.25)
    levels = np.full((5, len(hours)), np.nan)
    for index, centre in enumerate(hours):
        near = mgdl[np.abs((hour - centre + 12) % 24 - 12) <= _PROFILE_WINDOW_H]
        if len(near) >= 5:
            levels[:, index] = np.percentile(near, [5, 25, 50, 75, 95])
    clock = Axis(0, 24, [(tick, f"{tick:02}:00") for tick in range(0, 25, 3)])
    top_mgdl = float(np.nan_to_num(levels).max())
    chart = glucose_chart(clock, units, "Glucose by time of day", top_mgdl)
    chart.band(hours, levels[0], levels[4], "blue", "5% to 95%")
    chart.band(hours, levels[1], levels[3], "teal", "25% to 75%")
    chart.line(hours, levels[2], "ink", "Median")
    return chart.html()
