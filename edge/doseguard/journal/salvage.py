"""Gather what is intact in a damaged journal, and write it into a new one."""

import hashlib
import json
import sqlite3
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from doseguard.errors import InputError
from doseguard.journal import chain, layout, pages, segment, tables


@dataclass
class Remains:
    bodies: dict[int, bytes] = field(default_factory=dict)
    command_keys: set[int] = field(default_factory=set)
    blobs: list[bytes] = field(default_factory=list)
    snapshot: tuple[int, bytes] | None = None
    pruned_seq: int = 0


def gather(path: Path) -> Remains:
    """Tell the tables apart by the shape of their rows, and keep what passes its own check."""
    remains = Remains()
    for rowid, *values in pages.rows(path):
        match values:
            case [None, bytes(previous_hash), bytes(stored_hash), str(body)] if rowid > 0:
                if chain.link(previous_hash, rowid, body.encode()) == stored_hash:
                    remains.bodies[rowid] = body.encode()
            case [None, int(), bytes(sealed), None]:
                with suppress(InputError):
                    remains.bodies |= {record.seq: record.body for record in segment.unpack(sealed)}
            case [None, None, None, None]:
                remains.command_keys.add(rowid)
            case [int(seq), bytes(checksum), bytes(state), None] if (
                layout.snapshot_checksum(seq, state) == checksum
            ):
                remains.snapshot = max(remains.snapshot or (seq, state), (seq, state))
            case [str(sha256), bytes(data), None, None] if (
                hashlib.sha256(data).hexdigest() == sha256
            ):
                remains.blobs.append(data)
            case [str(), int(pruned_seq), None | str(), None]:
                remains.pruned_seq = pruned_seq
    # Freed pages can still hold records that were pruned.
    remains.bodies = {s: body for s, body in remains.bodies.items() if s > remains.pruned_seq}
    return remains


def refill(db: sqlite3.Connection, remains: Remains) -> None:
    """Chain the surviving records anew, with a note wherever some are lost between them."""
    bodies: list[bytes] = []
    snapshot_seq, previous_seq = 0, remains.pruned_seq
    for seq, body in sorted(remains.bodies.items()):
        if seq != previous_seq + 1:
            gap = {"kind": "note", "what": "records_lost", "count": seq - previous_seq - 1}
            bodies.append(chain.encode(gap))
        bodies.append(body)
        previous_seq = seq
        if remains.snapshot and seq <= remains.snapshot[0]:
            snapshot_seq = len(bodies)

    db.execute("BEGIN")
    _add_chain(db, chain.extend(chain.GENESIS, 1, bodies))
    for key in remains.command_keys | _command_keys_in(bodies):
        tables.add_command(db, key)
    for data in remains.blobs:
        tables.add_blob(db, data)
    # Kept even if the records that led to it are lost: it knows of insulin that they do not.
    if remains.snapshot:
        tables.set_snapshot(db, snapshot_seq, remains.snapshot[1])
    db.execute("COMMIT")


def _add_chain(db: sqlite3.Connection, records: list[chain.Record]) -> None:
    done, previous_hash = 0, chain.GENESIS
    while len(records) - done > tables.SEGMENT_RECORDS:
        done += tables.seal(db, previous_hash, records[done : done + tables.SEGMENT_RECORDS])
        previous_hash = records[done - 1].hash
    tables.add_rows(db, previous_hash, records[done:])


def _command_keys_in(bodies: list[bytes]) -> set[int]:
    keys = set()
    for body in bodies:
        if b'"type":"command"' in body:
            match json.loads(body):
                case {"event": {"type": "command", "id": str(command_id)}}:
                    keys.add(layout.command_key(command_id))
    return keys
