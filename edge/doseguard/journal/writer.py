"""The guard's side of the journal: the one writer."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from doseguard.errors import InputError
from doseguard.journal import chain, layout, recovery, tables
from doseguard.journal.layout import JournalUnwritable
from doseguard.journal.lock import WriterLock
from doseguard.journal.reader import JournalReader

_SETTINGS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA wal_autocheckpoint = 64;
PRAGMA journal_size_limit = 327680;
PRAGMA cache_size = -512;
PRAGMA secure_delete = FAST;
"""
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Journal(JournalReader):
    """Use `Journal.open`. Any thread may call it, but only one at a time."""

    def __init__(self, path: Path, lock: WriterLock) -> None:
        self._lock = lock
        self._inode = path.stat().st_ino
        self._corrupt = False
        super().__init__(path)
        # Reported until something is appended, so that a crash cannot make the damage forgotten.
        self.damage: str | None = self._value("SELECT damage FROM about")
        self._damage_pending = self.damage is not None

    @classmethod
    def open(cls, path: Path | str, *, check_all: bool = False) -> Self:
        """Open or create a journal. A damaged one is rebuilt, and `damage` says so.

        Old records, which a restart does not need, are looked at only with `check_all`.
        """
        name, path = str(path), Path(path).resolve()
        if not path.parent.is_dir():
            raise InputError("the journal's folder does not exist", name)
        try:
            with ExitStack() as undo:
                # Without a lock file, no guard has this journal open, so it is safe to look inside.
                if not layout.beside(path, ".lock").exists():
                    _refuse_other_files(path, name)
                lock = WriterLock(path)
                undo.callback(lock.close)
                _refuse_other_files(path, name)
                if path.exists() and not os.access(path, os.W_OK):
                    raise OSError("it is read-only")  # SQLite would open it so, and for good
                recovery.prepare(path, lock, check_all)
                journal = cls(path, lock)
                undo.pop_all()
                return journal
        except (OSError, sqlite3.Error) as error:
            raise JournalUnwritable(f"{name}: the journal cannot be opened: {error}") from error

    def _connect(self) -> sqlite3.Connection:
        db = layout.connect(self.path, "mode=rw")
        try:
            db.executescript(_SETTINGS)
        except sqlite3.Error as error:
            db.close()
            raise OSError(error) from error
        return db

    def close(self) -> None:
        super().close()
        self._lock.close()

    def is_gone(self) -> bool:
        try:
            return self.path.stat().st_ino != self._inode
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def append(
        self,
        records: Sequence[dict[str, Any]],
        *,
        command_id: str | None = None,
        snapshot: dict[str, Any] | None = None,
    ) -> int:
        """Write all of this or none, durably, and return the last record's number."""
        bodies = [chain.encode(record) for record in records]
        with self._writing():
            seq, previous_hash = self._head()
            tables.add_rows(self._db, previous_hash, chain.extend(previous_hash, seq + 1, bodies))
            seq += len(bodies)
            if command_id is not None:
                tables.add_command(self._db, layout.command_key(command_id))
            if snapshot is not None:
                state = json.dumps(snapshot, separators=(",", ":")).encode()
                tables.set_snapshot(self._db, seq, zlib.compress(state, 1))
            if self._damage_pending:
                self._db.execute("UPDATE about SET damage = NULL")
        self._damage_pending = False
        self._lock.mark(self.id, seq, corrupt=self._corrupt)
        # The records are safe whether or not they can be sealed now.
        with suppress(JournalUnwritable), self._watching():
            while seq - self._sealed_seq() > tables.SEGMENT_RECORDS and not self._corrupt:
                self._seal()
        return seq

    def has_command(self, command_id: str) -> bool:
        with self._watching():
            key = layout.command_key(command_id)
            return self._value("SELECT 1 FROM commands WHERE key = ?", key) is not None

    def put_blob(self, data: bytes) -> str:
        with self._writing():
            return tables.add_blob(self._db, data)

    def prune(self, confirmed_seq: int, confirmed_hash: bytes, *, keep_records: int = 0) -> int:
        """Drop old records that the host holds, and return how many.

        What remains begins with a record that replay can start from, and includes the newest
        `keep_records` and all that follow the snapshot.
        """
        if self.hash_at(confirmed_seq) != confirmed_hash:
            return 0
        pruned_seq = self.pruned_seq
        with self._writing():
            limit = min(confirmed_seq, self._head()[0] - keep_records)
            saved_seq = self._value("SELECT seq FROM snapshot")
            cut_seq: int | None = self._value(
                """SELECT max(before) FROM (
                    SELECT starts, lag(last_seq) OVER (ORDER BY last_seq) AS before FROM segments
                ) WHERE starts AND before <= ?""",
                limit if saved_seq is None else min(limit, saved_seq),
            )
            if cut_seq is None:
                return 0
            self._db.execute("DELETE FROM segments WHERE last_seq <= ?", (cut_seq,))
            self._db.execute("UPDATE about SET pruned_seq = ?", (cut_seq,))
        return cut_seq - pruned_seq

    def _seal(self) -> None:
        try:
            previous_hash, records = self._read_after(self._sealed_seq())
        except InputError as error:
            if isinstance(error, chain.BrokenChain):
                self._mark_corrupt()
            raise JournalUnwritable(str(error)) from error
        with self._writing():
            tables.seal(self._db, previous_hash, records)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._watching():
            # SQLite would go on writing to a deleted file, and a restart would find nothing.
            if self.is_gone():
                raise OSError("the file was deleted or replaced")
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self._db.execute("COMMIT")
            finally:
                self._db.rollback()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _CORRUPT:
                self._mark_corrupt()
            raise JournalUnwritable(f"{self.path}: {error}") from error

    def _mark_corrupt(self) -> None:
        """Have the next start rebuild the file."""
        self._corrupt = True
        self._lock.mark(self.id, self._lock.marked(self.id)[0], corrupt=True)


def _refuse_other_files(path: Path, name: str) -> None:
    if path.exists() and not (path.is_file() and layout.could_be_journal(path)):
        raise InputError("this is not a doseguard journal, so it was left as it is", name)
