"""Interventions and alerts in words: a line each, which opens to the reason and its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from doseguard.decision import Reason
from doseguard.flowpipe import Flowpipe
from doseguard.recording import Series
from doseguard.recording.clock import utc
from doseguard.units import HORIZON_STEPS, HOUR_S, MGDL_PER_MMOL, STEP_S, glucose_text
from doseguard_host.report.axes import Axis
from doseguard_host.report.charts import Chart, Tone
from doseguard_host.report.episodes import Change, Episode, action_of, dose_text, headline
from doseguard_host.report.glucose import glucose_chart
from doseguard_host.report.markup import Html, join, tag
from doseguard_host.report.page import badge, columns, table
from doseguard_host.report.timeline import Alert

READING_GAP_S = 20 * 60
_MAX_ROWS = 8
_ALERT_NAMES = {
    "hypo": "Low glucose",
    "hypo_predicted": "Low predicted",
    "hyper": "High glucose",
    "hyper_predicted": "High predicted",
    "glucose_stale": "No recent reading",
}
_GLUCOSE_SIGNALS = ("glucose", "eventual_glucose", "target")
_SUFFIXES = {"_u_per_h": "U/h", "_mgdl_per_u": "", "_u": "U", "_g": "g", "_min": "min"}


@dataclass(frozen=True)
class Explainer:
    zone: tzinfo
    units: str
    readings: Series

    def clock(self, time_s: float) -> str:
        return f"{utc(time_s).astimezone(self.zone):%H:%M}"

    def episode(self, episode: Episode, anchor: str, *, with_chart: bool) -> Html:
        changes, key = episode.changes, episode.key
        name, tone = action_of(episode)
        summary = join(
            tag("time", self._period(changes[0].time_s, changes[-1].time_s)),
            badge(name, tone),
            tag("span", tag("b", headline(episode)), " ", _first_text(key.verdict.reasons)),
        )
        reasons: dict[str, Reason] = {}
        for change in (key, *changes):
            for reason in change.verdict.reasons:
                reasons.setdefault(reason.code, reason)
        words = join(map(self._reason, reasons.values()), self._changes(changes))
        if with_chart and episode.forecast and key.glucose_mgdl is not None:
            words = columns(words, self._close_up(key.time_s, key.glucose_mgdl, episode.forecast))
        return _item(summary, words, anchor)

    def alert(self, alert: Alert) -> Html:
        summary = join(
            tag("time", self._period(alert.start_s, alert.end_s)),
            badge(alert_name(alert.code), alert_tone(alert.code)),
            tag("span", alert.reason.text if alert.reason else None),
        )
        return _item(summary, self._values(alert.reason or Reason(alert.code, "")), None)

    def _period(self, start_s: float, end_s: float) -> str:
        start, end = self.clock(start_s), self.clock(end_s)
        days = int((end_s - start_s) // (24 * HOUR_S))
        return f"{start} +{days} d" if days else start if start == end else f"{start}–{end}"

    def _reason(self, reason: Reason) -> Html:
        return join(tag("p", reason.text), self._values(reason))

    def _values(self, reason: Reason) -> Html:
        pairs = [self._value(key, value) for key, value in reason.values.items()]
        listed = (tag("li", name, " ", tag("b", text)) for name, text in pairs)
        return tag("ul", tag("li", tag("code", reason.code)), listed, class_="values")

    def _value(self, key: str, value: object) -> tuple[str, str]:
        """A key names its unit, so that the value can be shown in the reader's."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            return key.replace("_", " "), "–" if value is None else str(value)
        if key.endswith("_mgdl") or key in _GLUCOSE_SIGNALS:
            return key.removesuffix("_mgdl").replace("_", " "), glucose_text(value, self.units)
        suffix = next((suffix for suffix in _SUFFIXES if key.endswith(suffix)), "")
        unit = _SUFFIXES.get(suffix, "")
        if suffix == "_mgdl_per_u":
            value = value / MGDL_PER_MMOL if self.units == "mmol/L" else value
            unit = f"{self.units} per U"
        return key.removesuffix(suffix).replace("_", " "), f"{round(value, 2):g} {unit}".rstrip()

    def _changes(self, changes: Sequence[Change]) -> Html:
        rows = [
            (
                self.clock(change.time_s),
                _proposed(change),
                dose_text(
                    change.verdict.basal_u_per_h, change.verdict.minutes, change.verdict.bolus_u
                ),
                None
                if change.glucose_mgdl is None
                else glucose_text(change.glucose_mgdl, self.units),
                f"{change.iob_u:.1f} U",
            )
            for change in changes[:_MAX_ROWS]
        ]
        rest = len(changes) - len(rows)
        more = tag("p", f"and {rest} more like these", class_="muted") if rest else None
        return join(table(["Time", "Proposed", "Guard", "Glucose", "On board"], rows), more)

    def _close_up(self, time_s: float, glucose_mgdl: float, forecast: Flowpipe) -> Html:
        start_s, end_s = time_s - 1.5 * HOUR_S, time_s + HOUR_S
        near = self.readings.between(start_s, end_s + 1)
        top_mgdl = max(float(forecast.high.max()), float(near.values.max(initial=0)))
        axis = Axis.time(start_s, end_s, self.zone)
        chart = glucose_chart(axis, self.units, "The forecast at that moment", top_mgdl, 150)
        draw_flowpipe(chart, time_s, glucose_mgdl, forecast)
        chart.line(near.time_s, near.values, "ink", "Measured", gap=READING_GAP_S)
        return chart.html()


def draw_flowpipe(
    chart: Chart, time_s: float, glucose_mgdl: float, forecast: Flowpipe, name: str = "95% flowpipe"
) -> None:
    ahead_s = time_s + STEP_S * np.arange(HORIZON_STEPS + 1)
    low, mean, high = (np.r_[glucose_mgdl, v] for v in (forecast.low, forecast.mean, forecast.high))
    chart.band(ahead_s, low, high, "blue", name)
    chart.line(ahead_s, mean, "blue", "Forecast", dashed=True)


def alert_name(code: str) -> str:
    return _ALERT_NAMES.get(code) or code.replace("_", " ").capitalize()


def alert_tone(code: str) -> Tone:
    return "red" if "hypo" in code else "amber" if "hyper" in code else "grey"


def _item(summary: Html, body: Html, anchor: str | None) -> Html:
    # The id is on the body because a browser opens what a link leads into.
    return tag("details", tag("summary", summary), tag("div", body, id=anchor), class_="item")


def _first_text(reasons: Sequence[Reason]) -> str | None:
    return reasons[0].text if reasons else None


def _proposed(change: Change) -> str:
    asked = change.proposal
    return dose_text(asked.basal_u_per_h, asked.minutes, asked.bolus_u or 0) if asked else "nothing"
