"""Rows from an SQLite file that SQLite refuses as it stands.

SQLite reads a copy that has a new first page, whose one table is pointed at each leaf in turn. That
needs neither the schema nor the inner pages, so the loss of one page loses only the rows on it.
The log is applied here, because SQLite would drop all of it that follows one flipped bit.
"""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from doseguard.journal.layout import PAGE_BYTES, beside

_TABLE_LEAF = 0x0D
_POINT_AT = """PRAGMA writable_schema = ON; UPDATE sqlite_master SET rootpage = {};
PRAGMA writable_schema = RESET"""
_ROW = "SELECT rowid, * FROM leaf LIMIT 1 OFFSET ?"
_MAX_LOGGED_PAGE = 2**16  # ten years of records; a higher number in the log is damage
_LOG_HEADER_BYTES = 32
_FRAME_HEADER = struct.Struct(">II8s8x")


def logged_pages(path: Path) -> dict[int, bytes]:
    """The newest committed copy of each page in the file's write-ahead log."""
    try:
        log = beside(path, "-wal").read_bytes()
    except FileNotFoundError:
        return {}
    committed: dict[int, bytes] = {}
    pending: dict[int, bytes] = {}
    frame_bytes = _FRAME_HEADER.size + PAGE_BYTES
    for start in range(_LOG_HEADER_BYTES, len(log) - frame_bytes + 1, frame_bytes):
        number, commits, salt = _FRAME_HEADER.unpack_from(log, start)
        if salt != log[16:24]:
            break
        pending[number] = log[start + _FRAME_HEADER.size : start + frame_bytes]
        if commits:
            committed |= pending
            pending = {}
    return committed


def rows(path: Path) -> Iterator[tuple[Any, ...]]:
    """Each row's id and four columns, from any table. Some may be stale or garbage."""
    logged, image = logged_pages(path), bytearray(path.read_bytes())
    count = max([len(image) // PAGE_BYTES + 1, *(n for n in logged if n <= _MAX_LOGGED_PAGE)])
    image += bytes(count * PAGE_BYTES - len(image))
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        db.executescript(f"PRAGMA page_size = {PAGE_BYTES}; CREATE TABLE leaf (a, b, c, d)")
        for number, page in (logged | {1: db.serialize()[:PAGE_BYTES]}).items():
            if 1 <= number <= count:
                image[(number - 1) * PAGE_BYTES : number * PAGE_BYTES] = page
        image[28:32] = count.to_bytes(4, "big")
        db.deserialize(image)
        db.text_factory = lambda raw: raw.decode(errors="replace")
        for number, kind in enumerate(image[::PAGE_BYTES], 1):
            if kind == _TABLE_LEAF:
                db.executescript(_POINT_AT.format(number))
                # Row by row, since one that is cut short would take the rest of its page with it.
                with suppress(sqlite3.DatabaseError):
                    for cell in range(db.execute("SELECT count(*) FROM leaf").fetchone()[0]):
                        with suppress(sqlite3.DatabaseError):
                            yield from db.execute(_ROW, (cell,))
