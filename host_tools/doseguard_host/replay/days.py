"""The days of a replay: one to a row, their meals, and one period beside another."""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from doseguard.basics.units import DAY_S, HOUR_S, LOW_MGDL, MINUTE_S, comparable
from doseguard.recording import Series
from doseguard.recording.clock import utc
from doseguard_host.consensus import ENOUGH_DAYS, ENOUGH_SENSOR_PERCENT, Period, consensus
from doseguard_host.metrics import read_at
from doseguard_host.replay.lows import FOLLOWS_H
from doseguard_host.replay.result import Replay
from doseguard_host.report.figures import day_name
from doseguard_host.report.glucose import (
    TIME_OF_DAY,
    by_time_of_day,
    day_curve,
    glucose_chart,
    level,
)
from doseguard_host.report.timeline_view import link_to
from doseguard_host.report.wording import counted
from doseguard_models.document import Axis, Beside, Column, Note, Number, Section, Table, Tone

_MEALS = {"Morning": (5, 11), "Midday": (11, 16), "Evening": (16, 22), "Night": (22, 29)}
_ONE_MEAL_S = 45 * MINUTE_S
_LEAST_MEAL_G, _FEWEST_MEALS = 15.0, 3
_AFTER_H = np.arange(-0.5, 4.01, 0.25)
_AT_THE_MEAL = 2  # of `_AFTER_H`
_SHORTEST_PERIOD_DAYS = 2


