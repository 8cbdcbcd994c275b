"""Events to and from JSON. Reading is strict: a misspelt key must not become a missing dose."""

import json
import re
from dataclasses import MISSING, Field, fields
from datetime import datetime
from typing import Any, Literal, get_args, get_origin

from doseguard import events
from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.basics.values import BadValue, Check, checked, flag, number, one_of, require, text
from doseguard.errors import InputError, shown, suggestion
from doseguard.events import Event

MAX_LINE_BYTES = 16_384
MAX_NESTING = 8
MAX_NOTE = 500
FREE_KEY = "meta"  # the sender's own notes, which the guard does not read

TYPES: dict[str, type[Event]] = {
    "glucose": events.Glucose,
    "carbs": events.Carbs,
    "meal_plan": events.MealPlan,
    "command": events.Command,
    "preview": events.Preview,
    "pen": events.PenDose,
    "finger_stick": events.FingerStick,
    "change": events.Change,
    "delivered": events.Delivered,
    "pump": events.PumpState,
    "vital": events.Vital,
    "tick": events.Tick,
    "restart": events.Restart,
    "fault": events.Fault,
    "acknowledge": events.Acknowledge,
    "exercise": events.Exercise,
    "override": events.Override,
    "ketones": events.Ketones,
    "note": events.Note,
}
_TYPE = one_of(TYPES)
_TYPE_NAMES = {kind: name for name, kind in TYPES.items()}
_DEFAULTS = {kind: {f.name: f.default for f in fields(kind)} for kind in TYPES.values()}
_STRINGS = re.compile(r'"(?:[^"\\]|\\.)*+"?')
# Controls, halves of characters, and what turns the direction of the text that follows.
_UNFIT = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028-\\u202e\\u2066-\\u2069\\ud800-\\udfff]")
_ID = re.compile(r'"id"\s*:\s*("(?:[^"\\]|\\.){1,800}"|\d{1,30}(?=\s*[,}]))')


