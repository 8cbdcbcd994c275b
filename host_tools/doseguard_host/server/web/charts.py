"""A person's glucose: the overview of months, the timeline of days, and the error grid."""

from collections import Counter
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from fastapi import APIRouter, Response

from doseguard.recording import Recording
from doseguard.units import DAY_S
from doseguard_host import report
from doseguard_host.errorgrid.grid import error_grid
from doseguard_host.errorgrid.plot import grid_chart, shares_table
from doseguard_host.metrics import glucose_metrics
from doseguard_host.server.context import Engine
from doseguard_host.server.store.digest import INTERVENTIONS
from doseguard_host.server.store.history import newest_data_s
from doseguard_host.server.web.access import Person, Visitor
from doseguard_host.server.web.render import page, redirect
from doseguard_host.server.web.span import From, choose_span

router = APIRouter(prefix="/people/{person_id}")

_MAX_TIMELINE_DAYS = 14
_EPOCH = date(1970, 1, 1)


@router.get("")
def overview(
    engine: Engine, login: Visitor, person: Person, first: From = "", to: str = ""
) -> Response:
    with engine.connect() as db:
        span = choose_span(db, person, first, to, usual_days=14, max_days=366)
        recording, interventions = span.history(db).overview()
    readings, units = recording.readings, login.user.units
    if not readings:
        return page("overview", login, person=person, span=span, metrics=None)
    actions = Counter(action for _, action in interventions)
    local_s = recording.clock.local_s(readings.time_s)
    return page(
        "overview",
        login,
        person=person,
        span=span,
        metrics=glucose_metrics(readings.values, readings.time_s),
        reading_count=len(readings),
        actions={action: actions[action] for action in INTERVENTIONS if actions[action]},
        range_bar=report.range_bar(readings.values, units),
        profile_chart=report.daily_profile(local_s, readings.values, units),
        days=_days(recording, [time_s for time_s, _ in interventions], units),
    )


def _days(
    recording: Recording, interventions_s: list[float], units: str
) -> list[dict[str, object]]:
    day_of_reading = recording.clock.local_s(recording.readings.time_s) // DAY_S
    acted = Counter((recording.clock.local_s(interventions_s) // DAY_S).tolist())
    rows: list[dict[str, object]] = []
    for day in np.unique(day_of_reading)[::-1].tolist():
        mgdl = recording.readings.values[day_of_reading == day]
        rows.append(
            {
                "date": _EPOCH + timedelta(day),
                "bar": report.range_bar(mgdl, units, with_legend=False),
                "mean_mgdl": mgdl.mean(),
                "lowest_mgdl": mgdl.min(),
                "interventions": acted[day],
            }
        )
    return rows


@router.get("/timeline")
def timeline(
    engine: Engine, login: Visitor, person: Person, first: From = "", to: str = ""
) -> Response:
    with engine.connect() as db:
        span = choose_span(db, person, first, to, usual_days=1, max_days=366)
        if span.days > _MAX_TIMELINE_DAYS:  # the overview has a row for each day, which opens it
            return redirect(f"/people/{person.id}{span.query}")
        history = span.history(db)
        if not (first or to):  # just after midnight, today alone would show nothing
            history = replace(history, start_s=newest_data_s(db, person) - DAY_S)
        profile, steps = history.story()
    drawn = report.render_timeline(report.Timeline(profile, steps), units=login.user.units)
    return page("timeline", login, person=person, span=span, timeline=drawn)


@router.get("/errorgrid")
def errorgrid(
    engine: Engine, login: Visitor, person: Person, first: From = "", to: str = ""
) -> Response:
    with engine.connect() as db:
        span = choose_span(db, person, first, to, usual_days=7, max_days=31)
        recording = span.history(db).recording()
    grid = error_grid(recording)
    drawn = grid_chart({"": grid}, login.user.units), shares_table(grid)
    return page(
        "errorgrid",
        login,
        person=person,
        span=span,
        grid=grid,
        zones=report.columns(*drawn) if len(grid) else None,
    )
