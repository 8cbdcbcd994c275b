"""The journal's SQLite file: its tables, its version, and how to recognise and open one.

records    the newest records, at most 128, as readable rows
segments   all older ones, sealed. Sealing changes no record and no hash
commands   64 bits of the hash of every command id, never pruned. A lost page of these is noticed,
           but one flipped bit in a key is not
snapshot   the guard's state as of a recent record. It is outside the chain, and is overwritten
blobs      every model bundle that the guard has used, never pruned
about      the journal's random id, which a rebuilt journal draws anew, and how far it is pruned
"""

import hashlib
import re
import secrets
import sqlite3
from pathlib import Path

from doseguard.errors import InputError

VERSION = 1
APPLICATION_ID = b"DGJL"
SQLITE_MAGIC = b"SQLite format 3\0"
PAGE_BYTES = 4096

# Every table has a rowid and a row shape of its own, and every row that matters carries its own
# check. Salvage relies on both when SQLite can no longer read the file.
_SCHEMA = f"""
PRAGMA page_size = {PAGE_BYTES};
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA application_id = {int.from_bytes(APPLICATION_ID, "big")};
PRAGMA user_version = {VERSION};
CREATE TABLE about (id TEXT NOT NULL, pruned_seq INTEGER NOT NULL, damage TEXT);
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, previous_hash BLOB NOT NULL, hash BLOB NOT NULL, body TEXT NOT NULL
);
CREATE TABLE segments (last_seq INTEGER PRIMARY KEY, starts INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE commands (key INTEGER PRIMARY KEY);
CREATE TABLE snapshot (seq INTEGER NOT NULL, checksum BLOB NOT NULL, state BLOB NOT NULL);
CREATE TABLE blobs (sha256 TEXT NOT NULL UNIQUE, data BLOB NOT NULL);
"""


class JournalUnwritable(OSError):
    """The disk is full or failing. The same call may succeed later."""


class NewerJournal(InputError):
    """The journal was written by a later version of doseguard."""


def create(path: Path, damage: str | None = None) -> sqlite3.Connection:
    """An empty journal, not yet durable: the caller fills it, then moves it into place."""
    path.unlink(missing_ok=True)
    path.touch(mode=0o600)  # health data
    database = sqlite3.connect(path, isolation_level=None)
    database.executescript(_SCHEMA)
    database.execute("INSERT INTO about VALUES (?, 0, ?)", (secrets.token_hex(16), damage))
    return database


def connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.resolve().as_uri()}?{mode}", uri=True, isolation_level=None, check_same_thread=False
    )


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def has_log(path: Path) -> bool:
    """Whether SQLite's write-ahead log may hold records that the file does not."""
    log = beside(path, "-wal")
    return log.exists() and log.stat().st_size > 0


def command_key(command_id: str) -> int:
    """64 bits of the id's hash. A collision could only ever withhold a bolus."""
    digest = hashlib.sha256(command_id.encode("utf-8", "surrogatepass")).digest()
    return int.from_bytes(digest[:8], "big", signed=True)


def snapshot_checksum(seq: int, state: bytes) -> bytes:
    return hashlib.sha256(b"%d:%b" % (seq, state)).digest()


def check_version(version: int, path: Path) -> None:
    if version > VERSION:
        raise NewerJournal(
            f"journal format {version} is newer than this doseguard reads ({VERSION}): upgrade it",
            str(path),
        )


def is_journal(path: Path | str) -> bool:
    """Whether the file says that it is a journal, whole or not."""
    try:
        header = _header(Path(path))
    except OSError:
        return False
    return header.startswith(SQLITE_MAGIC) and header[68:72] == APPLICATION_ID


def has_sound_header(path: Path) -> bool:
    # Byte 18 is SQLite's write version. Above 2, it would open the file but never write to it.
    return is_journal(path) and _header(path)[18] <= 2


def has_all_tables(statements: list[object]) -> bool:
    """Whether these, from `sqlite_master`, include every table exactly as it was created."""
    return all(each in statements for each in re.findall("CREATE [^;]*", _SCHEMA))


def could_be_journal(path: Path) -> bool:
    """Whether the file is a journal, or what a cut or a run of NULs would leave of one."""
    if is_journal(path):
        return True
    with path.open("rb") as file:
        page = file.read(PAGE_BYTES).rstrip(b"\0")
        if not page:
            # The first page was lost; the second always begins the `about` table.
            return file.read(1) in (b"", b"\0", b"\x0d")
    return len(page) < 72 and SQLITE_MAGIC.startswith(page[: len(SQLITE_MAGIC)])


def _header(path: Path) -> bytes:
    # Closing any descriptor of a file drops the whole process's POSIX locks on it, SQLite's too.
    # So nothing that runs beside an open Journal, such as a JournalReader, may come here.
    with path.open("rb") as file:
        return file.read(100)
