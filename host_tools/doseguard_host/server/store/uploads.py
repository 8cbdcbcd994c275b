"""Recordings that people upload, kept as the importers read them."""

import io
import time
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from doseguard.recording import Recording, Series
from doseguard_host.server.store import audit
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.names import printable
from doseguard_host.server.store.schema import uploads

_SERIES = ("readings", "basal", "boluses", "carbs")


def add(db: Connection, actor: str, person: Row, name: str, recording: Recording) -> None:
    summary = recording.summary()
    recording = recording.in_zone(person.timezone)
    every = [getattr(recording, column) for column in _SERIES]
    every += [recording.signals[signal] for signal in summary["signals"]]
    archive = io.BytesIO()
    np.savez(archive, *(np.array([series.time_s, series.values]) for series in every))
    start_s, end_s = recording.span_s()
    db.execute(
        uploads.insert().values(
            person_id=person.id,
            name=printable(name),
            author=actor,
            created_s=time.time(),
            start_s=start_s,
            end_s=end_s,
            summary=summary,
            data=archive.getvalue(),
        )
    )
    audit.record(db, actor, "uploaded a file", f"{printable(name)}, for {person.name}")


def listed(db: Connection, person: Row) -> Sequence[Row]:
    columns = [column for column in uploads.c if column.name != "data"]
    query = sa.select(*columns).where(uploads.c.person_id == person.id)
    return db.execute(query.order_by(uploads.c.id.desc())).all()


def remove(db: Connection, actor: str, person: Row, upload: Row) -> None:
    db.execute(uploads.delete().filter_by(id=upload.id))
    audit.record(db, actor, "removed a file", f"{upload.name}, of {person.name}")


def recordings(db: Connection, person: Row, start_s: float, end_s: float) -> list[Recording]:
    query = sa.select(uploads).where(
        uploads.c.person_id == person.id, uploads.c.start_s < end_s, uploads.c.end_s >= start_s
    )
    rows = db.execute(query.order_by(uploads.c.id))
    return [_recording(row).between(start_s, end_s) for row in rows]


def _recording(row: Row) -> Recording:
    with np.load(io.BytesIO(row.data)) as archive:
        every = [Series(*archive[name]) for name in archive.files]
    readings, basal, boluses, carbs, *signals = every
    named = dict(zip(row.summary["signals"], signals, strict=True))
    return Recording(readings, basal, boluses, carbs, named, name=row.name)
