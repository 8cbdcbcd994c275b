"""The timeline as HTML: glucose, insulin and interventions, a panel for each day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from doseguard.recording import Series
from doseguard.recording.clock import utc
from doseguard.recording.series import Floats
from doseguard.units import HIGH_MGDL, HOUR_S, LOW_MGDL, STEP_S
from doseguard_host.report.axes import Axis
from doseguard_host.report.charts import Chart, Tone
from doseguard_host.report.episodes import Episode, action_of, headline
from doseguard_host.report.explanations import (
    READING_GAP_S,
    Explainer,
    alert_tone,
    draw_flowpipe,
)
from doseguard_host.report.glucose import glucose_chart, sparkline
from doseguard_host.report.insulin_view import insulin_chart
from doseguard_host.report.markup import Html, join, tag
from doseguard_host.report.page import disclosure
from doseguard_host.report.timeline import RIBBON_STEP, Alert, Timeline

MAX_DAYS = 120
_ONE_PANEL_S = 36 * HOUR_S
_MAX_CLOSE_UPS = 100
_MAX_LISTED_A_DAY = 40
_ALERT_ROWS: tuple[tuple[Tone, str], ...] = (
    ("amber", "High alert"),
    ("red", "Low alert"),
    ("grey", "Other alert"),
)


def render_timeline(
    timeline: Timeline, *, units: str | None = None, without_guard: Series | None = None
) -> Html:
    """Up to 36 hours make one panel. Longer runs get one a day, for the last 120 days."""
    view = _View(timeline, units or timeline.profile.units, without_guard or Series())
    times = view.times_s()
    if not len(times):
        return tag("p", "Nothing has been recorded in this period.", class_="muted")
    if times[-1] - times[0] <= _ONE_PANEL_S:
        latest = timeline.latest_forecast
        end_s = max(times[-1] + STEP_S, latest[0] + HOUR_S if latest else times[0] + HOUR_S)
        return view.panel(view.period(float(times[0]), float(end_s)))
    zone = timeline.profile.timezone
    quarter_hours = np.unique(times // 900).tolist()
    dates = sorted({utc(900 * quarter).astimezone(zone).date() for quarter in quarter_hours})
    days = {day: view.day(day) for day in dates[-MAX_DAYS:]}
    busiest = max(
        reversed(days), key=lambda day: (bool(days[day].readings), len(days[day].major()))
    )
    omitted = len(dates) - len(days)
    return join(
        tag("p", f"The first {omitted} days are not drawn.", class_="muted") if omitted else None,
        (view.day_row(day, period, opened=day == busiest) for day, period in days.items()),
    )


@dataclass(frozen=True)
class _Period:
    axis: Axis
    readings: Series
    episodes: list[tuple[int, Episode]]
    alerts: list[Alert]

    def major(self) -> list[tuple[int, Episode]]:
        return [pair for pair in self.episodes if not pair[1].minor]


class _View:
    def __init__(self, timeline: Timeline, units: str, without_guard: Series) -> None:
        self._timeline, self._units, self._without_guard = timeline, units, without_guard
        self._zone = timeline.profile.timezone
        self._actual = timeline.log.recording()
        self._explainer = Explainer(self._zone, units, self._actual.readings)
        made_s, self._low, self._high = np.array(sorted(timeline.ribbon)).reshape(-1, 3).T
        self._ribbon_s = made_s + (RIBBON_STEP + 1) * STEP_S
        self._top_mgdl = float(np.r_[self._actual.readings.values, without_guard.values, 0].max())
        # Close-ups are the heavy part of a long report, so changed boluses get them first.
        by_weight = sorted(enumerate(timeline.episodes), key=lambda pair: -_weight(pair[1]))
        self._close_ups = {number for number, _ in by_weight[:_MAX_CLOSE_UPS]}

    def times_s(self) -> Floats:
        actual = self._actual
        starts_s = [episode.key.time_s for episode in self._timeline.episodes]
        series = (actual.readings, actual.boluses, actual.carbs)
        return np.unique(np.concatenate([starts_s, *(each.time_s for each in series)]))

    def day(self, day: date) -> _Period:
        midnight = datetime.combine(day, time(), self._zone)
        return self.period(midnight.timestamp(), (midnight + timedelta(days=1)).timestamp())

    def period(self, start_s: float, end_s: float) -> _Period:
        episodes = enumerate(self._timeline.episodes)
        return _Period(
            Axis.time(start_s, end_s, self._zone),
            self._actual.readings.between(start_s, end_s),
            [pair for pair in episodes if start_s <= pair[1].key.time_s < end_s],
            [a for a in self._timeline.alerts if a.start_s < end_s and a.end_s >= start_s],
        )

    def day_row(self, day: date, period: _Period, *, opened: bool) -> Html:
        mgdl = period.readings.values
        in_range = np.mean((mgdl >= LOW_MGDL) & (mgdl <= HIGH_MGDL)) if len(mgdl) else None
        summary = join(
            tag("b", f"{day:%a} {day.day} {day:%b %Y}"),
            sparkline(period.axis, period.readings.time_s, mgdl, READING_GAP_S),
            tag("span", "no readings" if in_range is None else f"{in_range:.0%} in range"),
            tag("span", _counted(len(period.episodes), "intervention"), class_="muted"),
        )
        body = tag("div", self.panel(period))
        return tag("details", tag("summary", summary), body, class_="day", open=opened)

    def panel(self, period: _Period) -> Html:
        glucose = self._glucose(period)
        insulin = insulin_chart(self._timeline, self._actual, period.axis)
        minor = [pair for pair in period.episodes if pair[1].minor]
        trims = disclosure(_counted(len(minor), "smaller change") + " of basal", self._list(minor))
        alerts = [self._explainer.alert(alert) for alert in period.alerts[:_MAX_LISTED_A_DAY]]
        listed = disclosure(_counted(len(period.alerts), "alert"), alerts, _rest(period.alerts))
        folded = trims if minor else None, listed if alerts else None
        return join(glucose.html(), insulin, self._list(period.major()), folded)

    def _list(self, episodes: Sequence[tuple[int, Episode]]) -> Html:
        items = (
            self._explainer.episode(episode, _anchor(number), with_chart=number in self._close_ups)
            for number, episode in episodes[:_MAX_LISTED_A_DAY]
        )
        return join(items, _rest(episodes))

    def _glucose(self, period: _Period) -> Chart:
        start_s, end_s = period.axis.low, period.axis.high
        chart = glucose_chart(period.axis, self._units, "Glucose", min(self._top_mgdl, 400), 270)
        shown = slice(*np.searchsorted(self._ribbon_s, [start_s, end_s]))
        ribbon = self._ribbon_s[shown], self._low[shown], self._high[shown]
        name = "95% flowpipe, from 30 minutes before"
        if (latest := self._timeline.latest_forecast) and start_s <= latest[0] <= end_s - HOUR_S:
            ribbon = ribbon[0], np.where(ribbon[0] <= latest[0], ribbon[1], np.nan), ribbon[2]
            draw_flowpipe(chart, *latest, name=name)
        chart.band(*ribbon, "blue", name, gap=READING_GAP_S)
        self._draw_alerts(chart, period.alerts)
        other = self._without_guard.between(start_s, end_s)
        chart.line(other.time_s, other.values, "red", "Without the guard", dashed=True)
        label = "With the guard" if other else "Glucose"
        chart.line(period.readings.time_s, period.readings.values, "ink", label, gap=READING_GAP_S)
        for number, episode in period.major()[:_MAX_LISTED_A_DAY]:
            key, (action, tone) = episode.key, action_of(episode)
            tooltip = f"{self._explainer.clock(key.time_s)} {action}. {headline(episode)}"
            # With no trusted reading it sits at the top, where it cannot be taken for a low.
            chart.marker(
                key.time_s, key.glucose_mgdl or chart.y.high, tone, tooltip, _anchor(number)
            )
            chart.names[action] = f"dots {tone}"
        return chart

    def _draw_alerts(self, chart: Chart, alerts: Sequence[Alert]) -> None:
        top, depth = chart.y.high, (chart.y.high - chart.y.low) / 50
        for row, (tone, name) in enumerate(_ALERT_ROWS):
            spans = [(a.start_s, a.end_s) for a in alerts if alert_tone(a.code) == tone]
            start_s, end_s = np.array(spans).reshape(-1, 2).T
            wide_s, foot = np.maximum(end_s - start_s, STEP_S), top - depth * (row + 1)
            chart.bars(start_s + wide_s / 2, foot + depth, tone, name, width=wide_s, base=foot)


def _weight(episode: Episode) -> float:
    if episode.minor:
        return 0.0
    asked_u = sum(change.proposal.bolus_u or 0 for change in episode.changes if change.proposal)
    return (
        abs(asked_u - sum(c.verdict.bolus_u for c in episode.changes)) + len(episode.changes) / 50
    )


def _anchor(number: int) -> str:
    return f"intervention-{number + 1}"


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def _rest(items: Sequence[object]) -> Html | None:
    rest = len(items) - _MAX_LISTED_A_DAY
    return tag("p", f"and {rest} more", class_="muted") if rest > 0 else None
