"""A replay's HTML report."""

from __future__ import annotations

from typing import Any

from doseguard.recording.clock import utc
from doseguard.units import DAY_S, glucose_text
from doseguard_host.replay import words
from doseguard_host.replay.comparison import Comparison
from doseguard_host.replay.run import Replay
from doseguard_host.report import (
    Html,
    Timeline,
    columns,
    daily_profile,
    join,
    page,
    range_bar,
    render_timeline,
    section,
    table,
    tag,
    tile,
    tiles,
)
from doseguard_host.report.explanations import alert_name

_PROFILE_NEEDS_S = 3 * DAY_S
_SHADOW = (
    "The guard only watched: every dose was given as recorded. Open an intervention to see why the "
    "guard would have stepped in, what it forecast, and what really followed."
)
_ACTED = (
    "Open an intervention to see why the guard stepped in, what it forecast, and what followed."
)


def replay_page(replay: Replay, timeline: Timeline) -> Html:
    figures, units = replay.to_json(), replay.profile.units
    span = f"{figures['first'][:10]} to {figures['last'][:10]}, " if figures["readings"] else ""
    return page(
        f"Replay of {replay.recording.name}",
        _headline(figures, units, words.would_have(replay)),
        _comparison(replay.comparison) if replay.comparison else None,
        _glucose(replay),
        section(
            "Timeline",
            render_timeline(timeline, units=units),
            intro=_SHADOW if words.would_have(replay) else _ACTED,
        ),
        section("How the guard did", columns(_forecasts(figures, units), _activity(replay))),
        section("Settings and data", columns(_settings(replay), _provenance(replay))),
        subtitle=f"{span}{figures['readings']:,} readings. {words.settings_source(replay)}",
    )


def _headline(figures: dict[str, Any], units: str, hypothetical: bool) -> Html:
    glucose, hypo, boluses = (figures[name] for name in ("glucose", "hypo", "boluses"))
    error, unchanged = (
        words.error_text(figures["forecast"][name], units)
        for name in ("rmse_30", "persistence_rmse_30")
    )
    lead = hypo["median_lead_min"]
    return tiles(
        tile(
            "Time in range",
            glucose and f"{glucose['in_range_percent']:.0f}%",
            glucose and f"mean {glucose_text(figures['mean_mgdl'], units)}",
            "green",
        ),
        tile(
            "Lows foreseen",
            f"{hypo['caught']} of {hypo['events']}" if hypo["events"] else "no lows",
            lead and f"a median of {lead:.0f} min ahead",
        ),
        tile("False low alerts", f"{hypo['false_alerts_per_day']:.1f}", "a day"),
        tile("30-minute error", error, error and f"{units}; {unchanged} assuming no change"),
        tile(
            "Boluses it would reduce" if hypothetical else "Boluses reduced",
            f"{boluses['would_reduce']} of {boluses['seen']}" if boluses["seen"] else None,
            boluses["would_reduce"] and words.withheld(boluses),
        ),
    )


def _comparison(comparison: Comparison) -> Html:
    rows = [
        (f"{each.recorded.t:%Y-%m-%d %H:%M}", each.seq, *each.in_words())
        for each in comparison.differences()
    ]
    listed = table(["Time", "Record", "Recorded", "Replayed", "Why"], rows)
    opening = f"{len(rows)} of them" if len(rows) < comparison.counts.total() else "Each of them"
    return section(
        "Verification" if comparison.exact else "What would have changed",
        tag("details", tag("summary", opening), listed, open=len(rows) <= 12) if rows else None,
        intro=comparison.headline(),
    )


def _glucose(replay: Replay) -> Html | None:
    zone = replay.profile.timezone
    readings = replay.recording.in_zone(zone.key).readings
    if not readings:
        return None
    blocks = [range_bar(readings.values, replay.profile.units)]
    if readings.time_s[-1] - readings.time_s[0] >= _PROFILE_NEEDS_S:
        moments = (utc(time_s).astimezone(zone) for time_s in readings.time_s.tolist())
        of_day_s = [3600 * t.hour + 60 * t.minute for t in moments]
        blocks.append(daily_profile(of_day_s, readings.values, replay.profile.units))
    return section("Glucose", blocks)


def _forecasts(figures: dict[str, Any], units: str) -> Html:
    forecast = figures["forecast"]
    if forecast["coverage_95"] is None:
        return tag("p", "There are too few readings to score a forecast.", class_="muted")
    rows = [
        (name, *(words.error_text(forecast[f"{key}_{minutes}"], units) for minutes in (30, 60)))
        for name, key in (
            ("The guard's forecast", "rmse"),
            ("Assuming no change", "persistence_rmse"),
        )
    ]
    return join(
        table([f"RMSE, {units}", "30 min", "60 min"], rows),
        tag(
            "p",
            f"Of the readings that followed {forecast['made']:,} forecasts, "
            f"{forecast['coverage_95']:.1%} lay inside the 95% flowpipe. "
            f"Lows of 15 minutes or more: {words.lows(figures['hypo'])}.",
            class_="muted",
        ),
    )


def _activity(replay: Replay) -> Html:
    tally = replay.tally
    acted = [(a, tag("code", code), n) for (a, code), n in tally.interventions.most_common()]
    alerts = [(alert_name(code), count) for code, count in tally.alerts.most_common()]
    return join(
        table(["Intervention", "First reason", "Times"], acted) if acted else None,
        table(["Alert", "Times"], alerts) if alerts else None,
    )


def _settings(replay: Replay) -> Html:
    return table(["Setting", replay.profile_source.capitalize()], words.settings(replay.profile))


def _provenance(replay: Replay) -> Html:
    recording = replay.recording
    rows = [(skipped.reason, skipped.where, skipped.count) for skipped in recording.skipped]
    nothing = tag("p", "No row was left out.", class_="muted")
    return join(
        table(["Left out", "First at", "Rows"], rows) if rows else nothing,
        (tag("p", note, class_="muted") for note in recording.notes),
    )
