"""The guard's own journal, or a file of its events, as a recording of what happened."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from doseguard.basics.progress import still_working
from doseguard.basics.units import MINUTE_S
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.event_json import TYPES, parse_event
from doseguard.events import (
    Carbs,
    Change,
    Command,
    Delivered,
    Event,
    Exercise,
    FingerStick,
    Glucose,
    MealPlan,
    PenDose,
    Preview,
    PumpState,
    Vital,
)
from doseguard.journal import JournalReader
from doseguard.recording import ImportOptions, Recording, Series
from doseguard.recording.marks import AUTOMATIC, SENSOR_CHANGE, SET_CHANGE, TARGET
from doseguard.session.rederive import Step, script_of
from doseguard_host.account.account import Account, units_of
from doseguard_host.account.entries import Entries, reading_mgdl
from doseguard_host.importers.assemble import assemble
from doseguard_host.importers.audit import OTHER
from doseguard_host.importers.documents import Document
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS, Draft, Stamps


def is_event(document: Document) -> bool:
    return "t" in document.fields and document.text("type") in TYPES


def read_events(documents: Sequence[Document], draft: Draft) -> None:
    draft.format, draft.place = "events", "record"
    log = EventLog()
    draft.audit.restate(("bolus_u", "basal_u_per_h"))  # The account knows which of these went in.
    for document in documents:
        try:
            log.add(document.number, parse_event(document.fields, wearer=True), None)
        except InputError as error:
            draft.unreadable("event that is not valid", document.number, error.cause)
    log.fill(draft, until_s=math.inf)  # with no guard to end it, the last rate runs its time


def read_journal(path: Path, draft: Draft) -> None:
    draft.format, draft.place = "journal", "record"
    log = EventLog()
    with JournalReader(path) as reader:
        if reader.pruned_seq:
            draft.note(f"lacks its first {reader.pruned_seq:,} records, which only its host holds")
        for cue in script_of(reader):
            still_working()
            if isinstance(cue, Step):
                log.add(cue.seq, cue.event, cue.decision)
            else:
                log.entries.follow(profile := cue.profile)
                log.entries.note_change(cue.record)
                draft.suggest_timezone(profile.timezone.key)
                draft.units, draft.therapy = profile.units, profile.to_dict()["therapy"]
    draft.account = log.fill(draft)


class EventLog:
    """A journal's account, with what an importer needs besides: its clock, and its records."""

    def __init__(self) -> None:
        self.entries = Entries()
        self._stamps: list[tuple[float, float, int]] = []  # time, offset from UTC, and record
        self._unused: dict[str, list[int]] = defaultdict(list)
        self._used: list[int] = []
        self._marks: dict[str, list[tuple[float, float, int, float, float]]] = defaultdict(list)

    def add(self, place: int, event: Event, decision: Decision | None) -> None:
        self.entries.add(event, decision)
        when = getattr(event, "at", None) or event.t
        offset_s = (when.utcoffset() or timedelta()).total_seconds()
        self._stamps.append((math.floor(when.timestamp()), offset_s, place))
        match event:
            case Command() | Delivered():
                self._used.append(place)
            case Glucose() if reading_mgdl(event) is None:
                self._unused["sensor fault or calibration"].append(place)
            case FingerStick():
                self._unused["finger stick"].append(place)
            case Preview() | MealPlan():
                self._unused["preview or plan, which is not what happened"].append(place)
            case Change():
                name = SET_CHANGE if event.what == "set" else SENSOR_CHANGE
                self._marks[name].append((*self._stamps[-1], 1, 0))
            case Exercise():
                mgdl = event.target_mgdl if event.minutes else 0
                self._marks[TARGET].append((*self._stamps[-1], mgdl, event.minutes * MINUTE_S))
            case Glucose() | Carbs() | PenDose() | PumpState() | Vital():
                self._used.append(place)

    def recording(self) -> Recording:
        draft = Draft("journal", ImportOptions())
        draft.format, draft.place = "journal", "record"
        self.fill(draft)
        return assemble(draft)

    def fill(self, draft: Draft, until_s: float | None = None) -> Account:
        draft.audit.claim(OTHER, self._used)
        for reason, unused in self._unused.items():
            draft.skip(reason, unused)
        for name, rows in self._marks.items():
            time_s, offsets_s, records, values, lasts_s = np.array(rows, dtype=np.float64).T
            marked = Stamps.of(time_s + offsets_s, offsets_s, records)
            if name == TARGET:
                draft.add_targets(marked, values, lasts_s)
            else:
                draft.add(name, marked, values)
        account = Account.of_entries(self.entries, until_s)
        if not self._stamps:
            return account
        draft.distinct |= {BOLUSES, AUTOMATIC, MEALS}
        rates = Series(account.basal.time_s, account.basal.u_per_h)
        own = {
            GLUCOSE: account.readings,
            BASAL_RATE: rates,
            BOLUSES: units_of([b for b in account.boluses if b.units and not b.automatic]),
            AUTOMATIC: units_of([b for b in account.boluses if b.units and b.automatic]),
            MEALS: account.carbs,
        }
        stamped_s, offset_s, places = np.array(sorted(self._stamps)).T
        for column, series in {**account.signals, **own}.items():
            near = (np.searchsorted(stamped_s, series.time_s, side="right") - 1).clip(0)
            stamps = Stamps.of(series.time_s + offset_s[near], offset_s[near], places[near])
            if column != "time":
                draft.add(column, stamps, series.values)
            if column == BASAL_RATE and series:
                draft.end_basal(stamps.take(np.isnan(series.values)))
        return account
