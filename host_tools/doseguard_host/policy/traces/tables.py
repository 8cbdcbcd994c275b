"""Traces as CSV, with any separator."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from doseguard.errors import InputError
from doseguard_host.importers.table import Row, Table, columns_under, split_table, words
from doseguard_host.policy.traces.blocks import block_text
from doseguard_host.policy.traces.cells import is_timestamp, rows_from_cells
from doseguard_host.policy.traces.fields import Fields, Irregular
from doseguard_host.policy.traces.rows import TIME, Rows, StrictDraft, Wanted, is_time_name

_HEAD_LINES = 400
_WRAPPING = re.compile(rb'( *"?).*?("? *)')
_NOT_DATA = re.compile(r"#|```|(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)


def _is_header(row: Row) -> bool:
    return any(map(is_time_name, row))


class CsvReader:
    def __init__(self, table: Table, header: int, wanted: Wanted, draft: StrictDraft) -> None:
        self._names = [name.strip() for name in table.rows[header]]
        self._header_line, self._separator = table.lines[header], table.separator
        self._draft = draft
        self._stamped: bool | None = None
        try:
            self._columns = wanted.locate(self._names)
        except InputError as error:
            raise draft.error(error.cause, self._header_line) from None
        for row in table.rows[header + 1 :]:
            cell = "".join(row[self._columns[TIME].position :][:1]).strip()
            if self._stamped is None and any(map(str.isdigit, cell)) and self._is_data(row):
                self._stamped = is_timestamp(cell)

    @classmethod
    def for_start(cls, block: bytes, wanted: Wanted, draft: StrictDraft) -> "CsvReader | None":
        """None unless the file has a header with a time column, which holds the date too."""
        head = b"\n".join(block.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]) + b"\n"
        table = split_table(block_text(head, draft.source, 1), draft.source)
        header = table.find_header(lambda row: _is_header(row) and len(row) > 1)
        header = table.find_header(_is_header) if header is None else header
        if header is None:
            return None
        plain = [words(name) for name in table.rows[header]]
        if "date" in plain and len(table.rows) > header + 1:
            first = dict(zip(plain, table.rows[-1], strict=False)).get(TIME, "")
            if not first or re.fullmatch(r"\s*\d{1,2}:\d\d(:\d\d)?\s*([ap]m)?\s*", first, re.I):
                return None
        return cls(table, header, wanted, draft)

    def rows(self, first_line: int, block: bytes) -> Rows | None:
        if first_line <= self._header_line:
            block = block.split(b"\n", self._header_line - first_line + 1)[-1]
            first_line = self._header_line + 1
        if not block.strip():
            return None
        with suppress(Irregular):
            return self._quickly(first_line, block)
        return self._generally(first_line, block)

    def _quickly(self, first_line: int, block: bytes) -> Rows:
        cells = block[: block.index(b"\n")].split(self._separator.encode())
        matches = [_WRAPPING.fullmatch(cell) for cell in cells]
        wrappings = [(match[1], match[2]) for match in matches if match]
        paired = all(before.count(b'"') == after.count(b'"') for before, after in wrappings)
        if len(wrappings) != len(self._names) or not paired or b"#" in block:
            raise Irregular
        fields = Fields(block, self._separator, wrappings)
        return fields.rows(self._columns, bool(self._stamped), first_line, self._names)

    def _is_data(self, row: Row) -> bool:
        """Not a comment, a total, or the header again where files were joined."""
        time = "".join(row[self._columns[TIME].position :][:1]).strip()
        if time[:1].isdigit() and not row[0].startswith("#"):
            return True
        again = [words(cell) for cell in row] == [words(name) for name in self._names]
        return not (again or _NOT_DATA.match(row[0].strip()) or _NOT_DATA.match(time))

    def _split(self, first_line: int, block: bytes) -> Iterator[tuple[int, Row]]:
        text, line = block_text(block, self._draft.source, first_line), first_line
        reader = csv.reader(io.StringIO(text), delimiter=self._separator, skipinitialspace=True)
        try:
            for row in reader:
                following = first_line + reader.line_num
                # A note may span lines, but one that holds whole rows has swallowed them.
                later = "".join(row).split("\n")[1:] if following > line + 1 else []
                if any(part.count(self._separator) >= len(self._names) - 1 for part in later):
                    raise csv.Error
                if "".join(row).strip():
                    yield line, row
                line = following
        except csv.Error:
            raise self._draft.error("a quote opens here and is not closed", line) from None

    def _generally(self, first_line: int, block: bytes) -> Rows | None:
        found = [(line, row) for line, row in self._split(first_line, block) if self._is_data(row)]
        if found and found[0][0] == self._header_line + 1 and self._is_units(found[0][1]):
            del found[0]
        if not found:
            return None
        rows = [self._names, *(row for _, row in found)]
        lines = [self._header_line, *(line for line, _ in found)]
        table = columns_under(Table(rows, lines, self._separator, False), 0, self._draft)
        cells = {name: table.cells[column.position] for name, column in self._columns.items()}
        stamped, commas = bool(self._stamped), self._separator == ","
        block_rows = rows_from_cells(
            cells, self._columns, table.lines, stamped, self._draft, commas
        )
        return replace(block_rows, names=self._names)

    @staticmethod
    def _is_units(row: Row) -> bool:
        """A row of units under the header. One in mmol/L would change what the numbers mean."""
        text = "".join(row)
        return not re.search(r"\d|mmol|(high|low|normal)\b", text, re.IGNORECASE)
