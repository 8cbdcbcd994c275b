"""The stretch of time that a page or a request is about, in the person's own zone."""

import time
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Query

from doseguard.errors import InputError
from doseguard_host.report.figures import midnight_s
from doseguard_host.report.wording import local
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.history import History, newest_data_s
from doseguard_host.study.plan import day_of
from doseguard_host.validation import BadField

MAX_DAYS = 366


@dataclass(frozen=True)
class Span:
    """Whole days, both ends included."""

    person: Row
    first: date
    last: date
    #: What was wrong with the days that were asked for, if these are others.
    problem: BadField | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.person.timezone)

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def query(self) -> str:
        return f"?from={self.first}&to={self.last}"

    @property
    def start_s(self) -> float:
        return midnight_s(self.first, self.zone)

    @property
    def end_s(self) -> float:
        return midnight_s(self.last + timedelta(1), self.zone)

    def moved(self, lengths: int) -> "Span":
        shift = timedelta(lengths * self.days)
        return Span(self.person, self.first + shift, self.last + shift)

    def lasting(self, days: int) -> "Span":
        return Span(self.person, self.last - timedelta(days - 1), self.last)

    def history(self, db: Connection, lead_in_s: float = 0.0) -> History:
        return History(db, self.person, self.start_s - lead_in_s, self.end_s)


@dataclass(frozen=True)
class AskedDays:
    """The two dates as typed. An open end is as near that of the person's data as can be."""

    first: Annotated[str, Query(alias="from")] = ""
    to: str = ""

    def span(self, db: Connection, person: Row, usual_days: int, max_days: int = MAX_DAYS) -> Span:
        """For a page, which shows the nearest days that it can, and says why beside the field."""
        problem, first, last = None, None, None
        try:
            last = _day(self.to, "to")
            first = _day(self.first, "from")
        except BadField as error:
            problem = error
        if last is None:
            last = local(newest_data_s(db, person) or time.time(), ZoneInfo(person.timezone)).date()
            if first:
                last = min(max(last, first), first + timedelta(max_days - 1))
        if first and first > last:
            problem, first = BadField("from", "the range ends before it begins", self.first), None
        span = Span(person, first or last - timedelta(usual_days - 1), last)
        if span.days > max_days:
            problem = BadField("from", f"choose at most {max_days} days here, not {span.days}")
            span = span.lasting(max_days)
        return replace(span, problem=problem)

    def exactly(self, db: Connection, person: Row, usual_days: int, max_days: int) -> Span:
        """For a change, which is made on the days that were asked for or not at all."""
        span = self.span(db, person, usual_days, max_days)
        if span.problem:
            raise span.problem
        return span


Days = Annotated[AskedDays, Depends()]


def _day(text: str, field: str) -> date | None:
    try:
        return day_of(text) if text else None
    except InputError as error:
        raise BadField(field, error.cause, text) from None
