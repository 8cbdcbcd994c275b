"""Traces as JSON Lines: flat objects with a time, or the guard's own events and decisions."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from doseguard.errors import InputError
from doseguard.units import MGDL_PER_MMOL
from doseguard.values import is_number
from doseguard_host.policy.traces.blocks import block_text
from doseguard_host.policy.traces.cells import is_timestamp, rows_from_cells
from doseguard_host.policy.traces.fields import Fields, Irregular
from doseguard_host.policy.traces.rows import EVENT, TIME, Rows, StrictDraft, Wanted, is_time_name

_MAX_KEYS = 1000
_FIELD = re.compile(rb'( *\{? *"[^"]+" *: *(")?)(?(2)[^"]*|[-+.\deE]+)((?(2)") *\}? *)')


class JsonLinesReader:
    def __init__(self, stamped: bool, wanted: Wanted, draft: StrictDraft) -> None:
        self._stamped, self._wanted, self._draft = stamped, wanted, draft

    @classmethod
    def for_start(
        cls, block: bytes, wanted: Wanted, draft: StrictDraft
    ) -> "JsonLinesReader | None":
        """None unless the first line is an object with a time, and not a device's export."""
        line = block.lstrip().partition(b"\n")[0]
        try:
            record = json.loads(block_text(line, draft.source, 1))
        except (ValueError, RecursionError):
            return None
        if not isinstance(record, dict) or record.keys() & {"deviceId", "uploadId", "_id"}:
            return None
        times = [value for key, value in record.items() if is_time_name(key)]
        stamped = any(isinstance(time, str) and is_timestamp(time) for time in times)
        return cls(stamped, wanted, draft) if times else None

    def rows(self, first_line: int, block: bytes) -> Rows | None:
        with suppress(Irregular):
            return self._quickly(first_line, block)
        records, lines = [], []
        texts = block_text(block, self._draft.source, first_line).split("\n")
        for line, text in enumerate(texts, first_line):
            if text.strip():
                records.append(_flattened(self._record(text, line)))
                lines.append(line)
        return self._from_records(records, lines) if records else None

    def _quickly(self, first_line: int, block: bytes) -> Rows:
        line = block[: block.index(b"\n")]
        matches = [_FIELD.fullmatch(field) for field in line.split(b",")]
        if not all(matches) or not line.isascii():
            raise Irregular
        record = self._record(line.decode(), first_line)
        names = list(record)
        columns = self._wanted.locate(names) if len(names) == len(matches) else {}
        if TIME not in columns or "type" in record or "signal" in record:
            raise Irregular
        wrappings = [(match[1], match[3]) for match in matches if match]
        fields = Fields(block, ",", wrappings)
        fields.expect_values(i for i, match in enumerate(matches) if match and not match[2])
        return fields.rows(columns, self._stamped, first_line, names)

    def _record(self, text: str, line: int) -> dict[str, Any]:
        try:
            record = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            raise InputError(
                f"not JSON: {error.msg}", self._draft.source, line, error.colno
            ) from None
        except (ValueError, RecursionError) as error:
            raise self._draft.error(f"not usable JSON: {str(error)[:80]}", line) from None
        if not isinstance(record, dict):
            raise self._draft.error('expected an object such as {"time": 0, "x": 1}', line)
        return record

    def _from_records(self, records: list[dict[str, Any]], lines: list[int]) -> Rows:
        names = list(dict.fromkeys(key for record in records for key in record))
        if len(names) > _MAX_KEYS:
            raise self._draft.error(f"there are more than {_MAX_KEYS} different keys", lines[0])
        try:
            columns = self._wanted.locate(names)
        except InputError as error:
            raise self._draft.error(error.cause, lines[0]) from None
        if TIME not in columns:
            raise self._draft.error("this line has no time", lines[0])
        cells = {
            name: [_text(record.get(names[column.position])) for record in records]
            for name, column in columns.items()
        }
        if EVENT in cells:
            cells[EVENT] = [cell.strip() for cell in cells[EVENT]]
        rows = rows_from_cells(cells, columns, lines, self._stamped, self._draft, True)
        return replace(rows, names=names)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a key comes twice")
    return record


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """A record as named values: the guard's events by signal, and [low, high] as a flowpipe."""
    kind = record.get("type")
    if isinstance(record.get("signal"), str) and "value" in record:
        record = {**record, record["signal"].casefold(): record["value"]}
    elif kind == "glucose" and is_number(record.get("mmol")) and abs(record["mmol"]) < 1e9:
        record["glucose_mgdl"] = record.pop("mmol") * MGDL_PER_MMOL
    elif kind == "glucose" and "mgdl" in record:
        record["glucose_mgdl"] = record.pop("mgdl")
    elif kind == "carbs" and "g" in record:
        record["carbs_g"] = record.pop("g")
    elif kind == "command":
        record = {"t": record.get("t")}  # a proposal is not what happened
    if kind in ("glucose", "carbs", "vital", "delivered") and record.get("at"):
        record["t"] = record["at"]
    for key, value in list(record.items()):
        if isinstance(value, list) and len(value) == 2:
            record[f"{key}_lo"], record[f"{key}_hi"] = record.pop(key)
    return record
