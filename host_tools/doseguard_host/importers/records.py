"""Tables that hold a service's records: Nightscout's CSV, and Tidepool's workbook and tables."""

import math
import re
from dataclasses import replace
from functools import lru_cache
from typing import Any

from doseguard_host.importers.documents import Document
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.numbers import Quantity, parse_number
from doseguard_host.importers.table import (
    Columns,
    Row,
    Table,
    columns_under,
    data_rows,
    keyword,
)
from doseguard_host.importers.tidepool import is_tidepool

# Nightscout writes its entries in this order, and with no header.
_ENTRY_FIELDS = ["dateString", "date", "sgv", "direction", "device"]
_MILLISECONDS = re.compile(r"1\d{12}")
_DIRECTION = re.compile(r"flat|(double|single|fortyfive)(up|down)|none|not computable", re.I)
# Tidepool's fields, by their headings without case or spaces.
_TIDEPOOL_FIELDS = {
    name.lower(): name
    for name in (
        *("time", "deviceTime", "timezoneOffset", "timezone", "id", "deviceId", "uploadId", "type"),
        *("subType", "units", "value", "annotations", "deliveryType", "deliveryContext", "rate"),
        *("duration", "normal", "extended", "bolus", "carbInput", "carbUnits", "primeTarget"),
        *("nutrition", "dose", "formulation", "activeSchedule"),
    )
}
_TIDEPOOL_FIELDS |= {"zulutime": "time", "durationmins": "duration"}
_TIDEPOOL_FIELDS |= {"tidepooldatatype": "type", "tidepoolwizardtype": "type"}
_GROUPED = re.compile(r"\d{1,3}([., ]\d{3})+")
_NESTED = {
    "carb.*net": "nutrition.carbohydrate.net",
    "dose.*total": "dose.total",
    "acting": "formulation.simple.actingType",
}


def table_documents(table: Table, draft: Draft) -> list[Document] | None:
    """None if the table is of another kind."""
    if (header := table.find_header(_is_treatments)) is not None:
        columns = data_rows(columns_under(table, header, draft))
        return _documents(columns, columns.names, draft)
    header = table.find_header(_is_tidepool)
    if header is not None and _has_tidepools_types(table, header):
        return _tidepool(data_rows(columns_under(table, header, draft)), draft)
    first = table.find_header(_is_entry)
    if first is None or any(sum(map(bool, row)) > 2 for row in table.rows[:first]):  # a header
        return None
    fields = _ENTRY_FIELDS + [""] * (len(table.rows[first]) - len(_ENTRY_FIELDS))
    headed = table.headed(fields, first, table.lines[first] - 1)
    documents = _documents(data_rows(columns_under(headed, 0, draft)), fields, draft)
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


def _tidepool_field(heading: str) -> str:
    return _TIDEPOOL_FIELDS.get(keyword(heading).replace(" ", ""), heading.strip())


def _is_tidepool(row: Row) -> bool:
    fields = set(map(_tidepool_field, row))
    typical = {"deviceTime", "timezoneOffset", "uploadId", "deviceId", "est.localTime"}
    named = any(name.lower().startswith("tidepool") for name in row)
    return {"time", "type"} <= fields and (named or bool(fields & typical))


def _has_tidepools_types(table: Table, header: int) -> bool:
    names, rows = list(map(_tidepool_field, table.rows[header])), table.rows[header + 1 :][:1000]
    found = (is_tidepool(Document(0, dict(zip(names, row, strict=False)))) for row in rows)
    return not rows or any(found)


def _documents(columns: Columns, fields: Row, draft: Draft) -> list[Document]:
    # The columns are audited as the records' fields.
    draft.audit.restate(columns.keys(range(len(fields))))
    return [
        Document(line, {f: _value(cell) for f, cell in zip(fields, row, strict=True) if cell})
        for line, *row in zip(columns.lines, *columns.cells, strict=True)
    ]


@lru_cache(maxsize=4096)
def _value(cell: str) -> Any:
    if cell.isascii() and cell.isdigit() and len(cell) < 15:
        return int(cell)
    is_time = cell.count(".") > 1 or ":" in cell
    number = None if is_time else parse_number(cell, Quantity("value", {}))
    if number is not None and not math.isnan(number):
        return number
    return {"true": True, "false": False}.get(cell.lower(), cell)


def _tidepool(columns: Columns, draft: Draft) -> list[Document]:
    fields, cells = list(map(_tidepool_field, columns.names)), list(columns.cells)
    at = fields.index("duration") if "duration" in fields else None
    in_minutes = at is not None and "min" in columns.names[at].lower()
    if at is not None and not in_minutes:  # Milliseconds have no fraction, so 300,000 is grouped.
        cells[at] = [re.sub(r"\D", "", c) if _GROUPED.fullmatch(c) else c for c in cells[at]]
    documents = _documents(replace(columns, cells=cells), fields, draft)
    for record in (document.fields for document in documents):
        if in_minutes and isinstance(record.get("duration"), int | float):
            record["duration"] *= 60_000
    return _with_nested_fields(documents)


def _with_nested_fields(documents: list[Document]) -> list[Document]:
    """A table has a column for each field that JSON holds inside another."""
    for record in (document.fields for document in documents):
        for name in list(record):
            if path := _nested_path(name):
                inner = record
                for part in path[:-1]:
                    inner[part] = inner[part] if isinstance(inner.get(part), dict) else {}
                    inner = inner[part]
                inner[path[-1]] = record.pop(name)
    return documents


@lru_cache(maxsize=1024)
def _nested_path(name: str) -> list[str]:
    path = next((path for form, path in _NESTED.items() if re.search(form, name.lower())), name)
    return path.split(".") if "." in path else []
