"""The writes that a journal takes. Each runs inside its caller's transaction."""

import hashlib
import sqlite3
from collections.abc import Sequence

from doseguard.journal import layout, segment
from doseguard.journal.chain import Record, starts_replay

# About 70 KB of text: twice zlib's window, so a longer segment would compress little better.
SEGMENT_RECORDS = 128


def add_rows(db: sqlite3.Connection, previous_hash: bytes, records: Sequence[Record]) -> None:
    for record in records:
        row = (record.seq, previous_hash, record.hash, record.body.decode("ascii"))
        db.execute("INSERT INTO records VALUES (?, ?, ?, ?)", row)
        previous_hash = record.hash


def seal(db: sqlite3.Connection, previous_hash: bytes, records: Sequence[Record]) -> int:
    """Turn the leading rows into one segment, and return how many.

    A record that replay can start from always begins a segment, so pruning never splits one.
    """
    count, size = 1, len(records[0].body)
    for record in records[1:SEGMENT_RECORDS]:
        size += len(record.body) + 1
        if size > segment.MAX_TEXT_BYTES or starts_replay(record.body):
            break
        count += 1
    last_seq = records[count - 1].seq
    db.execute("DELETE FROM records WHERE seq <= ?", (last_seq,))
    db.execute(
        "INSERT INTO segments VALUES (?, ?, ?)",
        (last_seq, starts_replay(records[0].body), segment.pack(previous_hash, records[:count])),
    )
    return count


def add_command(db: sqlite3.Connection, key: int) -> None:
    db.execute("INSERT OR IGNORE INTO commands VALUES (?)", (key,))


def set_snapshot(db: sqlite3.Connection, seq: int, state: bytes) -> None:
    db.execute(
        "REPLACE INTO snapshot (rowid, seq, checksum, state) VALUES (1, ?, ?, ?)",
        (seq, layout.snapshot_checksum(seq, state), state),
    )


def add_blob(db: sqlite3.Connection, data: bytes) -> str:
    sha256 = hashlib.sha256(data).hexdigest()
    db.execute("INSERT OR IGNORE INTO blobs VALUES (?, ?)", (sha256, data))
    return sha256
