"""The insulin and carbs under a timeline's glucose."""

from __future__ import annotations

import numpy as np

from doseguard.recording import Recording, Series
from doseguard.recording.clock import utc
from doseguard.recording.series import Floats
from doseguard_host.report.axes import Axis
from doseguard_host.report.charts import Chart, Tone
from doseguard_host.report.markup import Html, join
from doseguard_host.report.timeline import Timeline

_SCHEDULE_STEP_S = 900
_LABELS_ACROSS = 16  # as many as fit on a phone


def insulin_chart(timeline: Timeline, actual: Recording, axis: Axis) -> Html:
    """Basal rates, then boluses and carbs, each as proposed and as delivered."""
    charts = [c for c in (_basal(timeline, actual, axis), _doses(timeline, actual, axis)) if c]
    keys = {name: style for chart in charts for name, style in chart.names.items()}
    for chart in charts:
        chart.names = keys if chart is charts[-1] else {}
    return join(chart.html() for chart in charts)


def _basal(timeline: Timeline, actual: Recording, axis: Axis) -> Chart | None:
    proposed, would = (
        Series.of(rates.time_s, rates.u_per_h)
        for rates in (timeline.proposed_rates, timeline.shadow_rates)
    )
    if not actual.basal and not proposed:
        return None
    end_s = min(axis.high, timeline.end_s)
    changes = [s.between(axis.low, end_s).time_s for s in (actual.basal, proposed, would)]
    quarters_s = np.arange(
        -(-axis.low // _SCHEDULE_STEP_S) * _SCHEDULE_STEP_S, end_s, _SCHEDULE_STEP_S
    )
    starts_s = np.unique(np.concatenate([[axis.low], quarters_s, *changes]))
    edges_s = np.r_[starts_s, max(end_s, starts_s[-1])]
    delivered = actual.basal.held_at(starts_s)
    delivered = np.where(np.isnan(delivered), _scheduled(timeline, starts_s), delivered)
    asked, instead = proposed.held_at(starts_s), would.held_at(starts_s)
    rates = Axis.fit(np.r_[delivered, asked, instead], "Basal, U/h", ticks=2)
    chart = Chart(axis, rates, "Basal insulin", 70)
    chart.steps(edges_s, asked, "amber", "Proposed", dashed=True)
    chart.steps(edges_s, delivered, "violet", "Delivered", filled=True)
    raises = any(episode.key.verdict.action == "raise" for episode in timeline.episodes)
    differs = (instead < delivered) | (raises & (instead > delivered))
    chart.steps(edges_s, np.where(differs, instead, np.nan), "red", "The guard would have set")
    return chart


def _scheduled(timeline: Timeline, times_s: Floats) -> Floats:
    profile = timeline.profile
    moments = (utc(time_s).astimezone(profile.timezone) for time_s in times_s.tolist())
    return np.array([profile.therapy.basal_u_per_h.at(60 * t.hour + t.minute) for t in moments])


def _doses(timeline: Timeline, actual: Recording, axis: Axis) -> Chart | None:
    given, carbs = (s.between(axis.low, axis.high) for s in (actual.boluses, actual.carbs))
    cut = [
        (change.time_s, asked_u, change.verdict.bolus_u, episode.shadow)
        for episode in timeline.episodes
        for change in episode.changes
        if axis.low <= change.time_s < axis.high
        and change.proposal
        and (asked_u := change.proposal.bolus_u or 0) > change.verdict.bolus_u
    ]
    if not given and not carbs and not cut:
        return None
    cut_s, asked, allowed, shadow = np.array(cut, dtype=np.float64).reshape(-1, 4).T
    units = Axis.fit(np.r_[given.values, asked, 1.0], "Bolus, U", ticks=2)
    # The top third is kept for the carbs.
    axis_u = Axis(0, units.high * 1.6, units.ticks, units.title)
    chart = Chart(axis, axis_u, "Boluses and carbs", 100)
    chart.stems(given.time_s, given.values, "violet", "Delivered")
    for in_shadow, name in ((0, "Bolus withheld"), (1, "The guard would have withheld")):
        rows = shadow == in_shadow
        chart.stems(cut_s[rows], asked[rows], "amber", name, base=allowed[rows])
    _label(chart, Series.of(np.r_[cut_s, given.time_s], np.r_[asked, given.values]), "violet", None)
    level = units.high * 1.35
    chart.dots(carbs.time_s, level, "green", "Carbs")
    _label(chart, carbs, "green", level)
    return chart


def _label(chart: Chart, amounts: Series, tone: Tone, level: float | None) -> None:
    """Label the largest amounts, and leave out those whose labels would touch them."""
    apart_s = (chart.x.high - chart.x.low) / _LABELS_ACROSS / (1 if level else 1.5)
    taken: list[float] = []
    for time_s, value in sorted(amounts.pairs(), key=lambda pair: -pair[1]):
        if value >= 0.5 and all(abs(time_s - other) >= apart_s for other in taken):
            taken.append(time_s)
            text = f"{value:.0f} g" if level else f"{round(value, 1):g}"
            chart.text(time_s, level or value, text, tone)
