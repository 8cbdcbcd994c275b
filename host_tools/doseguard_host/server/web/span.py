"""The stretch of time that a page or a request is about, in the person's own zone."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Query

from doseguard.errors import InputError, shown
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.history import History, newest_data_s
from doseguard_host.server.web.render import local_time

From = Annotated[str, Query(alias="from")]


@dataclass(frozen=True)
class Span:
    """Whole days, both ends included."""

    person: Row
    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def query(self) -> str:
        return f"?from={self.first}&to={self.last}"

    @property
    def start_s(self) -> float:
        return self._midnight_s(self.first)

    @property
    def end_s(self) -> float:
        return self._midnight_s(self.last + timedelta(1))

    def moved(self, lengths: int) -> "Span":
        shift = timedelta(lengths * self.days)
        return Span(self.person, self.first + shift, self.last + shift)

    def lasting(self, days: int) -> "Span":
        return Span(self.person, self.last - timedelta(days - 1), self.last)

    def history(self, db: Connection) -> History:
        return History(db, self.person, self.start_s, self.end_s)

    def _midnight_s(self, day: date) -> float:
        return datetime.combine(
            day, datetime.min.time(), ZoneInfo(self.person.timezone)
        ).timestamp()


def choose_span(
    db: Connection, person: Row, first: str, last: str, *, usual_days: int, max_days: int
) -> Span:
    """An end that is left open is that of the person's data."""
    last_day = _day(last) if last else local_time(newest_data_s(db, person), person.timezone).date()
    span = Span(person, _day(first) if first else last_day - timedelta(usual_days - 1), last_day)
    if span.days < 1:
        raise InputError("the range ends before it begins")
    if span.days > max_days:
        raise InputError(f"choose at most {max_days} days here, not {span.days}")
    return span


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1900 <= day.year <= 9000:
        raise InputError(f"{shown(text)} is not a date such as 2026-03-01")
    return day
