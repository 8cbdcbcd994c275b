"""Make sure that a path holds a sound journal before the guard writes to it."""

import itertools
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from doseguard.basics.textfile import sync_to_disk
from doseguard.errors import InputError
from doseguard.journal import layout, pages, salvage
from doseguard.journal.layout import PAGE_BYTES, beside
from doseguard.journal.lock import WriterLock, was_used
from doseguard.journal.reader import JournalReader

# These speak of the disk or of other programs, not of the file: rebuilding would cure nothing.
_NOT_DAMAGE = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_READONLY,
}


def prepare(path: Path, lock: WriterLock, check_all: bool) -> None:
    """Create the journal, or check it, and rebuild it if it is damaged."""
    if not path.exists():
        _install(path, salvage.Remains(), f"{path.name} was gone." if was_used(path) else None)
    elif fault := _find_fault(path, lock, check_all):
        remains = salvage.gather(path)
        kept = _keep_original(path)
        damage = (
            f"{path.name} was damaged ({fault}). {len(remains.bodies)} intact records were kept, "
            f"and recent ones may be lost. The original is now {kept.name}."
        )
        _install(path, remains, damage)


def _find_fault(path: Path, lock: WriterLock, check_all: bool) -> str | None:
    if not layout.has_sound_header(path):
        return "its header is lost" if path.stat().st_size else "it is empty"
    try:
        with _Inspector(path) as inspector:
            return inspector.wrong_length() or inspector.wrong_content(lock, check_all)
    except layout.NewerJournal:
        raise
    except InputError as error:
        cause = error.__cause__
        if isinstance(cause, sqlite3.Error) and _primary_code(cause) in _NOT_DAMAGE:
            raise cause from None
        return error.cause


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


class _Inspector(JournalReader):
    """Checks all that a restart relies on, but not the old segments, so a long journal opens fast.

    It only reads, so that a damaged original is kept exactly as it was found.
    """

    def wrong_length(self) -> str | None:
        with self._reading():
            page_count = self._value("PRAGMA page_count")
            if self._value("PRAGMA page_size") != PAGE_BYTES:
                return "its page size was changed"
        size = self.path.stat().st_size
        if size > page_count * PAGE_BYTES:
            return "there are stray bytes at its end"
        absent = set(range(size // PAGE_BYTES + 1, page_count + 1))
        if absent and not absent <= pages.logged_pages(self.path).keys():
            return "it is cut short"
        return None

    def wrong_content(self, lock: WriterLock, check_all: bool) -> str | None:
        with self._reading():
            statements = [sql for (sql,) in self._db.execute("SELECT sql FROM sqlite_master")]
            if not layout.has_all_tables(statements):
                return "its tables are not as they were made"
            for table in ("about", "records", "commands", "snapshot", "blobs"):
                if self._value(f"PRAGMA integrity_check({table})") != "ok":
                    return f"its table of {table} is corrupt"
            sealed_seq = self._sealed_seq()
            blob_names = self._db.execute("SELECT sha256 FROM blobs").fetchall()
        for (sha256,) in blob_names:
            self.blob(sha256)
        snapshot = self.snapshot()
        saved_seq = snapshot[0] if snapshot else sealed_seq
        marked_seq, corrupt = lock.marked(self.id)
        for _ in self.records(0 if check_all else min(saved_seq, max(sealed_seq - 1, 0))):
            pass
        if self.last_seq < (written_seq := max(marked_seq, saved_seq, sealed_seq)):
            return f"it ends at record {self.last_seq}, but {written_seq} were written"
        return "it was found corrupt while in use" if corrupt else None


def _keep_original(path: Path) -> Path:
    names = (beside(path, f".damaged-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists() or name.samefile(path))
    if not kept.exists():
        try:
            kept.hardlink_to(path)  # takes no room on a full disk
        except OSError:
            shutil.copy2(path, kept)
    if layout.has_log(path):
        shutil.copy2(beside(path, "-wal"), beside(kept, "-wal"))
    return kept


def _install(path: Path, remains: salvage.Remains, damage: str | None) -> None:
    """Build aside and rename, so that a power cut never leaves half a journal at `path`."""
    draft = beside(path, ".new")
    try:
        with closing(layout.create(draft, damage)) as db:
            salvage.refill(db, remains)
            db.execute("PRAGMA journal_mode = WAL")
        sync_to_disk(draft)
        beside(path, "-wal").unlink(missing_ok=True)
        beside(path, "-shm").unlink(missing_ok=True)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_to_disk(path.parent)
