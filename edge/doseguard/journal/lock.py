"""The file beside a journal that keeps a second guard out, and remembers how far the first got.

SQLite treats a cut write-ahead log as a crash, and drops the lost transactions without a word.
The mark is written after each commit, so a journal that is behind its mark has lost records.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from doseguard.errors import InputError
from doseguard.journal.layout import beside

_MARK_BYTES = 64

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def was_used(journal_path: Path) -> bool:
    """Whether a record was ever written here, which tells a lost journal from a first start."""
    try:
        return beside(journal_path, ".lock").stat().st_size > 0
    except OSError as error:
        return not isinstance(error, FileNotFoundError)


class WriterLock:
    """Held until closed. The system releases it when the process dies, however it dies."""

    def __init__(self, journal_path: Path) -> None:
        descriptor = os.open(beside(journal_path, ".lock"), os.O_RDWR | os.O_CREAT, 0o600)
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        try:
            _lock(descriptor)
        except BlockingIOError:
            self._file.close()
            raise InputError("another guard is using this journal", str(journal_path)) from None

    def close(self) -> None:
        self._file.close()

    def mark(self, journal_id: str, seq: int, *, corrupt: bool = False) -> None:
        """Not synced, and allowed to fail: a mark that lags only detects less."""
        line = f"{journal_id} {seq} {'corrupt' if corrupt else 'ok'}".ljust(_MARK_BYTES)
        with suppress(OSError):
            self._file.seek(0)
            self._file.write(line.encode())

    def marked(self, journal_id: str) -> tuple[int, bool]:
        """The last record known to be written, and whether the writer met corruption."""
        self._file.seek(0)
        match self._file.read(_MARK_BYTES).split():
            case [marked_id, seq, state] if marked_id == journal_id.encode() and seq.isdigit():
                return int(seq), state == b"corrupt"
        return 0, False
