"""Tables that hold a service's records: Nightscout's CSV and Tidepool's workbook."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

from doseguard_host.importers.documents import Document
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.numbers import Quantity, parse_number
from doseguard_host.importers.table import Columns, Row, Table, columns_under, data_rows, words

# Nightscout writes its entries in this order, and with no header.
_ENTRY_FIELDS = ["dateString", "date", "sgv", "direction", "device"]
_MILLISECONDS = re.compile(r"1\d{12}")
_DIRECTION = re.compile(r"flat|(double|single|fortyfive)(up|down)|none|not computable", re.I)
# The headings that are not their field's name with spaces put in.
_TIDEPOOL_FIELDS = {
    "zulu time": "time",
    "tidepool data type": "type",
    "tidepool wizard type": "type",
    "duration mins": "duration",
}


def table_documents(table: Table, draft: Draft) -> list[Document] | None:
    """None if the table is of another kind."""
    if (header := table.find_header(_is_treatments)) is not None:
        columns = data_rows(columns_under(table, header, draft))
        return list(_documents(columns, columns.names))
    if (header := table.find_header(_is_tidepool)) is not None:
        return _tidepool(columns_under(table, header, draft))
    first = table.find_header(_is_entry)
    if first is None or any(sum(map(bool, row)) > 2 for row in table.rows[:first]):  # a header
        return None
    fields = _ENTRY_FIELDS + [""] * (len(table.rows[first]) - len(_ENTRY_FIELDS))
    rows, lines = [fields, *table.rows[first:]], [0, *table.lines[first:]]
    headed = Table(rows, lines, table.separator, table.ends_mid_line)
    documents = list(_documents(data_rows(columns_under(headed, 0, draft)), fields))
    for document in documents:
        if not _MILLISECONDS.fullmatch(document.text("date")):  # A spreadsheet has rounded it.
            document.fields.pop("date", None)
        document.fields.setdefault("type", "sgv" if "sgv" in document.fields else "mbg")
    return documents


def _is_entry(row: Row) -> bool:
    if not (3 <= len(row) <= 6 and re.search(r"\d:\d\d", row[0][:80])):
        return False
    direction = "".join(row[3:4]).strip()
    return bool(_MILLISECONDS.fullmatch(row[1].strip()) or _DIRECTION.fullmatch(direction))


def _is_treatments(row: Row) -> bool:
    return {"eventType", "created_at"} <= {name.strip() for name in row}


def _is_tidepool(row: Row) -> bool:
    names = {words(name[:80]) for name in row}
    return "zulu time" in names and any(name.startswith("tidepool") for name in names)


def _documents(columns: Columns, fields: Row) -> Iterator[Document]:
    for line, *row in zip(columns.lines, *columns.cells, strict=True):
        yield Document(line, {f: _value(cell) for f, cell in zip(fields, row, strict=True) if cell})


def _value(cell: str) -> Any:
    if cell.isascii() and cell.isdigit() and len(cell) < 15:
        return int(cell)
    number = parse_number(cell, Quantity("value", {})) if cell.count(".") < 2 else None
    if number is not None and not math.isnan(number):
        return number
    return {"true": True, "false": False}.get(cell.lower(), cell)


def _tidepool(columns: Columns) -> list[Document]:
    plain = [words(name[:80]) for name in columns.names]
    camel = [name[:1] + name.title().replace(" ", "")[1:] for name in plain]
    fields = [_TIDEPOOL_FIELDS.get(name, other) for name, other in zip(plain, camel, strict=True)]
    documents = list(_documents(columns, fields))
    for record in (document.fields for document in documents):
        if "duration mins" in plain and isinstance(record.get("duration"), int | float):
            record["duration"] *= 60_000
        record.setdefault("nutrition", {"carbohydrate": {"net": _first(record, "carb", "net")}})
        record.setdefault("dose", {"total": _first(record, "dose", "total")})
        record.setdefault("formulation", {"simple": {"actingType": _first(record, "acting")}})
    return documents


def _first(record: dict[str, Any], *parts: str) -> Any:
    """A nested field, which the workbook has as a column of its own."""
    return next((v for name, v in record.items() if all(p in name.lower() for p in parts)), None)
