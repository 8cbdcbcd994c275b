"""A person's account, as the overview, the timeline, the AGP report and the error grid."""

import time
from datetime import date
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from doseguard.basics.units import DAY_S
from doseguard.recording import Clock
from doseguard_host.errorgrid import watching
from doseguard_host.errorgrid.causes import likely_cause
from doseguard_host.errorgrid.grid import Grid, error_grid
from doseguard_host.errorgrid.plot import zones
from doseguard_host.metrics import READING_GAP_S
from doseguard_host.report.agp import agp_report
from doseguard_host.report.day_list import DayList
from doseguard_host.report.glucose import daily_profile
from doseguard_host.report.timeline import Forecasts
from doseguard_host.report.timeline_view import TimelineView, with_nights_s
from doseguard_host.server.context import Engine
from doseguard_host.server.store.history import History
from doseguard_host.server.web import tables
from doseguard_host.server.web.access import Person, Visitor
from doseguard_host.server.web.render import html, page
from doseguard_host.server.web.span import Days

router = APIRouter(prefix="/people/{person_id}")

_MAX_GRID_DAYS = 92
_MAX_WATCHED_DAYS = 31  # the loop watch takes about a second for each week
# The grid starts from a reading two hours before, and the loop watch must first know the person.
_GRID_LEAD_IN_S = 2 * DAY_S


@router.get("")
def overview(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        span = days.span(db, person, usual_days=14)
        account = span.history(db).account()
    readings, totals, units = account.readings, account.totals(), login.user.units
    local_s = Clock.of_zone(person.timezone, span.start_s, span.end_s).local_s(readings.time_s)
    return page(
        "overview",
        login,
        person=person,
        span=span,
        totals=totals,
        profile_chart=daily_profile(local_s, readings.values, units),
        days=tables.days(account, span, units),
        days_read=len(np.unique(local_s // DAY_S)),
    )


@router.get("/timeline")
def timeline(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        # With no day named, the day before the newest is shown too, so that last night is whole.
        span = days.span(db, person, usual_days=1 if days.to else 2)
        account = History(db, person, *with_nights_s(span.first, span.last, span.zone)).account()
    here = f"/people/{person.id}/timeline"

    def day_url(day: date) -> str:
        return f"{here}/day?to={day}"

    view = TimelineView(account, span.zone, login.user.units)
    drawn = view.served(span.first, span.last, time.time(), f"{here}/forecasts", day_url)
    totals = account.between(span.start_s, span.end_s).totals()
    return page("timeline", login, person=person, span=span, totals=totals, timeline=drawn)


@router.get("/timeline/day")
def timeline_day(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        span = days.exactly(db, person, usual_days=1, max_days=1)
        return html(DayList(span.history(db).account(), span.zone, login.user.units).html())


@router.get("/timeline/forecasts")
def forecasts(
    engine: Engine, person: Person, at: Annotated[int, Query(ge=-(2**40), le=2**40)] = 0
) -> dict[int, list[int]]:
    """Those made in the last minutes up to a moment."""
    found = Forecasts()
    with engine.connect() as db:
        for step in History(db, person, at - READING_GAP_S, at + 1).steps():
            found.add(step.decision)
    return dict(sorted(found.by_second.items()))


@router.get("/agp")
def agp(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        span = days.span(db, person, usual_days=14)
        account = span.history(db).account()
    drawn = agp_report(account, span.first, span.last, span.zone, login.user.units, time.time())
    return page("agp", login, person=person, span=span, agp=drawn)


@router.get("/errorgrid")
def errorgrid(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        span = days.span(db, person, usual_days=7, max_days=_MAX_GRID_DAYS)
        history = span.history(db, _GRID_LEAD_IN_S)
        account = history.account()
        profile = history.profile(account)
    recording = account.recording(person.timezone)
    whole = error_grid(recording)
    columns = whole.time_s, whole.specified_mgdl, whole.observed_mgdl, whole.appearance_g_per_h
    grid = Grid(*np.array(columns)[:, whole.time_s >= span.start_s])
    # With no insulin in the record, the watch would blame an estimate.
    watched = len(grid) and account.totals().basal_u is not None and span.days <= _MAX_WATCHED_DAYS
    alerts = watching.alerts(watching.findings(recording, profile)) if watched else []
    excursions = [(each, likely_cause(each, account, alerts)) for each in grid.excursions()]
    return page(
        "errorgrid",
        login,
        person=person,
        span=span,
        grid=grid,
        watched=watched,
        readings=len(account.readings.between(span.start_s, span.end_s)),
        zones=zones(grid, login.user.units),
        excursions=excursions,
        outside=tables.excursions(excursions, span, login.user.units),
        findings=[alert for alert in alerts if alert.end_s >= span.start_s],
    )
