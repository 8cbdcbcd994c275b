"""The one-page ambulatory glucose profile (AGP) report.

Its parts and its goals are those of the international consensus on time in range (Battelino et
al., Diabetes Care 2019), for most adults with type 1 or type 2 diabetes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from doseguard.basics.units import DAY_S, HIGH_MGDL, LOW_MGDL, glucose_text
from doseguard.recording import Clock, Series
from doseguard.wearer.words import span_text
from doseguard_host.account import Account, Totals
from doseguard_host.consensus import (
    ENOUGH_DAYS,
    ENOUGH_SENSOR_PERCENT,
    Period,
    consensus,
    missed_goals,
)
from doseguard_host.metrics import READING_GAP_S, GlucoseMetrics
from doseguard_host.report import figures
from doseguard_host.report.figures import midnight_s
from doseguard_host.report.glucose import (
    daily_profile,
    glucose_chart,
    range_bar,
    ranges,
)
from doseguard_host.report.wording import counted, local
from doseguard_models.document import (
    Axis,
    Html,
    Table,
    join,
    tag,
    to_html,
)

_RANGES = ("Very low", "Low", "In range", "High", "Very high")
_GOALS = ("under 1%", "under 4% with very low", "over 70%", "under 25% with very high", "under 5%")


def agp_report(
    account: Account, first: date, last: date, zone: ZoneInfo, units: str, now_s: float = math.inf
) -> Html:
    """For whole days, both ends included."""
    start_s, end_s = midnight_s(first, zone), midnight_s(last + timedelta(1), zone)
    account = account.between(start_s, end_s)
    totals, readings = account.totals(), account.readings
    if totals.glucose is None:
        return tag("p", "There are no readings on these days.", class_="card muted")
    clock = Clock.of_zone(zone.key, start_s, end_s)
    found, local_s = (
        consensus(readings, clock, Period(first, last), now_s),
        clock.local_s(readings.time_s),
    )
    days, active_percent = found["days"], found["sensor_percent"]
    days_read = len(np.unique(local_s // DAY_S))
    ahead = (last - local(now_s, zone).date()).days if now_s < end_s else 0
    caveats = [
        f"There are readings on {days_read} of these {days} days." * (days_read < days),
        f"The period ends {counted(ahead, 'day')} from now." * (ahead > 0),
    ]
    if days_read < ENOUGH_DAYS or not found["enough_data"]:
        caveats.append(
            f"An AGP needs {ENOUGH_DAYS} days with the sensor active for "
            f"{ENOUGH_SENSOR_PERCENT:.0f}% of them. This one has less, so it may not be typical."
        )
    caveat = " ".join(filter(None, caveats))
    period = f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}, {counted(days, 'day')}"
    return tag(
        "article",
        tag("h2", "AGP report ", tag("small", f"{period}, in {zone.key}")),
        tag("p", caveat, class_="caveat") if caveat else None,
        tag(
            "div",
            tag("div", tag("h3", "Time in ranges"), _time_in_ranges(totals.glucose, units)),
            tag("div", tag("h3", "Glucose statistics"), _statistics(totals, active_percent, units)),
            class_="halves",
        ),
        tag("h3", "Ambulatory glucose profile"),
        to_html(daily_profile(local_s, readings.values, units, 190)),
        tag(
            "h3", "Daily glucose profiles", tag("small", " the last 14 days") if days > 14 else None
        ),
        _weeks(readings, first, last, zone, units),
        class_="card agp",
    )


def _time_in_ranges(glucose: GlucoseMetrics, units: str) -> Html:
    rows = [
        (
            join(tag("i", class_=f"key {style}"), name, " ", tag("small", levels)),
            join(tag("b", f"{percent:.1f}%"), " ", tag("small", span_text(percent / 100 * DAY_S))),
            join(goal, tag("b", " missed", class_="missed") if missed else None),
        )
        for (style, levels, percent), name, goal, missed in zip(
            ranges(glucose, units),
            _RANGES,
            _GOALS,
            missed_goals(vars(glucose)).values(),
            strict=True,
        )
    ]
    listed = to_html(Table("", [units, "Of a day", "Goal"], reversed(rows)))
    return tag("div", range_bar(glucose, units, with_legend=False), listed, class_="in-ranges")


def _statistics(totals: Totals, active_percent: float, units: str) -> Html:
    assert totals.glucose
    glucose, daily_u = totals.glucose, totals.daily_insulin_u
    rows = [
        ("Sensor active", f"{active_percent:.1f}%"),
        ("Mean glucose", glucose_text(glucose.mean_mgdl, units)),
        ("Glucose management indicator (GMI)", f"{glucose.gmi_percent:.1f}%"),
        ("Variation (CV), goal 36% or less", f"{glucose.cv_percent:.1f}%"),
        ("Daily insulin", "unknown" if daily_u is None else f"{daily_u:.1f} U"),
        ("Insulin in all", figures.insulin_text(totals)),
        ("Carbs in all", f"{totals.carbs_g:,.0f} g" if totals.carbs_g else None),
    ]
    told = f"{figures.insulin_detail(totals)}; {figures.interventions_text(totals)}."
    listed = tag("dl", ((tag("dt", name), tag("dd", value or "–")) for name, value in rows))
    return join(listed, tag("small", told[0].upper() + told[1:], class_="muted"))


def _weeks(readings: Series, first: date, last: date, zone: ZoneInfo, units: str) -> Iterator[Html]:
    for start in (last - timedelta(13), last - timedelta(6))[(last - first).days < 7 :]:
        dates = [start + timedelta(day) for day in range(8)]
        edges_s = [midnight_s(day, zone) for day in dates]
        ticks = [
            (edge_s, f"{day:%a}"[:2] + f" {day.day}")
            for edge_s, day in zip(edges_s[:-1], dates, strict=False)
        ]
        x = replace(Axis.time(edges_s[0], edges_s[-1], zone), ticks=ticks)
        chart = glucose_chart(x, units, f"Glucose in the week from {start}", 370, 60)
        chart.y = replace(
            chart.y,
            ticks=[
                t for t in chart.y.ticks if abs(t[0] - LOW_MGDL) < 1 or abs(t[0] - HIGH_MGDL) < 1
            ],
        )
        week = readings.between(edges_s[0], edges_s[-1])
        chart.line(week.time_s, week.values, "ink", gap=READING_GAP_S)
        yield to_html(chart)
