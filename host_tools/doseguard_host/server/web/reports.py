"""Asking for a report on a range of time, and reading past ones. A dry run is such a report."""

import logging
import threading
import time
from collections import defaultdict
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Response

from doseguard.errors import InputError
from doseguard.monitors import Pack
from doseguard_host.account import Totals
from doseguard_host.report.settings import Period, settings_table
from doseguard_host.server import monitoring, needs
from doseguard_host.server.context import Engine
from doseguard_host.server.store import reports
from doseguard_host.server.store.history import device_profiles
from doseguard_host.server.story import story
from doseguard_host.server.web import drafts
from doseguard_host.server.web.access import Form, Id, Person, Visitor, found
from doseguard_host.server.web.policies import MAX_REPORT_DAYS, published_pack
from doseguard_host.server.web.render import download, page, redirect
from doseguard_host.server.web.span import AskedDays, Days, Span
from doseguard_host.validation import validated

router = APIRouter(prefix="/people/{person_id}/reports")

MAX_RUNNING = 4

log = logging.getLogger(__name__)


@router.get("")
def reports_page(engine: Engine, login: Visitor, person: Person, days: Days) -> Response:
    with engine.connect() as db:
        return page(
            "reports",
            login,
            person=person,
            span=days.span(db, person, usual_days=7, max_days=MAX_REPORT_DAYS),
            pack=published_pack(db, person),
            library=drafts.library(),
            reports=reports.listed(db, person),
        )


@router.post("")
def request_report(engine: Engine, login: Visitor, person: Person, form: Form) -> Response:
    """Either some of the published policies, or a draft."""
    draft = drafts.Draft.from_form(form)
    is_draft = bool(draft.library or draft.source.strip())
    if not (is_draft or form.texts("policy")):
        raise InputError("choose at least one policy")
    with engine.connect() as db:
        days = AskedDays(form.text("from"), form.text("to"))
        span = days.exactly(db, person, usual_days=7, max_days=MAX_REPORT_DAYS)
        pack = draft.pack() if is_draft else published_pack(db, person).select(form.texts("policy"))
    title = form.text("title").strip() or ("Dry run" if is_draft else "Published policies")
    with engine.begin() as db:
        if reports.running_count(db) >= MAX_RUNNING:
            raise HTTPException(429, "Other reports are being made. Try again in a minute.")
        report_id = reports.add(db, login.name, person, title, pack, (span.start_s, span.end_s))
    threading.Thread(target=_make, args=(engine, report_id, span, pack), daemon=True).start()
    return redirect(f"/people/{person.id}/reports/{report_id}", "The report has been asked for.")


@router.get("/{report_id}")
def report_page(engine: Engine, login: Visitor, person: Person, report_id: Id) -> Response:
    with engine.connect() as db:
        report = found(reports.get(db, person, report_id))
    result = report.result or {}
    periods = list(map(Period.from_json, result.get("periods", ())))
    return page(
        "report",
        login,
        person=person,
        report=report,
        totals=validated(Totals, result["totals"]) if result.get("totals") else None,
        doses=defaultdict(int, result),
        settings=periods and settings_table(periods, ZoneInfo(report.timezone), login.user.units),
    )


@router.get("/{report_id}/pack.json")
def report_pack(engine: Engine, person: Person, report_id: Id) -> Response:
    with engine.connect() as db:
        report = found(reports.get(db, person, report_id))
    return download(report.pack, f"report-{report.id}-policies.json", "application/json")


def _make(engine: sa.Engine, report_id: int, span: Span, pack: Pack) -> None:
    due_s = 0.0

    def show(done_share: float) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + 1
            with engine.begin() as db:
                reports.update(db, report_id, done_share=done_share)

    try:
        with engine.connect() as db:
            lead_in_s = needs.lead_in_s(pack)
            runs = story(span.history(db), lead_in_s)
            account, estimated = span.history(db).account(), not device_profiles(db, span.person)
        result = monitoring.monitor(pack, runs, account, show)
        result |= {"estimated": estimated, "lead_in_s": lead_in_s}
        outcome = {"state": "done", "result": result}
    except Exception as error:
        if not isinstance(error, InputError):
            log.exception("report %d failed", report_id)
        cause = str(error) if isinstance(error, InputError) else "see the host's log"
        outcome = {"state": "failed", "result": {"error": cause}}
    with engine.begin() as db:
        reports.update(db, report_id, **outcome)