def moment_of(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise BadValue(
            f"must be a time such as 2026-03-01T08:00:00+01:00, not {shown(value)}"
        ) from None
    if moment.tzinfo is None:
        raise BadValue("needs its UTC offset, such as +01:00 or Z")
    if not 1900 <= moment.year <= 9000:
        raise BadValue(f"cannot be in the year {moment.year}")
    return moment


def _identifier(value: Any) -> str:
    return text(128)(str(value) if type(value) is int else value)


def _revision(value: Any) -> int:
    if number(0)(value) % 1:
        raise BadValue(f"must be a whole number, not {shown(value)}")
    return int(value)


def mended_note(value: Any) -> str:
    """It is mended and never refused, as its event may hold insulin, a low or a stop."""
    return _UNFIT.sub(" ", str(value)[:MAX_NOTE])


# Amounts are bounded far above any limit, so that a huge dose gets a refusal with a reason.
_BY_NAME: dict[str, Check] = {
    "revision": _revision,
    "id": _identifier,
    "pump_id": _identifier,
    "mgdl": number(0, 1e6),
    "mmol": number(0, 5e4),
    "g": number(0, 500),
    "note": mended_note,
    "basal_u_per_h": number(0, 1e6),
    "minutes": number(0, 1e6),
    "bolus_u": number(0, 1e6),
    "agreed_u": number(0, 1e6),
    "signal": text(64),
    "value": number(-1e9, 1e9),
    "code": text(64),
    "text": mended_note,
    "alert": text(64),
    "target_mgdl": number(*events.TARGET_MGDL),
    "insulin_percent": number(*events.INSULIN_PERCENT),
    "mmol_per_l": number(0, events.MAX_KETONES_MMOL_PER_L),
}


def _check_for(field: Field[Any]) -> Check:
    """A time, a flag or a choice is known by its annotation."""
    if field.type in (datetime, datetime | None):
        return moment_of
    if field.type in (bool, bool | None):
        return flag
    if get_origin(field.type) is Literal:
        return one_of(get_args(field.type))
    return _BY_NAME[field.name]


_CHECKS = _BY_NAME | {f.name: _check_for(f) for kind in TYPES.values() for f in fields(kind)}


def load_line(line: str) -> Any:
    """One line's JSON value, within the limits of size and nesting."""
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
    bare = _STRINGS.sub("", line) if line.count("{") + line.count("[") > MAX_NESTING else ""
    depth = 0
    for character in bare:
        depth += (character in "[{") - (character in "]}")
        if depth > MAX_NESTING:
            raise InputError(f"the line is nested deeper than the limit of {MAX_NESTING}")
    try:
        return json.loads(line.lstrip("\ufeff"), object_pairs_hook=without_repeats, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON: {error.msg} at column {error.colno}") from None
    except ValueError:
        raise InputError("not JSON: a number has too many digits") from None


def readable_id(line: str) -> str | None:
    """The id in a bad line, so that its sender can tell which command was not carried out."""
    match = _ID.search(line[:MAX_LINE_BYTES])
    try:
        return _identifier(json.loads(match[1])) if match else None
    except (ValueError, BadValue):
        return None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"{shown(key)} is given twice")
        found[key] = value
    return found


def parse_event(document: Any, wearer: bool = False) -> Event:
    """The event in a JSON object. A null counts as a missing key.

    `wearer` says that it came through the wearer's own channel, or from a journal.
    """
    if not isinstance(document, dict):
        raise InputError('an event must be a JSON object with "t" and "type"')
    require(document.get("type") is not None, '"type" is missing')
    kind = TYPES[checked('"type"', _TYPE, document["type"])]
    if ("override" in document or kind is events.Override) and not wearer:
        raise InputError('"override" is for the wearer alone, through their page or `enter`')
    defaults = _DEFAULTS[kind]
    known = [*defaults, "mmol"] if "mgdl" in defaults else defaults
    values = {}
    for key, value in document.items():
        if key in ("type", FREE_KEY) or (key == "note" and key not in known):
            continue
        if key not in known:
            raise InputError(f"unknown key {shown(key)}; {suggestion(key, known)}")
        if value is not None:
            values[key] = checked(f'"{key}"', _CHECKS[key], value)
    if "mmol" in values:
        if "mgdl" in values:
            raise InputError('give "mgdl" or "mmol", not both')
        values["mgdl"] = values.pop("mmol") * MGDL_PER_MMOL
    for key, default in defaults.items():
        if default is MISSING and key not in values:
            raise InputError(f'"{key}" is missing')
    event = kind(**values)
    _check_whole(event)
    return event


def _check_whole(event: Event) -> None:
    match event:
        case events.Glucose(mgdl=None, status="ok" | "calibration"):
            raise InputError('a reading needs "mgdl" or "mmol"')
        case events.Command() if event.id.startswith(events.OWN_ID_PREFIX):
            raise InputError(f'ids that begin with "{events.OWN_ID_PREFIX}" are the guard\'s own')
        case events.Command(basal_u_per_h=None, minutes=float(minutes)) if minutes > 0:
            if event.bolus_u is None:
                raise InputError('"minutes" needs "basal_u_per_h", unless it is 0 to cancel')
        case events.Delivered(bolus_u=None, basal_u_per_h=None, minutes=minutes) if minutes != 0:
            raise InputError('a delivery needs "bolus_u" or "basal_u_per_h"')


def event_to_json(event: Event) -> dict[str, Any]:
    """The object that `parse_event` reads back as this event."""
    kind = type(event)
    document: dict[str, Any] = {"t": event.t.isoformat(), "type": _TYPE_NAMES[kind]}
    for key, default in _DEFAULTS[kind].items():
        value = getattr(event, key)
        if key != "t" and value != default:
            document[key] = value.isoformat() if isinstance(value, datetime) else value
    return document
