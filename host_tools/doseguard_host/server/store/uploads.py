"""Recordings that people upload, kept as the importers read them."""

import io
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from doseguard.recording import Clock, Recording, Series
from doseguard_host.importers.assemble import unfolded_clock
from doseguard_host.server.store import audit
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.names import printable
from doseguard_host.server.store.schema import uploads

_SERIES = ("readings", "basal", "boluses", "carbs")
_SAME_FILE = ("formats", "readings", "first", "last")


def add(db: Connection, actor: str, person: Row, name: str, recording: Recording) -> None:
    summary = recording.summary()
    db.execute(
        uploads.insert().values(
            person_id=person.id,
            name=printable(name),
            author=actor,
            created_s=time.time(),
            summary=summary,
            **_stored(recording.in_zone(person.timezone), summary["signals"]),
        )
    )
    audit.record(db, actor, "uploaded a file", f"{printable(name)}, for {person.name}")


def earlier_copies(db: Connection, person: Row, name: str, recording: Recording) -> list[Row]:
    """Uploads of this same file, wherever in time they were placed."""
    summary = recording.summary()
    return [
        row
        for row in listed(db, person)
        if row.name == printable(name)
        and summary["readings"]
        and all(row.summary[key] == summary[key] for key in _SAME_FILE)
    ]


def listed(db: Connection, person: Row) -> Sequence[Row]:
    """Newest first."""
    query = sa.select(uploads).where(uploads.c.person_id == person.id)
    return db.execute(query.order_by(uploads.c.id.desc())).all()


def remove(db: Connection, actor: str, person: Row, upload: Row) -> None:
    db.execute(uploads.delete().filter_by(id=upload.id))
    audit.record(db, actor, "removed a file", f"{upload.name}, of {person.name}")


def move(db: Connection, person: Row, zone: str) -> int:
    """Place anew the files whose times name no zone, and return how many there are."""
    rows = [row for row in listed(db, person) if row.clock]
    for row in rows:
        clock = Clock(np.array(row.clock[0], float), np.array(row.clock[1], float), zoned=True)
        placed = replace(recording_of(row), clock=clock)
        # As the file was written: its clock went back only where its readings repeat an hour.
        times_s = placed.readings.time_s
        turns = (
            np.unique(np.searchsorted(clock.change_s, times_s[clock.is_repeat(times_s)], "right"))
            - 1
        )
        written = placed.on_clock(
            unfolded_clock((clock.change_s + clock.offset_s[:-1])[turns].tolist())
        )
        moved = _stored(written.in_zone(zone), row.summary["signals"])
        db.execute(uploads.update().filter_by(id=row.id).values(moved))
    return len(rows)


def recordings(db: Connection, person: Row, start_s: float, end_s: float) -> list[Recording]:
    """Those that reach into a span, in the order in which they came."""
    query = sa.select(uploads).where(
        uploads.c.person_id == person.id, uploads.c.start_s < end_s, uploads.c.end_s >= start_s
    )
    return [recording_of(row) for row in db.execute(query.order_by(uploads.c.id))]


def recording_of(row: Row) -> Recording:
    with np.load(io.BytesIO(row.data)) as archive:
        every = [Series(*archive[name]) for name in archive.files]
    readings, basal, boluses, carbs, *signals = every
    named = dict(zip(row.summary["signals"], signals, strict=True))
    return Recording(readings, basal, boluses, carbs, named, name=row.name)


def _stored(recording: Recording, signals: list[str]) -> dict[str, Any]:
    every = [getattr(recording, column) for column in _SERIES]
    every += [recording.signals[signal] for signal in signals]
    archive, clock, readings = io.BytesIO(), recording.clock, recording.readings
    np.savez(archive, *(np.array([series.time_s, series.values]) for series in every))
    start_s, end_s = recording.span_s()
    return {
        "start_s": start_s,
        "end_s": end_s,
        "last_reading_s": float(readings.time_s[-1]) if readings else None,
        "clock": [clock.change_s.tolist(), clock.offset_s.tolist()] if recording.placed else None,
        "data": archive.getvalue(),
    }
