"""A block of a trace's rows, and which of a file's columns go into it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.errors import InputError
from doseguard.monitors.automaton import symbol_key
from doseguard.monitors.scans import Floats, Integers
from doseguard.recording import Series
from doseguard.recording.clock import utc
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.numbers import unit_in
from doseguard_host.importers.table import words

TIME, EVENT, EXERCISING = "time", "event", "exercising"
NO_EVENT = -1
GLUCOSE_COLUMNS = ("glucose", "glucose_lo", "glucose_hi")
_TIME_NAME = re.compile(r"time( ?stamp)?|date ?time|t")
_GLUCOSE_UNIT = re.compile(r"(?<=^glucose) (mg ?(per )?dl|mmol( ?(per )?l)?)\b")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")


class StrictDraft(Draft):
    """Importers leave a damaged cell out. A check must not, as it might hide a violation."""

    def unreadable(self, reason: str, place: int, text: str = "") -> None:
        raise self.error(f"a {reason}" + (f": {text[:40]!r}" if text else ""), place)


@dataclass(frozen=True)
class Rows:
    times: Floats
    """Bare numbers, or seconds since 1970 where `stamped`."""
    stamped: bool
    lines: Integers
    """Where each row is in its file, or 0."""
    offsets_s: Floats
    """From UTC, or NaN where none was written."""
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """NaN where a cell is empty."""
    events: NDArray[np.int32] | None = None
    """Indices into `symbols`, or NO_EVENT."""
    symbols: Sequence[str] = ()
    names: Sequence[str] = ()
    """All of the file's columns, wanted or not."""

    def __len__(self) -> int:
        return len(self.times)

    def take(self, which: Any) -> "Rows":
        return replace(
            self,
            times=self.times[which],
            lines=self.lines[which],
            offsets_s=self.offsets_s[which],
            columns={name: values[which] for name, values in self.columns.items()},
            events=None if self.events is None else self.events[which],
        )

    def time(self, row: int) -> float | str:
        """A row's time as the file has it."""
        time, offset_s = float(self.times[row]), float(self.offsets_s[row])
        if not self.stamped:
            return int(time) if time.is_integer() else time
        if np.isnan(offset_s):
            return utc(time).replace(tzinfo=None).isoformat()
        return utc(time).astimezone(timezone(timedelta(seconds=offset_s))).isoformat()


def joined(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    columns = {
        name: np.concatenate([b.columns.get(name, np.full(len(b), np.nan)) for b in blocks])
        for name in dict.fromkeys(name for block in blocks for name in block.columns)
    }
    symbols: dict[str, int] = {}
    events = []
    for block in blocks:
        codes = [symbols.setdefault(symbol, len(symbols)) for symbol in block.symbols]
        own = np.full(len(block), NO_EVENT) if block.events is None else block.events
        events.append(np.array([*codes, NO_EVENT], dtype=np.int32)[own])
    return Rows(
        np.concatenate([block.times for block in blocks]),
        blocks[0].stamped,
        np.concatenate([block.lines for block in blocks]),
        np.concatenate([block.offsets_s for block in blocks]),
        columns,
        None if all(block.events is None for block in blocks) else np.concatenate(events),
        list(symbols),
        list(dict.fromkeys(name for block in blocks for name in block.names)),
    )


class SymbolCodes(dict[str, int]):
    """Gives each cell the index of its symbol, or NO_EVENT."""

    def __init__(self) -> None:
        self.symbols: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        named, symbols = symbol_key(cell).strip("_"), self.symbols
        self[cell] = symbols.setdefault(cell.strip(), len(symbols)) if named else NO_EVENT
        return self[cell]


def coded(cells: Sequence[str]) -> tuple[NDArray[np.int32], list[str]]:
    codes = SymbolCodes()
    return np.fromiter(map(codes.__getitem__, cells), np.int32, len(cells)), list(codes.symbols)


def exercising_at(spans_s: Sequence[tuple[float, float]], times_s: Floats) -> Floats:
    """`spans_s` has the start and end of each exercise. A new one replaces any that is running."""
    exercise = Series.of([start for start, _ in spans_s], [end for _, end in spans_s])
    return (times_s < exercise.held_at(times_s)).astype(np.float64)


def is_time_name(name: str) -> bool:
    """`Time (s)` is one. Clarity's `Timestamp (YYYY-MM-DDThh:mm:ss)` is left to its importer."""
    plain = words(_BRACKETED.sub("", name[:100]))
    return bool(_TIME_NAME.fullmatch(plain)) and "yyyy" not in name.casefold()


class Column(NamedTuple):
    position: int
    factor: float = 1.0


@dataclass(frozen=True)
class Wanted:
    """The columns that some policy reads. Other columns may hold anything."""

    signals: Collection[str]
    events: bool
    glucose_unit: str | None = None
    """What glucose columns hold, whatever their names say."""

    def locate(self, names: Sequence[str]) -> dict[str, Column]:
        """By wanted name, in the file's order. An exact name wins over a looser spelling."""
        keys = [_key(name) for name in names]
        times = [i for i, name in enumerate(names) if is_time_name(name)]
        found = {}
        if times:
            found[TIME] = Column(min(times, key=lambda i: (keys[i] != TIME, keys[i] == "t")))
        for wanted in (*self.signals, *[EVENT] * self.events):
            exact = [i for i, name in enumerate(names) if name == wanted]
            matches = exact or [i for i, key in enumerate(keys) if key == _key(wanted)]
            if len(matches) > 1:
                both = " and ".join(repr(names[i]) for i in matches[:2])
                raise InputError(f"the columns {both} could both be {wanted}; rename one")
            if matches and wanted != TIME:
                found[wanted] = Column(matches[0], self._factor(names[matches[0]], wanted))
        if len(times) > 1 and keys.count(TIME) > 1:
            raise InputError("two columns are named time; remove one")
        return dict(sorted(found.items(), key=lambda item: item[1].position))

    def _factor(self, name: str, wanted: str) -> float:
        if _key(name) not in GLUCOSE_COLUMNS:
            return 1.0
        given, asked = (
            MGDL_PER_MMOL if unit == "mmol/L" else 1.0
            for unit in (self.glucose_unit or unit_in(name), unit_in(wanted))
        )
        return given / asked


def _key(name: str) -> str:
    plain = words(_BRACKETED.sub("", name[:100]))
    return _GLUCOSE_UNIT.sub("", plain).replace(" ", "_")
