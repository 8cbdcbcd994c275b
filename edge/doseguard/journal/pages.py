"""Rows read straight from the pages of an SQLite file that SQLite itself refuses.

This follows sqlite.org/fileformat2.html, for table leaves and the write-ahead log only. It needs
neither the schema nor the inner pages, so the loss of one page loses only the rows on it.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from doseguard.journal.layout import PAGE_BYTES, beside

Value = int | str | bytes | None

_TABLE_LEAF = 0x0D
_LOG_HEADER_BYTES = 32
_FRAME_HEADER = struct.Struct(">II8s8x")
_MAX_LOCAL_BYTES = PAGE_BYTES - 35
_MIN_LOCAL_BYTES = (PAGE_BYTES - 12) * 32 // 255 - 23
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}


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


def rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """Every (rowid, values) that can be parsed, from any table. Some may be stale or garbage."""
    with path.open("rb") as file:
        pages = dict(enumerate(iter(lambda: file.read(PAGE_BYTES), b""), 1))
    pages |= logged_pages(path)
    for page in pages.values():
        if page[0] != _TABLE_LEAF:
            continue
        cell_count = min(int.from_bytes(page[3:5], "big"), PAGE_BYTES // 2)
        for pointer in range(8, 8 + 2 * cell_count, 2):
            with suppress(LookupError, ValueError):
                yield _cell(pages, page, int.from_bytes(page[pointer : pointer + 2], "big"))


def _cell(pages: dict[int, bytes], page: bytes, offset: int) -> tuple[int, list[Value]]:
    size, offset = _varint(page, offset)
    rowid, offset = _varint(page, offset)
    if size > len(pages) * PAGE_BYTES:
        raise ValueError("the row is larger than the file")
    local = size
    if size > _MAX_LOCAL_BYTES:
        local = _MIN_LOCAL_BYTES + (size - _MIN_LOCAL_BYTES) % (PAGE_BYTES - 4)
        local = local if local <= _MAX_LOCAL_BYTES else _MIN_LOCAL_BYTES
    payload = bytearray(page[offset : offset + local])
    following = page[offset + local : offset + local + 4]
    for _ in range(-((local - size) // (PAGE_BYTES - 4))):
        overflow = pages[int.from_bytes(following, "big")]
        following = overflow[:4]
        payload += overflow[4:]
    return rowid - (rowid >> 63 << 64), _values(bytes(payload[:size]))


def _values(payload: bytes) -> list[Value]:
    start, offset = _varint(payload, 0)
    header_end = start
    values: list[Value] = []
    while offset < header_end:
        kind, offset = _varint(payload, offset)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 0)
        raw = payload[start : start + size]
        start += size
        if kind >= 12:
            values.append(raw.decode() if kind % 2 else raw)
        elif size:
            values.append(int.from_bytes(raw, "big", signed=True))
        else:
            values.append({0: None, 8: 0, 9: 1}[kind])
    return values


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9
