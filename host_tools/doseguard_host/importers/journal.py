"""The guard's own journal, or a file of its events, as a recording of what happened."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.event_json import TYPES, parse_event
from doseguard.events import Carbs, Command, Delivered, Event, Glucose, PumpState, Vital
from doseguard.journal import JournalReader
from doseguard.links.nightscout_site import FAULT_CODES
from doseguard.recording import ImportOptions, Recording
from doseguard_host.importers.assemble import assemble
from doseguard_host.importers.documents import Document
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS, Draft, Stamps
from doseguard_host.importers.numbers import READS_HIGH_MGDL, READS_LOW_MGDL

DEFAULT_RATE_MINUTES = 30.0
_OUT_OF_RANGE = {"below_range": READS_LOW_MGDL, "above_range": READS_HIGH_MGDL}
_Entry = tuple[int, datetime, float]
_Step = tuple[int, Event, Decision | None]


def is_event(document: Document) -> bool:
    return "t" in document.fields and document.text("type") in TYPES


def read_events(documents: Sequence[Document], draft: Draft) -> None:
    draft.format, draft.place = "events", "record"

    def steps() -> Iterator[_Step]:
        for document in documents:
            try:
                yield document.number, parse_event(document.fields), None
            except InputError as error:
                draft.unreadable("event that is not valid", document.number, error.cause)

    add_steps(steps(), draft)


def read_journal(path: Path, draft: Draft) -> None:
    draft.format, draft.place = "journal", "record"

    def steps(reader: JournalReader) -> Iterator[_Step]:
        for record in reader.records():
            data = record.data
            if data["kind"] == "step":
                yield record.seq, parse_event(data["event"]), Decision.from_json(data["decision"])
            elif data["kind"] == "setup":
                draft.suggest_timezone(data["profile"].get("timezone", "UTC"))
                draft.units = data["profile"].get("units", "mg/dL")

    with JournalReader(path) as reader:
        add_steps(steps(reader), draft)


def add_steps(steps: Iterable[_Step], draft: Draft) -> None:
    log = EventLog()
    for step in steps:
        log.add(*step)
    log.fill(draft)


def reading_mgdl(event: Glucose) -> float | None:
    """None for a fault, an error code or a calibration, and 39 or 401 for out of range."""
    if event.status in _OUT_OF_RANGE:
        return event.mgdl or _OUT_OF_RANGE[event.status]
    return event.mgdl if event.status == "ok" and event.mgdl not in FAULT_CODES else None


class EventLog:
    """What happened, by the guard's account. The pump's word on a dose replaces what was sent."""

    def __init__(self) -> None:
        self._entries: dict[str, dict[object, _Entry]] = defaultdict(dict)
        self._rate_minutes: list[float] = []
        self._unused_readings: list[int] = []
        self._suspended = False

    def add(self, place: int, event: Event, decision: Decision | None) -> None:
        """With no decision to go by, a command counts as carried out."""
        self._observe(place, event)
        if decision is not None:
            self._send(place, decision)
        elif isinstance(event, Command):
            self._send(place, event)

    def recording(self) -> Recording:
        draft = Draft("journal", ImportOptions())
        draft.format, draft.place = "journal", "record"
        self.fill(draft)
        return assemble(draft)

    def _observe(self, place: int, event: Event) -> None:
        when = getattr(event, "at", None) or event.t
        match event:
            case Glucose() if (mgdl := reading_mgdl(event)) is not None:
                self._entries[GLUCOSE][place] = place, when, mgdl
            case Glucose():
                self._unused_readings.append(place)
            case Carbs(id=name, g=grams):
                self._entries[MEALS][name or place] = place, when, grams
            case Vital(signal=signal) if signal not in (
                "time",
                GLUCOSE,
                BASAL_RATE,
                BOLUSES,
                MEALS,
            ):
                self._entries[signal][place] = place, when, event.value
            case PumpState(suspended=suspended):
                self._suspended = False
                self._rate(place, when, 0.0, math.inf if suspended else 0.0)
                self._suspended = suspended
            case Delivered():
                self._deliver(place, when, event)

    def _send(self, place: int, order: Decision | Command) -> None:
        if order.bolus_u:
            self._entries[BOLUSES].setdefault(order.id, (place, order.t, order.bolus_u))
        self._rate(place, order.t, order.basal_u_per_h, order.minutes)

    def fill(self, draft: Draft) -> None:
        for place in self._unused_readings:
            draft.skip("sensor fault or calibration", place)
        draft.distinct |= {BOLUSES, MEALS}
        for column, entries in self._entries.items():
            places, moments, values = zip(*entries.values(), strict=True)
            offset_s = np.array([(t.utcoffset() or timedelta()).total_seconds() for t in moments])
            local_s = np.array([t.timestamp() for t in moments]) + offset_s
            stamps = Stamps(local_s, offset_s, np.array(places))
            draft.add(column, stamps, np.array(values))
            if column == BASAL_RATE:
                draft.end_basal(stamps.take(np.isnan(values)))
                draft.end_basal_after(stamps, np.array(self._rate_minutes) * 60)

    def _deliver(self, place: int, when: datetime, report: Delivered) -> None:
        self._rate(place, when, report.basal_u_per_h, report.minutes)
        if report.bolus_u is None:
            return
        boluses, pumps_own = self._entries[BOLUSES], ("pump", report.pump_id or place)
        if report.id is not None:
            boluses.pop(pumps_own, None)
        key = pumps_own if report.id is None else report.id
        place, when, sent_u = boluses.get(key, (place, when, 0.0))
        boluses[key] = place, when, report.bolus_u if report.final else max(sent_u, report.bolus_u)

    def _rate(self, place: int, when: datetime, rate: float | None, minutes: float | None) -> None:
        if self._suspended or (rate is None and minutes != 0):
            return
        value = math.nan if rate is None or minutes == 0 else rate
        self._entries[BASAL_RATE][len(self._rate_minutes)] = place, when, value
        self._rate_minutes.append(DEFAULT_RATE_MINUTES if minutes is None else minutes)
