"""What the pages need from journal records.

A device may be newer than its host, or faulty. A record that the host cannot make sense of is
kept like any other, and left out of the pages.
"""

import json
import math
import zlib
from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from doseguard.basics.units import HORIZON_STEPS
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.event_json import parse_event
from doseguard.events import Preview
from doseguard.journal import BrokenChain, Record
from doseguard.profile import profile_from_dict
from doseguard.session.rederive import Step
from doseguard_host.account import Entries

#: When this rises, `open_database` digests every stored record anew.
FORMAT = 5
_MALFORMED = (InputError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


@dataclass
class Digest:
    """Enough of a run of records to draw months of them without opening any."""

    entries: Entries
    span_s: tuple[float, float] | None = None
    #: The device's state as of the last record.
    latest: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def after(latest: dict[str, Any]) -> "Digest":
        """An empty one, which goes on from where a journal stands."""
        return Digest(Entries(**deepcopy(latest.get("carried", {}))), latest=dict(latest))

    def columns(self) -> dict[str, Any]:
        """As a segment stores it. The readings stand apart too, for the Study page."""
        start_s, end_s = self.span_s or (None, None)
        packed = zlib.compress(json.dumps(vars(self.entries), separators=(",", ":")).encode(), 1)
        readings = {"readings": self.entries.readings}
        return {"start_s": start_s, "end_s": end_s, "digest": readings, "entries": packed}

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            data = _object(record)
            if step := read_step(data):
                self._add_step(step)
            else:
                self._add_other(data)
        self.latest["carried"] = self.entries.carried()

    def _add_step(self, step: Step) -> None:
        event, decision = step[:2]
        if isinstance(event, Preview):
            return
        self.entries.add(event, decision)
        happened_s = (getattr(event, "at", None) or event.t).timestamp()
        times_s = (min(happened_s, step.time_s), step.time_s, *(self.span_s or ()))
        self.span_s = min(times_s), max(times_s)
        self.latest |= {"time_s": step.time_s, "iob_u": decision.iob_u, "alerts": decision.alerts}
        self.latest["glucose_mgdl"] = decision.glucose_mgdl
        self.latest["heard_s"] = max(math.floor(step.time_s), self.latest.get("heard_s", -math.inf))

    def _add_other(self, data: dict[str, Any]) -> None:
        match data:
            case {"kind": "setup", "profile": dict(profile), "pack": {"sha256": str(sha256)}}:
                self.latest["pack_sha256"] = sha256
                with suppress(InputError):
                    self.entries.follow(checked := profile_from_dict(profile))
                    self.entries.note_change(data)
                    self.latest |= {"mode": checked.mode, "profile": profile}
            case {"kind": "note", "what": "pack_refused", "serial": int(serial), "why": str(why)}:
                self.latest["refused_pack"] = {"serial": serial, "why": why[:500]}
            case {"kind": "step"}:
                self.latest["unreadable"] = self.latest.get("unreadable", 0) + 1


def unpack_entries(packed: bytes) -> Entries:
    return Entries(**json.loads(zlib.decompress(packed)))


def _object(record: Record) -> dict[str, Any]:
    try:
        data = json.loads(record.body)
    except (ValueError, RecursionError):
        data = None
    if not (isinstance(data, dict) and isinstance(data.get("kind"), str)):
        raise BrokenChain(record.seq, 'is not a JSON object with a "kind"')
    return data


def read_step(data: dict[str, Any]) -> Step | None:
    """A step whose every field has the type and range that the pages count on."""
    if data["kind"] != "step":
        return None
    try:
        event, decision = (
            parse_event(data["event"], wearer=True),
            Decision.from_json(data["decision"]),
        )
        if decision.t != event.t:
            decision = replace(decision, t=event.t)
        if decision.received and not (
            decision.received.tzinfo and 1900 <= decision.received.year <= 9000
        ):
            return None
        return Step(event, decision, data) if _is_sound(decision) else None
    except _MALFORMED:
        return None


def _is_sound(decision: Decision) -> bool:
    numbers = [decision.iob_u, decision.cob_g]
    numbers += map(_or_zero, (decision.glucose_mgdl, decision.change_mgdl))
    texts = [*decision.alerts, "" if decision.id is None else decision.id]
    texts += [text for each in decision.announce for text in (each.code, each.text)]
    for verdict in filter(None, (decision, decision.would)):
        numbers += [verdict.bolus_u, _or_zero(verdict.basal_u_per_h), _or_zero(verdict.minutes)]
        texts.append(verdict.action)
        for reason in verdict.reasons:
            texts += [reason.code, reason.text, *reason.values.keys()]
            if any(isinstance(v, int) and abs(v) > 2**63 for v in reason.values.values()):
                return False
    if (flowpipe := decision.forecast) is not None:
        for band in (flowpipe.mean, flowpipe.low, flowpipe.high):
            if band.shape != (HORIZON_STEPS,):
                return False
            numbers += band.tolist()
    "".join(texts)  # raises unless each is a text
    return math.hypot(*numbers) <= 1e7  # false for NaN too


def _or_zero(number: float | None) -> float:
    return 0.0 if number is None else number
