"""The Study page: who needs attention, and the tables of `doseguard study`, with downloads."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Request, Response

from doseguard.basics.units import (
    HIGH_MGDL,
    LOW_MGDL,
    URGENT_LOW_MGDL,
    VERY_HIGH_MGDL,
    glucose_text,
)
from doseguard.errors import InputError, suggestion
from doseguard.recording import Series
from doseguard_host.consensus import ENOUGH_SENSOR_PERCENT, elapsed_s, missed_goals
from doseguard_host.metrics import GlucoseMetrics, glucose_metrics, seconds_covered
from doseguard_host.report import range_bar
from doseguard_host.report.wording import alert_name, alert_tone
from doseguard_host.server.context import Engine
from doseguard_host.server.store import audit, devices, people
from doseguard_host.server.store.database import Connection
from doseguard_host.server.store.history import studied
from doseguard_host.server.web.access import Login, Visitor
from doseguard_host.server.web.cards import Card, card_of
from doseguard_host.server.web.render import ago, download, page
from doseguard_host.server.web.span import Days, Span
from doseguard_host.study.plan import Dates, Plan
from doseguard_host.study.tables import Study
from doseguard_host.validation import BadField
from doseguard_models.document import Block, Column, Link, Table, Tone, join, rendered, tag

router = APIRouter()

#: The tables take a moment for each person, and must not hold up the list of who needs attention.
_MOST_UNASKED = 20
_COLUMNS = "Person", "Needs attention for", "Ranges", Column("In range", 1, "%"), "Days"
_FILES: dict[str, tuple[Callable[[Study], Block], str]] = {
    "people.csv": (Study.data, "text/csv"),
    "log.csv": (Study.log, "text/csv"),
    "cohort.tex": (Study.for_a_paper, "application/x-tex"),
    "study.json": (Study.document, "application/json"),
    "study.html": (Study.document, "text/html"),
}


class Concern(NamedTuple):
    """These sort the gravest first, and among equals the furthest from its goal."""

    rank: int
    margin: float
    words: str
    tone: Tone


@dataclass(frozen=True)
class Participant:
    span: Span
    readings: Series
    cards: list[Card]
    units: str

    @cached_property
    def glucose(self) -> GlucoseMetrics | None:
        readings = self.readings
        return glucose_metrics(readings.values, readings.time_s) if readings else None

    @cached_property
    def concerns(self) -> list[Concern]:
        return sorted({*self._of_devices(), *self._of_days()})

    def cells(self) -> list[Any]:
        span = self.span
        badges = [(tag("span", c.words, class_=f"badge {c.tone}"), " ") for c in self.concerns]
        return [
            Link(span.person.name, f"/people/{span.person.id}{span.query}"),
            join(badges or tag("span", "nothing", class_="muted")),
            range_bar(self.glucose, self.units, with_legend=False),
            self.glucose and self.glucose.in_range_percent,
            f"{span.first} to {span.last}",
        ]

    def _of_devices(self) -> Iterator[Concern]:
        for card in self.cards:
            device = card.device
            if card.level == "low" and card.glucose_mgdl:
                now = glucose_text(card.glucose_mgdl, self.units)
                yield Concern(0, card.glucose_mgdl, f"Low now: {now}", "red")
            for code in card.alerts if card.is_current else ():
                tone = alert_tone(code)
                yield Concern(1, tone != "red", f"Alert: {alert_name(code).lower()}", tone)
            if device.refusal:
                yield Concern(2, 0, f"{device.name}: upload refused", "red")
            elif not card.is_current:
                heard = f"last heard {ago(card.time_s)}" if card.time_s else "never heard from"
                yield Concern(3, 0, f"{device.name}: {heard}", "amber")

    def _of_days(self) -> Iterator[Concern]:
        if (glucose := self.glucose) is None:
            yield Concern(9, 0, "No readings", "grey")
            return
        very_low, low, out_of_range, high, very_high = missed_goals(vars(glucose)).values()
        shares: list[tuple[int, bool, float, str, float, Tone]] = [
            (4, very_low, glucose.below_54_percent, "below", URGENT_LOW_MGDL, "red"),
            (5, low, glucose.below_70_percent, "below", LOW_MGDL, "red"),
            (6, very_high, glucose.above_250_percent, "above", VERY_HIGH_MGDL, "amber"),
            (7, high or out_of_range, glucose.above_180_percent, "above", HIGH_MGDL, "amber"),
        ]
        for rank, missed, percent, side, mgdl, tone in shares:
            if missed and percent:
                words = f"{percent:.1f}% {side} {glucose_text(mgdl, self.units)}"
                yield Concern(rank, -percent, words, tone)
        span_s = elapsed_s(self.span.start_s, self.span.end_s, time.time())
        active = 100 * float(seconds_covered(self.readings.time_s).sum()) / span_s
        if active < ENOUGH_SENSOR_PERCENT:
            yield Concern(8, active, f"Sensor active for only {active:.0f}%", "grey")


@dataclass(frozen=True)
class _Asked:
    days: Days
    periods: str = ""
    only_enough: bool = False

    def spans(self, db: Connection, login: Login) -> list[Span]:
        return [self.days.span(db, each, usual_days=14) for each in people.visible(db, login.user)]

    def study(self, db: Connection, spans: list[Span], units: str, with_log: bool) -> Study:
        """With periods, an open end is that of all a person's data, and not of their 14 days."""
        everyone = []
        for span in spans:
            first = span.first if self.days.first or not self.periods else None
            last = span.last if self.days.to or not self.periods else None
            plan = Plan.of(Dates(first, last), self.periods, with_log)
            everyone.append(studied(db, span.person, plan, time.time()))
        return Study(everyone, units, self.only_enough)


Asked = Annotated[_Asked, Depends()]


@router.get("/study")
def study(engine: Engine, login: Visitor, asked: Asked, request: Request) -> Response:
    cards, units, sections = defaultdict(list), login.user.units, []
    with engine.connect() as db:
        for state in devices.states(db, people.seen_by(login.user)):
            if state.device.token_hash:
                cards[state.device.person_id].append(card_of(state))
        spans = asked.spans(db, login)
        problem = next((span.problem for span in spans if span.problem), None)
        attended = [
            Participant(s, s.history(db).readings(), cards[s.person.id], units) for s in spans
        ]
        try:
            if spans and (request.url.query or len(spans) <= _MOST_UNASKED):
                sections = list(filter(None, asked.study(db, spans, units, False).sections()))
        except InputError as error:
            problem = BadField("periods", error.cause)
    attended.sort(key=lambda each: (not each.concerns, [c[:2] for c in each.concerns[:1]]))
    return page(
        "study",
        login,
        400 if problem else 200,
        asked=asked,
        query=request.url.query,
        problem=problem,
        attention=Table("", _COLUMNS, (each.cells() for each in attended)),
        sections=sections,
    )


@router.get("/study/download")
def study_file(engine: Engine, login: Visitor, asked: Asked, file: str = "people.csv") -> Response:
    if file not in _FILES:
        raise InputError(f"there is no such download; {suggestion(file, _FILES)}")
    make, media_type = _FILES[file]
    with engine.connect() as db:
        if not (spans := asked.spans(db, login)):
            raise InputError("there is nobody here for you to see yet")
        if problem := next((span.problem for span in spans if span.problem), None):
            raise problem
        tables = asked.study(db, spans, login.user.units, with_log=make is Study.log)
    with engine.begin() as db:
        audit.record(db, login.name, "exported", f"the study's {file}")
    return download(rendered(make(tables), Path(file).suffix), file, media_type)