def day_by_day(replay: Replay) -> Section:
    rows, units, (lows_s, _, _) = [], replay.profile.units, replay.lows.events
    for number in np.unique(replay.clock.local_s(replay.account.readings.time_s) // DAY_S):
        day = utc(number * DAY_S).date()
        start_s, end_s = Period(day, day).edges_s(replay.clock)
        account = replay.account.between(start_s, end_s)
        totals = account.totals()
        if glucose := totals.glucose:
            rows.append(
                {
                    "Day": link_to(day_name(day), start_s, end_s),
                    "Midnight to midnight": day_curve(account.readings, start_s, end_s),
                    "Sensor": 100 * min(totals.sensor_h * HOUR_S / (end_s - start_s), 1),
                    "In range": glucose.in_range_percent,
                    "Below": glucose.below_70_percent,
                    "Lows": int(np.sum((start_s <= lows_s) & (lows_s < end_s))),
                    "Mean": Number.glucose(glucose.mean_mgdl, units),
                    "Carbs": totals.carbs_g or None,
                    "Boluses": totals.bolus_u or None,
                    "Basal": totals.basal_u,
                    "Interventions": len(account.interventions),
                }
            )
    shown = {"Sensor": (0, "%"), "In range": (0, "%"), "Below": (1, "%"), "Carbs": (0, "g")}
    shown |= {"Boluses": (1, "U"), "Basal": (1, "U")}
    names = (name for name in rows[0] if any(row[name] is not None for row in rows))
    table = Table("", [Column(name, *shown.get(name, (0, ""))) for name in names], rows, 7)
    return Section("Day by day", table)


def meal_curves(replay: Replay) -> Section | None:
    readings, units = replay.account.readings, replay.profile.units
    meals = _meals(replay.account.carbs)
    mgdl = read_at(readings, meals.time_s[:, None] + _AFTER_H * HOUR_S, 35 * MINUTE_S)
    is_fair = (np.isnan(mgdl).mean(axis=1) <= 0.25) & (
        comparable(mgdl[:, _AT_THE_MEAL]) >= LOW_MGDL
    )
    hour = replay.clock.local_s(meals.time_s) % DAY_S / HOUR_S
    rows, charts, top_mgdl = [], [], float(np.percentile(readings.values, 99))
    for name, (first, last) in _MEALS.items():
        own = is_fair & ((hour - first) % 24 < last - first)
        if own.sum() < _FEWEST_MEALS:
            continue
        name = f"{name}, {first:02}:00 to {last % 24:02}:00"
        curves, after = mgdl[own], mgdl[own, _AT_THE_MEAL:]
        rise, follows = (
            np.nanmax(after, axis=1) - after[:, 0],
            replay.lows.low_follows(meals.time_s[own]),
        )
        rows.append(
            [
                name,
                len(curves),
                np.median(meals.values[own]),
                *(Number.glucose(np.median(each), units) for each in (after[:, 0], rise)),
                np.median(np.nanargmax(after, axis=1)) * 15,
                f"{follows.sum()} of {len(follows)}",
            ]
        )
        x = Axis(_AFTER_H[0], _AFTER_H[-1], [(h, f"{h} h") for h in range(5)])
        known = ~np.isnan(curves).all(axis=0)
        low, middle, high = np.nanpercentile(curves[:, known], [25, 50, 75], axis=0)
        chart = glucose_chart(x, units, f"Glucose after meals: {name}", top_mgdl, 130)
        chart.band(_AFTER_H[known], low, high, "teal", "Half of the meals")
        chart.line(_AFTER_H[known], middle, "ink", "Median")
        charts.append(Section(name, chart))
    if not rows:
        return None
    columns = "Meals", Column("Carbs", 0, "g"), "Before", "Rise", Column("Peak after", 0, "min")
    return Section(
        "After meals",
        Table("", ["Time of day", *columns, f"A low within {FOLLOWS_H} h"], rows),
        Beside(charts),
        intro=f"Medians of the four hours after each meal of {_LEAST_MEAL_G:g} g or more. Carbs "
        "that were eaten while low are left out, and a later meal may fall in those hours.",
    )


def _meals(carbs: Series) -> Series:
    """Entries that follow closely on each other are one meal."""
    firsts = np.flatnonzero(np.diff(carbs.time_s, prepend=-np.inf) > _ONE_MEAL_S)
    meals = Series(carbs.time_s[firsts], np.add.reduceat(carbs.values, firsts))
    return meals.take(meals.values >= _LEAST_MEAL_G)


def two_periods(replay: Replay, change: date | None) -> Section | None:
    """Before a day and from it on, or else the two halves."""
    whole, units, clock = replay.days, replay.profile.units, replay.clock
    if change is None and whole.days < 2 * _SHORTEST_PERIOD_DAYS:
        return None
    change = change or whole.first + timedelta(whole.days // 2)
    periods = Period(whole.first, change - timedelta(1)), Period(change, whole.last)
    parts = [replay.account.between(*period.edges_s(clock)) for period in periods]
    if not all(part.readings for part in parts):
        return None
    figures = [
        consensus(part.readings, clock, period, replay.now_s)
        | {"insulin": part.totals().daily_insulin_u}
        for part, period in zip(parts, periods, strict=True)
    ]
    names = [f"{a.day} {a:%b} to {b.day} {b:%b}" for a, b in periods]
    levels = [by_time_of_day(clock.local_s(p.readings.time_s), p.readings.values) for p in parts]
    top_mgdl = max(float(np.nan_to_num(each[1][3]).max()) for each in levels)
    chart = glucose_chart(TIME_OF_DAY, units, "Glucose by time of day in each period", top_mgdl)
    tones: tuple[Tone, Tone] = "grey", "blue"
    for name, tone, (time_s, (_, low, middle, high, _)) in zip(names, tones, levels, strict=True):
        chart.band(time_s, low, high, tone)
        chart.line(time_s, middle, tone, name)
    return Section(
        "Two periods compared",
        Beside(
            Table("", ["", *names, "Change"], _compared(figures, units)),
            Section("By time of day: the median, and half of the readings", chart),
        ),
        not all(each["enough_data"] for each in figures)
        and Note(
            f"A period needs {counted(ENOUGH_DAYS, 'day')} with {ENOUGH_SENSOR_PERCENT:.0f}% of "
            "their readings to be typical. One of these has less, so a change may be chance."
        ),
    )


def _compared(figures: list[dict[str, Any]], units: str) -> list[list[Any]]:
    share, mean = Number(None, 1, "%"), Number.glucose(1.0, units)
    shown = {
        "days": ("Days", Number(None, 0)),
        "sensor_percent": ("Sensor active", share),
        "in_range_percent": ("In range", share),
        "below_70_percent": (f"Below {level(70, units)}", share),
        "below_54_percent": (f"Below {level(54, units)}", share),
        "above_180_percent": (f"Above {level(180, units)}", share),
        "mean_mgdl": ("Mean", mean),
        "cv_percent": ("Variation (CV)", share),
        "lows_per_week": ("Lows a week", Number(None, 1)),
        "insulin": ("Insulin a day", Number(None, 1, "U")),
    }
    rows = []
    for key, (name, like) in shown.items():
        if all(each[key] is not None for each in figures):
            first, second = (each[key] * (like.value or 1) for each in figures)
            change = replace(like, value=second - first, signed=True, unit=like.unit.strip("%"))
            rows.append([name, like.of(first), like.of(second), change])
    return rows
