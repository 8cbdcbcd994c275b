"""Reading a journal, with the chain checked, while the guard may be writing it."""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from doseguard.errors import InputError
from doseguard.journal import layout, segment
from doseguard.journal.chain import ALTERED, GENESIS, MISSING, BrokenChain, Record, link

_ROWS = """SELECT seq, CAST(previous_hash AS BLOB), CAST(hash AS BLOB), CAST(body AS BLOB)
FROM records WHERE seq > ? ORDER BY seq LIMIT ?"""
_ROWS_PER_READ = 512
_NO_ROOM = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY)


class JournalReader:
    """The read-only side. Each read is one short transaction, so it never holds up the guard."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise InputError("there is no such journal", str(path))
        try:
            self._db = self._connect()
        except sqlite3.Error as error:
            raise InputError(f"the journal cannot be opened: {error}", str(path)) from error
        try:
            self.id = self._identify()
        except BaseException:
            self._db.close()
            raise

    def _connect(self) -> sqlite3.Connection:
        db = layout.connect(self.path, "mode=ro")
        try:
            db.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _NO_ROOM:
                return db
            # On a full or read-only card, SQLite cannot make the index that it shares with a
            # writer. So there is no writer, and this connection may keep an index of its own.
            db.close()
            alone = "mode=ro&vfs=unix-none" if layout.has_log(self.path) else "immutable=1"
            db = layout.connect(self.path, alone)
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        except (sqlite3.Error, UnicodeDecodeError):
            pass  # `_identify` words it
        return db

    def _identify(self) -> str:
        with self._reading():
            if self._value("PRAGMA application_id") != int.from_bytes(layout.APPLICATION_ID, "big"):
                raise InputError("this is not a doseguard journal", str(self.path))
            layout.check_version(self._value("PRAGMA user_version"), self.path)
            journal_id = self._value("SELECT id FROM about WHERE typeof(pruned_seq) = 'integer'")
        if not isinstance(journal_id, str) or len(journal_id) != 32 or not journal_id.isalnum():
            raise InputError("the journal is damaged: its id is lost", str(self.path))
        return journal_id

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pruned_seq(self) -> int:
        """Records up to and including this one are on the host alone."""
        with self._reading():
            return int(self._value("SELECT pruned_seq FROM about"))

    @property
    def last_seq(self) -> int:
        with self._reading():
            return self._head()[0]

    def hash_at(self, seq: int) -> bytes | None:
        """The chain's hash as of record `seq`, or None if the journal does not reach there."""
        if seq < self.pruned_seq:
            return None
        previous_hash, records = self._read_after(seq)
        if records:
            return previous_hash
        with self._reading():
            head_seq, head_hash = self._head()
        if head_seq > seq:  # the guard appended between the two reads
            return self._read_after(seq)[0]
        return head_hash if head_seq == seq else None

    def records(self, after_seq: int = 0) -> Iterator[Record]:
        """Stream the records after `after_seq` that have not been pruned, checking the chain."""
        seq = max(after_seq, self.pruned_seq)
        expected_hash = GENESIS if seq == 0 else None
        while True:
            previous_hash, records = self._read_after(seq)
            if not records:
                return
            if expected_hash not in (None, previous_hash):
                raise BrokenChain(max(seq, 1), ALTERED, str(self.path))
            yield from records
            seq, expected_hash = records[-1].seq, records[-1].hash

    def snapshot(self) -> tuple[int, dict[str, Any]] | None:
        """The guard's last saved state, and the record that it includes last."""
        with self._reading():
            query = "SELECT seq, checksum, CAST(state AS BLOB) FROM snapshot"
            row = self._db.execute(query).fetchone()
        if row is None:
            return None
        seq, checksum, state = row
        if not (
            isinstance(seq, int) and state and layout.snapshot_checksum(seq, state) == checksum
        ):
            raise InputError("the journal's saved state is damaged", str(self.path))
        return seq, json.loads(zlib.decompress(state))

    def blob(self, sha256: str) -> bytes | None:
        with self._reading():
            query = "SELECT CAST(data AS BLOB) FROM blobs WHERE sha256 = ?"
            data: bytes | None = self._value(query, sha256)
        if data is not None and hashlib.sha256(data).hexdigest() != sha256:
            raise InputError(f"the journal's copy of {sha256} is damaged", str(self.path))
        return data

    def _read_after(self, seq: int) -> tuple[bytes, list[Record]]:
        """The next run of records after `seq`, and the hash that it hangs from."""
        with self._reading():
            query = "SELECT CAST(data AS BLOB) FROM segments WHERE last_seq > ? ORDER BY last_seq"
            sealed = self._value(query + " LIMIT 1", seq)
            rows = [] if sealed else self._db.execute(_ROWS, (seq, _ROWS_PER_READ)).fetchall()
        try:
            return _from_segment(sealed, seq) if sealed else _from_rows(rows, seq)
        except BrokenChain as error:
            raise BrokenChain(error.seq, error.fault, str(self.path)) from None
        except InputError:
            raise BrokenChain(seq + 1, ALTERED, str(self.path)) from None

    def _head(self) -> tuple[int, bytes]:
        # Sealing always leaves the newest record as a row.
        row = self._db.execute("SELECT seq, hash FROM records ORDER BY seq DESC LIMIT 1").fetchone()
        return (row[0], row[1]) if row else (0, GENESIS)

    def _sealed_seq(self) -> int:
        return int(self._value("SELECT max(last_seq) FROM segments") or 0)

    def _value(self, query: str, *parameters: object) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return row[0] if row else None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            self._db.execute("BEGIN")
            try:
                yield
            finally:
                self._db.rollback()
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise InputError("this is not a doseguard journal", str(self.path)) from error
            raise InputError(f"the journal cannot be read: {error}", str(self.path)) from error


def _from_segment(sealed: bytes, after_seq: int) -> tuple[bytes, list[Record]]:
    header = segment.read_header(sealed)
    if not header.first_seq <= after_seq + 1 <= header.last_seq:
        raise BrokenChain(after_seq + 1, MISSING)
    records = segment.unpack(sealed)
    skipped = after_seq + 1 - header.first_seq
    return records[skipped - 1].hash if skipped else header.previous_hash, records[skipped:]


def _from_rows(rows: list[Any], after_seq: int) -> tuple[bytes, list[Record]]:
    first_hash = previous_hash = rows[0][1] if rows else GENESIS
    records = []
    for expected_seq, (seq, _, stored_hash, body) in enumerate(rows, after_seq + 1):
        if seq != expected_seq:
            raise BrokenChain(expected_seq, MISSING)
        if not (previous_hash and body) or link(previous_hash, seq, body) != stored_hash:
            raise BrokenChain(seq, ALTERED)
        records.append(Record(seq, stored_hash, body))
        previous_hash = stored_hash
    return first_hash, records
