"""Text as rows and cells, whatever the separator."""

from __future__ import annotations

import csv
import io
import re
import statistics
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

from doseguard.errors import InputError
from doseguard_host.importers.draft import Draft

MAX_COLUMNS = 200
MAX_ROWS = 2_000_000
HEADER_SEARCH_ROWS = 60
# A comma comes last so that it loses a tie: it may be a decimal mark.
_SEPARATORS = "\t;|,"

Row = list[str]
# For each role, its position in an export and how its English name begins.
Layout = Mapping[str, tuple[int | None, str]]


@dataclass(frozen=True)
class Table:
    """The rows that hold anything, each with the line of the file where it starts."""

    rows: list[Row]
    lines: list[int]
    separator: str
    ends_mid_line: bool

    def find_header(self, is_header: Callable[[Row], bool]) -> int | None:
        return next((i for i, r in enumerate(self.rows[:HEADER_SEARCH_ROWS]) if is_header(r)), None)


@dataclass(frozen=True)
class Columns:
    """The rows under one header, by column. Cells are stripped."""

    names: Row
    cells: list[Sequence[str]]
    lines: list[int]

    def where(self, keep: Sequence[bool]) -> Columns:
        if all(keep):
            return self
        cells: list[Sequence[str]] = [list(compress(column, keep)) for column in self.cells]
        return Columns(self.names, cells, list(compress(self.lines, keep)))

    def by_role(self, place: Mapping[str, int], layout: Layout) -> dict[str, Sequence[str]]:
        """Each column of a layout; one that the file lacks is empty."""
        empty = [""] * len(self.lines)
        return {role: self.cells[place[role]] if role in place else empty for role in layout}


def locate(names: Row, layout: Layout) -> dict[str, int]:
    """Find columns by their English names or, if those are translated, by position."""
    plain = [words(name[:80]) for name in names]
    named = {
        role: index
        for role, (_, start) in layout.items()
        for index, name in reversed(list(enumerate(plain)))
        if re.match(start, name)
    }
    fixed = {role: at for role, (at, _) in layout.items() if at is not None and at < len(names)}
    return named if "glucose" in named or not fixed else fixed


def words(text: str) -> str:
    """A name without case, accents or punctuation: `Basal (U/h)` gives `basal u h`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


@lru_cache(maxsize=1024)
def keyword(text: str) -> str:
    """`words` for a value that repeats down a column, such as a kind of event."""
    return words(text[:80])


def split_table(text: str, source: str) -> Table:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS:,} lines: split the file by time", source)
    separator = _find_separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS and "".join(row[MAX_COLUMNS:]).strip():
                raise InputError(f"more than {MAX_COLUMNS} columns", source, line)
            if reader.line_num > line:
                _refuse_runaway_quote(row, separator, source, line)
            if "".join(row).strip() and not row[0].startswith("```"):
                del row[MAX_COLUMNS:]
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"not a table ({error}): is a quote left open?", source, line) from None
    return Table(rows, lines, separator, ends_mid_line=not text.endswith("\n"))


def columns_under(table: Table, header: int, draft: Draft, end: int | None = None) -> Columns:
    """Rows after the header, less those whose cells cannot be matched to its names."""
    names = [name.strip() for name in table.rows[header]]
    rows, lines = table.rows[header + 1 : end], table.lines[header + 1 : end]
    widths = {len(row) for row in rows}
    if widths - {len(names)}:
        usual = statistics.mode(len(row) for row in rows)
        if table.ends_mid_line and end is None and len(rows[-1]) < min(usual, len(names)):
            draft.unreadable("last line that is cut short", lines[-1])
            rows, lines = rows[:-1], lines[:-1]
        if usual > len(names) and table.separator == "," and _may_hold_decimal_commas(rows):
            usual = len(names)
        fitting = [(r, n) for r, n in zip(rows, lines, strict=True) if _fits(r, len(names), usual)]
        for line in sorted(set(lines) - {n for _, n in fitting}):
            draft.unreadable("row with more cells than the header (a decimal comma?)", line)
        rows = [(row + [""] * len(names))[: len(names)] for row, _ in fitting]
        lines = [line for _, line in fitting]
    cells: list[Sequence[str]] = [
        list(map(str.strip, cells)) if any(cells) else cells for cells in zip(*rows, strict=True)
    ]
    return Columns(names, cells or [[] for _ in names], lines)


def _fits(row: Row, width: int, usual_width: int) -> bool:
    # An unquoted decimal comma shifts every later cell, even when the last of them is empty.
    return len(row) <= width or (len(row) == usual_width and not "".join(row[width:]).strip())


def _may_hold_decimal_commas(rows: list[Row]) -> bool:
    texts = [",".join(row) for row in rows[:200]]
    has_points = any(re.search(r",\d+\.\d+,", text) for text in texts)
    return not has_points and all(re.search(r",\d+,\d+,", text) for text in texts)


def _refuse_runaway_quote(row: Row, separator: str, source: str, line: int) -> None:
    """A note may span lines, but one that holds whole rows has swallowed them."""
    row_like = re.compile(rf"\d:\d\d.*{re.escape(separator)}")
    if any(row_like.search(part[:500]) for cell in row for part in cell.split("\n")[1:]):
        raise InputError("a quote opens here and is not closed on its line", source, line)


def _find_separator(text: str) -> str:
    sample = [line[:4000] for line in text[:200_000].split("\n")[:400] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample] or [""]
    return max(
        _SEPARATORS, key=lambda mark: statistics.median_high(line.count(mark) for line in unquoted)
    )
