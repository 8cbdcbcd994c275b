"""Text as rows and cells, whatever the separator."""

from __future__ import annotations

import csv
import re
import statistics
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress, islice, zip_longest
from operator import itemgetter, not_
from typing import Any, overload

import numpy as np

from doseguard.errors import InputError, shown
from doseguard_host.importers.draft import Draft

MAX_COLUMNS = 200
MAX_ROWS = 2_000_000
HEADER_SEARCH_ROWS = 60
# A comma comes last so that it loses a tie: it may be a decimal mark.
_SEPARATORS = "\t;|,"
FOOTER = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\b|#|--", re.IGNORECASE)
_BETWEEN_CELLS = "\0"  # which no text holds
_ROWS_AT_ONCE = 20_000

Row = list[str]


class Rows(Sequence[Row]):
    """Each row is kept as one text, in a sixth of the memory that its cells would take."""

    def __init__(self, packed: list[str]) -> None:
        self.packed = packed

    def __len__(self) -> int:
        return len(self.packed)

    def __iter__(self) -> Iterator[Row]:
        return (row.split(_BETWEEN_CELLS) for row in self.packed)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Rows: ...
    def __getitem__(self, index: int | slice) -> Row | Rows:
        if isinstance(index, slice):
            return Rows(self.packed[index])
        return self.packed[index].split(_BETWEEN_CELLS)


@dataclass(frozen=True)
class Table:
    """The rows that hold anything, each with the line of the file where it starts."""

    rows: Rows
    lines: list[int]
    separator: str
    ends_mid_line: bool

    def find_header(self, is_header: Callable[[Row], bool]) -> int | None:
        return next((i for i, r in enumerate(self.rows[:HEADER_SEARCH_ROWS]) if is_header(r)), None)

    def headed(self, names: Row, first: int, line: int) -> Table:
        """The rows from `first` on, under another header, which counts as being on `line`."""
        rows = Rows([_BETWEEN_CELLS.join(names), *self.rows.packed[first:]])
        return replace(self, rows=rows, lines=[line, *self.lines[first:]])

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

    def keys(self, positions: Iterable[int]) -> list[tuple[int, int]]:
        """These columns as the audit names them."""
        return [(self.line, position) for position in positions]

    def where(self, keep: Sequence[bool]) -> Columns:
        if all(keep):
            return self
        distinct = {id(column): column for column in self.cells}
        kept = {key: list(compress(column, keep)) for key, column in distinct.items()}
        cells: list[Sequence[str]] = [kept[id(column)] for column in self.cells]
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
    """`words` for a heading, or a value that repeats down a column, such as a kind of event."""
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
            rows.append(_BETWEEN_CELLS.join(row[:MAX_COLUMNS]))
            lines.append(line)
    return Table(Rows(rows), lines, "\t", ends_mid_line=False)


def _csv_rows(text: str, separator: str, source: str, first: int) -> Iterator[tuple[int, Row]]:
    lines = map(itemgetter(0), re.finditer(r".*\n|.+", text))
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), first
    try:
        for row in reader:
            if first + reader.line_num > line + 1:
                _refuse_runaway_quote(row, separator, source, line)
            yield line, row
            line = first + reader.line_num
    except csv.Error:
        raise InputError(
            "not a table, as a cell never ends: is a quote left open?", source, line
        ) from None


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
    widths = [row.count(_BETWEEN_CELLS) + 1 for row in rows.packed]
    if set(widths) - {len(names)}:
        usual = statistics.mode(widths)
        if table.ends_mid_line and end is None and widths[-1] < min(usual, len(names)):
            draft.unreadable("last line that is cut short", lines[-1])
            rows, lines = rows[:-1], lines[:-1]
        if usual > len(names) and table.separator == "," and _may_hold_decimal_commas(rows):
            usual = len(names)
        fitting = [_fits(row, len(names), usual) for row in rows]
        for line in compress(lines, map(not_, fitting)):
            draft.unreadable("row with more cells than the header (a decimal comma?)", line)
        rows, lines = Rows(list(compress(rows.packed, fitting))), list(compress(lines, fitting))
    columns = Columns(names, _by_column(rows, len(names)), lines, table.lines[header])
    draft.audit.see_columns(columns.line, names, columns.cells, lines)
    return columns


def _by_column(rows: Rows, width: int) -> list[Sequence[str]]:
    """Equal cells share one text, and empty columns one list."""
    filled: dict[int, list[str]] = {}
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        block = zip_longest(*rows[start : start + _ROWS_AT_ONCE], fillvalue="")
        for index, cells in enumerate(islice(block, width)):
            if any(cells):
                column = filled.setdefault(index, [])
                stripped = {cell: cell.strip() for cell in set(cells)}
                column += [""] * (start - len(column))
                column += map(stripped.__getitem__, cells)
    for column in filled.values():
        column += [""] * (len(rows) - len(column))
    empty = [""] * len(rows)
    return [filled.get(index, empty) for index in range(width)]


def _fits(row: Row, width: int, usual_width: int) -> bool:
    # An unquoted decimal comma shifts every later cell, even when the last of them is empty.
    return len(row) <= width or (len(row) == usual_width and not "".join(row[width:]).strip())


def _may_hold_decimal_commas(rows: Rows) -> bool:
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
