"""Which days of each person a study or a replay is about."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from doseguard.errors import InputError, shown
from doseguard.recording import Clock
from doseguard_host.consensus import Period

WHOLE = "all"
MAX_PERIODS = 400
_DAY = r"\d{4}-\d\d-\d\d|[1-9]\d{0,3}"
_NAMED = re.compile(rf"(\w[\w -]{{0,39}}?) *= *({_DAY}) *\.\. *({_DAY})")
#: A date, or a day's number, where the first of the person's days is 1.
Day = date | int


class Dates(NamedTuple):
    """Whole days of the person's clock, both ends included. An end may be left open."""

    first: date | None = None
    last: date | None = None

    @staticmethod
    def of_flags(*typed: str | None) -> "Dates":
        first, last = (day_of(text) if text else None for text in typed)
        if first and last and first > last:
            raise InputError("--to is before --from")
        return Dates(first, last)

    def edges_s(self, clock: Clock) -> tuple[float, float]:
        return Period(self.first or date.min, self.last or date.max).edges_s(clock)

    def closed_by(self, recorded: Period) -> Period:
        """An open end is that of the person's own readings."""
        first = self.first or min(recorded.first, self.last or date.max)
        return Period(first, self.last or max(recorded.last, first))


ALL_DAYS = Dates()


@dataclass(frozen=True)
class Plan:
    dates: Dates = ALL_DAYS
    #: The length in days of equal periods.
    every: int = 0
    named: tuple[tuple[str, Day, Day], ...] = ()
    #: Keep each alert and intervention, which adds up over a cohort. Adverse events always are.
    with_log: bool = False

    @staticmethod
    def of(dates: Dates, periods: str, with_log: bool = False) -> "Plan":
        """`periods` is a number of days, or as in "baseline=1..14, treatment=15..90"."""
        if re.fullmatch(r"[1-9]\d{0,3}", periods.strip()):
            return Plan(dates, int(periods), (), with_log)
        named = tuple(_named(part.strip()) for part in periods.split(",") if part.strip())
        names = [WHOLE, *(name for name, _, _ in named)]
        if len(set(names)) < len(names) or len(named) > MAX_PERIODS:
            cause = f"give up to {MAX_PERIODS} periods, each with a name of its own"
            raise InputError(f"{cause}, which cannot be {WHOLE!r}")
        return Plan(dates, 0, named, with_log)

    def periods(self, whole: Period) -> Iterator[tuple[str, Period]]:
        """A named period keeps its length, so that one who left early shows as short of data."""

        def dated(day: Day) -> date:
            return day if isinstance(day, date) else whole.first + timedelta(day - 1)

        for name, first, last in self.named:
            yield name, Period(dated(first), dated(last))
        starts = range(1, whole.days + 1, self.every) if self.every else ()
        if len(starts) > MAX_PERIODS:
            raise InputError(f"{whole.first} to {whole.last} makes over {MAX_PERIODS} periods")
        for start in starts:
            end = start + self.every - 1
            yield f"days {start} to {end}", Period(dated(start), min(dated(end), whole.last))


def day_of(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        day = date.min
    if not 1900 <= day.year <= 9000:
        raise InputError(f"{shown(text)} is not a date such as 2026-03-01")
    return day


def _named(text: str) -> tuple[str, Day, Day]:
    found = _NAMED.fullmatch(text)
    if not found or ("-" in found[2]) != ("-" in found[3]):
        examples = "baseline=1..14 or spring=2026-03-01..2026-05-31"
        raise InputError(f"{shown(text)} is not a number of days, nor a period such as {examples}")
    first, last = sorted(ends := [day_of(e) if "-" in e else int(e) for e in found.group(2, 3)])
    if ends != [first, last]:
        raise InputError(f"the period {shown(found[1])} ends before it begins")
    return found[1], first, last
