"""Text as rows and cells, whatever the separator."""

from __future__ import annotations

import csv
import io
import re
import statistics
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress, islice
from typing import Any

import numpy as np

from doseguard.errors import InputError, shown
from doseguard_host.importers.draft import Draft

MAX_COLUMNS = 200
MAX_ROWS = 2_000_000
HEADER_SEARCH_ROWS = 60
# A comma comes last so that it loses a tie: it may be a decimal mark.
_SEPARATORS = "\t;|,"
FOOTER = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\b|#|--", re.IGNORECASE)

Row = list[str]


@dataclass(frozen=True)
class Table:
    """The rows that hold anything, each with the line of the file where it starts."""

    rows: list[Row]
    lines: list[int]
    separator: str
    ends_mid_line: bool

    def find_header(self, is_header: Callable[[Row], bool]) -> int | None:
        return next((i for i, r in enumerate(self.rows[:HEADER_SEARCH_ROWS]) if is_header(r)), None)

    def likely_header(self) -> int:
        """The first row that is as full as the usual one, which a title is not."""
        filled = [sum(map(bool, row)) for row in self.rows[:HEADER_SEARCH_ROWS]]
        usual = statistics.median_high(filled)
        return next(index for index, count in enumerate(filled) if count >= usual)


@dataclass(frozen=True)
class Columns:
    """The rows under one header, by column. Cells are stripped."""

    names: Row
    cells: list[Sequence[str]]
    lines: Sequence[int]
    line: int  # of the header

    def where(self, keep: Sequence[bool]) -> Columns:
        if all(keep):
            return self
        cells: list[Sequence[str]] = [list(compress(column, keep)) for column in self.cells]
        return replace(self, cells=cells, lines=list(compress(self.lines, keep)))


def listed(names: Iterable[str]) -> str:
    """Columns' names for a message."""
    quoted = [shown(name.strip()) for name in islice(names, 31)]
    return ", ".join(quoted[:30]) + ", …" * (len(quoted) > 30)


def words(text: str) -> str:
    """A name without case, accents or punctuation: `Basal (U/h)` gives `basal u h`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


@lru_cache(maxsize=1024)
def keyword(text: str) -> str:
    """`words` for a value that repeats down a column, such as a kind of event."""
    return words(text[:80])


def split_table(text: str, source: str, separator: str | None = None, line: int = 1) -> Table:
    """A block of a longer file comes with that file's separator, and the number of its line."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS:,} lines: split the file by time", source)
    separator = separator or _find_separator(text)
    table = table_of(_csv_rows(text, separator, source, line), source)
    return replace(table, separator=separator, ends_mid_line=not text.endswith("\n"))


def table_of(numbered_rows: Iterable[tuple[int, Row]], source: str) -> Table:
    rows, lines = [], []
    for line, row in numbered_rows:
        if len(row) > MAX_COLUMNS and "".join(row[MAX_COLUMNS:]).strip():
            raise InputError(f"more than {MAX_COLUMNS} columns", source, line)
        if "".join(row).strip() and not row[0].startswith("```"):
            del row[MAX_COLUMNS:]
            rows.append(row)
            lines.append(line)
    return Table(rows, lines, "\t", ends_mid_line=False)


def _csv_rows(text: str, separator: str, source: str, first: int) -> Iterator[tuple[int, Row]]:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), first
    try:
        for row in reader:
            if first + reader.line_num > line + 1:
                _refuse_runaway_quote(row, separator, source, line)
            yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"not a table ({error}): is a quote left open?", source, line) from None


def regular_columns(
    text: str,
    names: Row,
    separator: str,
    line: int,
    numeric: Mapping[int, Callable[[str], int] | None],
) -> Columns | None:
    """A block whose every line is one full row, several times as fast as `split_table` has it.

    Cells are not stripped. A `numeric` column is an array, by its converter if it has one.
    None for any other block.
    """
    rows = text.split("\n")[:-1]
    if not rows[0] or "#" in text or ('"' in text and (' "' in text or text.count('"') % 2)):
        return None
    types = {index: np.int32 if convert else np.float64 for index, convert in numeric.items()}
    kinds = [("", types.get(index, object)) for index in range(len(names))]
    converters: Any = {index: convert for index, convert in numeric.items() if convert}
    try:
        read = np.loadtxt(
            rows, kinds, None, separator, converters, quotechar='"', ndmin=1, encoding=None
        )
    except ValueError:
        return None
    cells: Any = [
        read[f"f{i}"] if i in numeric else read[f"f{i}"].tolist() for i in range(len(names))
    ]
    lines = range(line, line + len(rows))
    return Columns(names, cells, lines, line) if len(read) == len(rows) else None


def sections(table: Table, is_header: Callable[[Row], bool], draft: Draft) -> Iterator[Columns]:
    """The columns under each header of a file that holds several tables."""
    headers = [index for index, row in enumerate(table.rows) if is_header(row)]
    for header, end in zip(headers, [*headers[1:], None], strict=True):
        yield data_rows(columns_under(table, header, draft, end))


def data_rows(columns: Columns) -> Columns:
    """Without rules, comments, totals, a row of units, or the header again."""
    keep = [not FOOTER.match(cell) for cell in columns.cells[0]]
    for index, cell in enumerate(columns.cells[0]):
        if not cell[:1].isdigit() and (index == 0 or cell == columns.names[0]):
            row = [column[index] for column in columns.cells]
            keep[index] &= row != columns.names and any(c[:1].isdigit() for c in row)
    return columns.where(keep)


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
    return Columns(names, cells or [[] for _ in names], lines, table.lines[header])


def _fits(row: Row, width: int, usual_width: int) -> bool:
    # An unquoted decimal comma shifts every later cell, even when the last of them is empty.
    return len(row) <= width or (len(row) == usual_width and not "".join(row[width:]).strip())


def _may_hold_decimal_commas(rows: list[Row]) -> bool:
    texts = [",".join(row) for row in rows[:200]]
    has_points = any(re.search(r",\d+\.\d+,", text) for text in texts)
    return not has_points and all(re.search(r",\d+,\d+,", text) for text in texts)


def _refuse_runaway_quote(row: Row, separator: str, source: str, line: int) -> None:
    """A note may span lines, but one that holds whole rows has swallowed them."""
    row_like = re.compile(rf"(\d:\d\d.*|^[\d.]+){re.escape(separator)}")
    if any(row_like.search(part[:500]) for cell in row for part in cell.split("\n")[1:]):
        raise InputError("a quote opens here and is not closed on its line", source, line)


def _find_separator(text: str) -> str:
    sample = [line[:4000] for line in text[:200_000].split("\n")[:400] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample] or [""]
    return max(
        _SEPARATORS, key=lambda mark: statistics.median_high(line.count(mark) for line in unquoted)
    )
