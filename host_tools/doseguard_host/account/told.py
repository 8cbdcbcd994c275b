"""What a wearer told besides doses and meals: finger sticks, notes and adverse events."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from doseguard import events
from doseguard.events import Event
from doseguard.ledger.facts import REACH_S, Moment, Word
from doseguard.session.edits import Edited


def taken_down(event: Event, now: Moment) -> tuple[dict[str, Any], Word] | None:
    """The event's value for each list of an account, and the word by which it is edited."""
    entry_id = getattr(event, "id", None) if hasattr(event, "revision") else None
    name = entry_id and f"{type(event).__name__} {entry_id}"
    if not ((note := _in_words(event)) or name or isinstance(event, events.FingerStick)):
        return None
    amounts = (
        getattr(event, key) for key in ("mgdl", "mmol_per_l", "g", "bolus_u") if hasattr(event, key)
    )
    amount = 0.0 if getattr(event, "withdrawn", False) else next(amounts, 1.0)
    values = {"notes": note, "finger_sticks": isinstance(event, events.FingerStick) and amount}
    if isinstance(event, events.Note) and event.adverse and amount:
        values["adverse_events"] = event.note or note
    if isinstance(event, Edited):  # as on the device, any change of what it says is an edit
        amount = zlib.crc32(ascii(values).encode())
    word = Word(*now.dates(event), name, amount, getattr(event, "revision", None))
    return {key: value for key, value in values.items() if value}, word


def change_in_words(setup: Mapping[str, Any]) -> str:
    """Nothing, unless this setup record of a journal follows a change of the settings."""
    with suppress(TypeError, KeyError):
        by, items = setup["change"]["by"], setup["change"]["items"]
        changes = ", ".join(f"{item['key']} from {item['old']} to {item['new']}" for item in items)
        return f"Settings changed by {by}: {changes}. "
    return ""


def standing(told: list[Any]) -> defaultdict[str, list[tuple[float, Any]]]:
    """The times and values of each list. The ledger's rule says which word on an entry stands."""
    kept: dict[object, tuple[float, dict[str, Any]]] = {}
    said: dict[str | None, list[Word]] = {}
    for time_s, values, row in told:
        word = Word(*row)
        earlier = said.get(word.id)
        if not (word.id and earlier and word.received_s - earlier[-1].received_s < REACH_S):
            earlier = said[word.id] = []
        if not earlier or word.corrects(earlier):
            earlier.append(word)
            kept[earlier[0] if word.id else len(kept)] = time_s, values
    lists = defaultdict(set)
    for time_s, values in kept.values():
        for name, value in values.items():
            lists[name].add((time_s, value))
    return defaultdict(list, {name: sorted(rows) for name, rows in lists.items()})


def _in_words(event: Event) -> str:
    note = getattr(event, "note", "")
    match event:
        case _ if getattr(event, "withdrawn", False):
            return ""
        case events.Ketones():
            said = f"Ketones {event.mmol_per_l:g} mmol/L"
        case events.Note():
            said = "Adverse event" if event.adverse else "Note"
        case events.Override(minutes=0):
            said = "Override ended"
        case events.Override():
            reason = "" if event.reason == "other" else f" for {event.reason}"
            target = f", target {event.target_mgdl:.0f} mg/dL" if event.target_mgdl else ""
            said = f"Override{reason}: {event.insulin_percent:g}% insulin{target}"
            said += f", for {event.minutes:g} min"
        case events.Change():
            said = "New infusion set" if event.what == "set" else "New sensor"
        case events.Exercise():
            said = f"Exercise for {event.minutes:g} min" if event.minutes else "Exercise ended"
        case events.PumpState():
            said = f"The wearer {'stopped' if event.suspended else 'resumed'} the pump"
        case _:
            return str(note)
    return f"{said}: {note}" if note else said
