"""JSON exports: a list of records whose fields may be missing, null, or typed as text."""

import ast
import json
import math
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseguard.errors import InputError
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft, Stamps
from doseguard_host.importers.numbers import Quantity, read_numbers
from doseguard_host.importers.table import keyword
from doseguard_host.importers.times import read_stamps

_WRAPPERS = ("result", "data", "entries", "treatments", "profile", "profiles")
_REMARK = re.compile(r"^(```|//).*", re.MULTILINE)  # a code fence or a comment line
_BETWEEN = re.compile(r"[\s,]*")
_MAX_FLATTENED_CHARS = 10_000
_HUGE = 1e15
_REPEATING = {
    "type",
    "direction",
    "device",
    "eventType",
    "enteredBy",
    "units",
    "deviceId",
    "uploadId",
}


@dataclass(slots=True)
class Document:
    """One record, and its number in the file."""

    number: int
    fields: dict[str, Any]

    def text(self, *names: str) -> str:
        """The first of these fields that holds anything, as text."""
        for name in names:
            value = self.fields.get(name)
            if type(value) is str and value:
                return value.strip() if value.isascii() else " ".join(value.split())
            if value is not None and value != "":
                return "(a nested value)" if isinstance(value, dict | list) else str(value)
        return ""

    def keyword(self, name: str) -> str:
        return keyword(self.text(name))

    def nested(self, *path: str) -> Any:
        """A value inside objects, which some exporters flatten to JSON or Python text."""
        value: Any = self.fields
        for name in path:
            value = _unflattened(value.get(name)) if isinstance(value, dict) else None
        return value


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*[{\[\]]|\{\s*["}])', _REMARK.sub("", text[:2000])) is not None


def parse_documents(text: str, source: str) -> list[Document]:
    """The records of an array, of JSON Lines, or of several downloads joined together."""
    text, decoder = _REMARK.sub("", text), json.JSONDecoder(object_hook=_sharing_words)
    records: list[Any] = []
    position = 0
    try:
        while (position := _after_separators(text, position)) < len(text):
            value, position = decoder.raw_decode(text, position)
            records += _unwrapped(value)
    except json.JSONDecodeError as error:
        dangling = text[: error.pos].rstrip().endswith(",")
        cause = "nothing valid follows a comma" if dangling else error.msg
        raise InputError(f"not valid JSON: {cause}", source, error.lineno, error.colno) from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or has a huge number", source) from None
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"record {number} is not a JSON object", source)
    return [Document(number, record) for number, record in enumerate(records, 1)]


def once_each(documents: Sequence[Document], id_field: str, draft: Draft) -> list[Document]:
    """Pages of a download overlap; a record's id tells a copy from a second, equal dose."""
    unique: dict[str | int, Document] = {}
    for document in documents:
        first = unique.setdefault(document.text(id_field) or document.number, document)
        if first is not document:
            if first.fields == document.fields:
                draft.skip("second copy of a record", document.number)
            else:
                unique[document.number] = document
    return list(unique.values())


def stamps_of(documents: Sequence[Document], names: Sequence[str], draft: Draft) -> Stamps:
    cells = [document.text(*names) for document in documents]
    return read_stamps(cells, [document.number for document in documents], draft)


def numbers_of(documents: Sequence[Document], name: str, draft: Draft) -> Floats:
    values = [document.fields.get(name) for document in documents]
    if set(map(type, values)) <= {int, float, NoneType}:
        with suppress(OverflowError):
            plain = np.array(values, dtype=np.float64)
            if not np.any(np.abs(plain) > _HUGE):
                return plain
    cells = [document.text(name) for document in documents]
    return read_numbers(cells, [d.number for d in documents], Quantity(name, {}), draft)


def amount(value: Any) -> float:
    """A nested value as a number; NaN if it is none."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def flags(values: Sequence[bool]) -> NDArray[np.bool_]:
    return np.array(values, dtype=np.bool_)


def _sharing_words(record: dict[str, Any]) -> dict[str, Any]:
    """Years of records repeat a few words, which would take a third of their memory."""
    for name in record and record.keys() & _REPEATING:
        if type(value := record[name]) is str:
            record[name] = sys.intern(value)
    return record


def _after_separators(text: str, position: int) -> int:
    match = _BETWEEN.match(text, position)
    return match.end() if match else position


def _unwrapped(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    lists = [value.get(name) for name in _WRAPPERS] if isinstance(value, dict) else []
    wrapped = [items for items in lists if isinstance(items, list)]
    return [record for items in wrapped for record in items] if wrapped else [value]


def _unflattened(value: Any) -> Any:
    if not isinstance(value, str) or value[:1] not in ("{", "["):
        return value
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(value[:_MAX_FLATTENED_CHARS])
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return value
