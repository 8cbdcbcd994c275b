"""Traces as JSON Lines: flat objects with a time, or the guard's own events and decisions."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np

from doseguard.basics.units import MGDL_PER_MMOL, MINUTE_S
from doseguard.basics.values import is_number
from doseguard.errors import InputError
from doseguard.event_json import without_repeats
from doseguard_host.policy.traces.cells import is_timestamp, rows_from_cells
from doseguard_host.policy.traces.rows import (
    EVENT,
    EXERCISING,
    TIME,
    Rows,
    StrictDraft,
    Wanted,
    exercising_at,
    is_time_name,
)

_MAX_KEYS = 1000


class JsonLinesReader:
    def __init__(self, stamped: bool, wanted: Wanted, draft: StrictDraft) -> None:
        self._stamped, self._wanted, self._draft = stamped, wanted, draft
        self._exercise_s: list[tuple[float, float]] = []

    @classmethod
    def for_start(cls, block: str, wanted: Wanted, draft: StrictDraft) -> "JsonLinesReader | None":
        """None unless the first line is an object with a time, and not a device's export."""
        try:
            record = json.loads(block.lstrip().partition("\n")[0])
        except (ValueError, RecursionError):
            return None
        if not isinstance(record, dict) or record.keys() & {"deviceId", "uploadId", "_id"}:
            return None
        times = [value for key, value in record.items() if is_time_name(key)]
        stamped = any(isinstance(time, str) and is_timestamp(time) for time in times)
        return cls(stamped, wanted, draft) if times else None

    def rows(self, first_line: int, block: str) -> Rows | None:
        if records := _plain_records(block):
            return self._from_records(records, range(first_line, first_line + len(records)))
        texts = {n: text for n, text in enumerate(block.split("\n"), first_line) if text.strip()}
        if not texts:
            return None
        records = [_flattened(self._record(text, line)) for line, text in texts.items()]
        rows = self._from_records(records, list(texts))
        if (
            EXERCISING in self._wanted.signals
            and EXERCISING not in rows.columns
            and "type" in rows.names
        ):
            self._exercise_s += [
                (time_s, time_s + record["minutes"] * MINUTE_S)
                for time_s, record in zip(rows.times.tolist(), records, strict=True)
                if record.get("type") == "exercise"
                and is_number(record.get("minutes"))
                and abs(record["minutes"]) < 1e9
            ]
            exercising = exercising_at(self._exercise_s, rows.times)
            return replace(rows, columns={**rows.columns, EXERCISING: exercising})
        return rows

    def _record(self, text: str, line: int) -> dict[str, Any]:
        try:
            record = json.loads(text, object_pairs_hook=without_repeats)
        except json.JSONDecodeError as error:
            raise InputError(
                f"not JSON: {error.msg}", self._draft.source, line, error.colno
            ) from None
        except (InputError, ValueError, RecursionError) as error:
            raise self._draft.error(f"not usable JSON: {str(error)[:80]}", line) from None
        if not isinstance(record, dict):
            raise self._draft.error('expected an object such as {"time": 0, "x": 1}', line)
        return record

    def _from_records(self, records: list[dict[str, Any]], lines: Sequence[int]) -> Rows:
        names = list(dict.fromkeys(chain.from_iterable(records)))
        if len(names) > _MAX_KEYS:
            raise self._draft.error(f"there are more than {_MAX_KEYS} different keys", lines[0])
        try:
            columns = self._wanted.locate(names)
        except InputError as error:
            raise self._draft.error(error.cause, lines[0]) from None
        if TIME not in columns:
            raise self._draft.error("this line has no time", lines[0])
        cells = {
            name: _cells(
                records, names[column.position], name == EVENT or (name == TIME and self._stamped)
            )
            for name, column in columns.items()
        }
        rows = rows_from_cells(cells, columns, lines, self._stamped, self._draft, True)
        return replace(rows, names=names)


def _plain_records(block: str) -> list[dict[str, Any]]:
    """A whole block in one call, if each line is one flat object that needs no more work."""
    count = block.count("\n")
    if block.count("}\n") != count or any(text in block for text in ("[", '"type"', '"signal"')):
        return []
    try:
        records = json.loads("[" + block[:-1].replace("\n", ",") + "]")
    except (ValueError, RecursionError):
        return []
    flat = len(records) == count == block.count("{") and set(map(type, records)) == {dict}
    # A key that comes twice would be lost in silence.
    once_each = flat and sum(map(len, records)) == block.count('":') and '" ' not in block
    return records if once_each else []


def _cells(records: list[dict[str, Any]], key: str, as_text: bool) -> Any:
    values = [record.get(key) for record in records]
    kinds = set(map(type, values))
    if not as_text and kinds <= {int, float, NoneType}:
        with suppress(OverflowError):
            return np.array(values, dtype=np.float64)
    return values if kinds == {str} else ["" if value is None else str(value) for value in values]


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
