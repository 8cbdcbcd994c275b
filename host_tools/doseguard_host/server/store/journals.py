"""The host's copies of journals: each record checked on arrival, and kept exactly as written."""

import time
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from doseguard.journal import BrokenChain, JournalReader, Record, segment
from doseguard.journal.chain import GENESIS, starts_replay
from doseguard.sync.client import Position
from doseguard.sync.upload import BATCH_RECORDS, Uploaded, upload
from doseguard_host.server.store import audit
from doseguard_host.server.store.database import Connection, Row, insert_if_absent
from doseguard_host.server.store.digest import Digest, unpack_entries
from doseguard_host.server.store.schema import journals, segments

_DIFFERS = "differs from the host's copy"
_SMALL_BYTES = 64_000


class DeviceJournals:
    """The journals of one device. No id that it sends can reach those of another."""

    def __init__(self, engine: sa.Engine, device: Row) -> None:
        self._engine = engine
        self._device = device

    def position(self, journal_id: str, seq: int | None = None) -> Position:
        with self._engine.connect() as db:
            journal = self._find(db, journal_id)
            if journal is None:
                return Position(0, GENESIS)
            if seq is None or seq >= journal.last_seq:
                return Position(journal.last_seq, journal.last_hash)
            held = next(_held(db, journal, seq, seq), None)
            return Position(seq, held.hash) if held else Position(0, GENESIS)

    def send(self, journal_id: str, sealed: bytes, /) -> Position:
        """Store what is new in a segment. Sending it again, whole or in part, changes nothing."""
        records = segment.unpack(sealed)
        previous_hash = segment.read_header(sealed).previous_hash
        with self._engine.begin() as db:
            journal = self._lock(db, journal_id)
            _check_place(db, journal, previous_hash, records)
            if new := [record for record in records if record.seq > journal.last_seq]:
                _store(db, journal, journal.last_hash if journal.last_seq else previous_hash, new)
        return Position(records[-1].seq, records[-1].hash)

    def records(self, journal_id: str) -> Iterator[Record]:
        with self._engine.connect() as db:
            if journal := self._find(db, journal_id):
                yield from _held(db, journal, 1, journal.last_seq)

    def carry_over(self, actor: str, path: Path, *, show_progress: bool = False) -> Uploaded:
        """Take a journal from a file. All of it is checked before any is stored."""
        with JournalReader(path) as reader:
            for _ in reader.records():
                pass
            uploaded = upload(reader, self, show_progress=show_progress)
        with self._engine.begin() as db:
            detail = f"{uploaded.sent} new records of {self._device.name}"
            audit.record(db, actor, "carried over a journal", detail)
        return uploaded

    def _find(self, db: Connection, journal_id: str) -> Row | None:
        query = sa.select(journals).filter_by(device_id=self._device.id, uid=journal_id)
        return db.execute(query).first()

    def _lock(self, db: Connection, journal_id: str) -> Row:
        """A retry can overtake the request that it repeats, on another worker."""
        key = {"device_id": self._device.id, "uid": journal_id}
        empty = {"last_seq": 0, "last_hash": GENESIS, "received_s": 0.0, "latest": {}}
        query = sa.select(journals).filter_by(**key).with_for_update()
        # SQLite ignores FOR UPDATE, and takes its one lock at the first write.
        if db.dialect.name == "sqlite" or db.execute(query).first() is None:
            insert_if_absent(db, journals, **key, **empty)
        return db.execute(query).one()


def _held(db: Connection, journal: Row, first_seq: int, last_seq: int) -> Iterator[Record]:
    query = sa.select(segments.c.data).where(
        segments.c.journal_id == journal.id,
        segments.c.last_seq >= first_seq,
        segments.c.first_seq <= last_seq,
    )
    for sealed in db.scalars(query.order_by(segments.c.first_seq)).all():
        yield from (r for r in segment.unpack(sealed) if first_seq <= r.seq <= last_seq)


def _check_place(db: Connection, journal: Row, previous_hash: bytes, records: list[Record]) -> None:
    first = records[0]
    if journal.last_seq == 0 and first.seq > 1:
        # A journal that was pruned for another host begins where replay can.
        if not starts_replay(first.body):
            raise BrokenChain(1, f"is missing: the upload begins at record {first.seq}")
    elif first.seq > journal.last_seq + 1:
        fault = f"is missing: the upload begins at record {first.seq}"
        raise BrokenChain(journal.last_seq + 1, fault)
    elif first.seq == journal.last_seq + 1:
        if previous_hash != journal.last_hash:
            raise BrokenChain(first.seq, "does not follow from the host's copy of those before it")
    else:
        held = {r.seq: r.hash for r in _held(db, journal, first.seq, records[-1].seq)}
        for record in records:
            if record.seq <= journal.last_seq and held.get(record.seq) != record.hash:
                raise BrokenChain(record.seq, _DIFFERS)


def _store(db: Connection, journal: Row, previous_hash: bytes, records: list[Record]) -> None:
    """A live device sends a few records at a time. They join the last segment until it is full."""
    digest, earlier = Digest.after(journal.latest), []
    of_journal = segments.c.journal_id == journal.id
    newest = sa.select(segments).where(of_journal).order_by(segments.c.first_seq.desc())
    last = db.execute(newest.limit(1)).first()
    if last and records[-1].seq - last.first_seq < BATCH_RECORDS and len(last.data) < _SMALL_BYTES:
        joined = segment.unpack(last.data)
        if sum(len(record.body) + 1 for record in joined + records) < segment.MAX_TEXT_BYTES:
            earlier, previous_hash = joined, segment.read_header(last.data).previous_hash
            span_s = None if last.start_s is None else (last.start_s, last.end_s)
            digest = Digest(unpack_entries(last.entries), span_s, digest.latest)
            db.execute(segments.delete().where(of_journal, segments.c.first_seq == last.first_seq))
    digest.add(records)
    records = earlier + records
    db.execute(
        segments.insert().values(
            journal_id=journal.id,
            first_seq=records[0].seq,
            last_seq=records[-1].seq,
            **digest.columns(),
            data=segment.pack(previous_hash, records, level=4),
        )
    )
    head = {"last_seq": records[-1].seq, "last_hash": records[-1].hash, "received_s": time.time()}
    db.execute(journals.update().filter_by(id=journal.id).values(**head, latest=digest.latest))
