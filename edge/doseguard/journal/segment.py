"""A run of records as one compressed, self-checking value: on disk, on the wire and on the host.

Whole hashes do not compress, and would be a third of the journal. A segment keeps the whole hash
at each end, which is what protects it, and a short tag of every hash between, which is enough to
say which record was changed.

The bytes are "DGSG", the version (1), the first record's number (8) and the count (4), big-endian;
the hash before the first record and that of the last (32 each); the first 4 of each record's hash;
and the bodies, joined by newlines, as one zlib stream.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from doseguard.errors import InputError
from doseguard.journal.chain import ALTERED, MISSING, BrokenChain, Record, extend

MAX_RECORDS = 8192
MAX_TEXT_BYTES = 16 * 2**20

_MAGIC = b"DGSG"
_VERSION = 1
_HEADER = struct.Struct(">4sBQI32s32s")
_TAG_BYTES = 4


class SegmentHeader(NamedTuple):
    first_seq: int
    last_seq: int
    previous_hash: bytes
    last_hash: bytes


class SegmentTooLarge(InputError):
    """The segment would unpack to more than the format allows."""


def pack(previous_hash: bytes, records: Sequence[Record], level: int = 6) -> bytes:
    header = _HEADER.pack(
        _MAGIC, _VERSION, records[0].seq, len(records), previous_hash, records[-1].hash
    )
    tags = b"".join(record.hash[:_TAG_BYTES] for record in records)
    return header + tags + zlib.compress(b"\n".join(record.body for record in records), level)


def read_header(segment: bytes) -> SegmentHeader:
    if len(segment) < _HEADER.size or not segment.startswith(_MAGIC):
        raise InputError("this is not a segment of a journal")
    _, version, first_seq, count, previous_hash, last_hash = _HEADER.unpack_from(segment)
    if version != _VERSION:
        raise InputError(f"segment format {version} is unknown to this doseguard: upgrade it")
    if count > MAX_RECORDS:
        raise SegmentTooLarge(f"a segment holds at most {MAX_RECORDS} records, not {count}")
    if count == 0 or not 1 <= first_seq < 2**62:
        raise InputError("the segment's header is damaged")
    return SegmentHeader(first_seq, first_seq + count - 1, previous_hash, last_hash)


def unpack(segment: bytes) -> list[Record]:
    """The segment's records, checked. `BrokenChain` names the first that is not as written."""
    header = read_header(segment)
    count = header.last_seq - header.first_seq + 1
    text_start = _HEADER.size + count * _TAG_BYTES
    tags = segment[_HEADER.size : text_start]
    bodies = _inflate(segment[text_start:]).split(b"\n", count - 1)
    records = extend(header.previous_hash, header.first_seq, bodies)
    for index, record in enumerate(records):
        if record.hash[:_TAG_BYTES] != tags[index * _TAG_BYTES : (index + 1) * _TAG_BYTES]:
            raise BrokenChain(record.seq, ALTERED)
    if len(records) < count:
        raise BrokenChain(header.first_seq + len(records), MISSING)
    if records[-1].hash != header.last_hash:
        raise BrokenChain(header.last_seq, ALTERED)
    return records


def _inflate(compressed: bytes) -> bytes:
    """As much text as can be read. The hashes, not zlib, then say where it goes wrong."""
    inflater = zlib.decompressobj()
    text = bytearray()
    for start in range(0, len(compressed), 1024):
        try:
            text += inflater.decompress(compressed[start : start + 1024])  # at most about 1 MiB
        except zlib.error:
            break
        if len(text) > MAX_TEXT_BYTES:
            raise SegmentTooLarge(f"a segment unpacks to at most {MAX_TEXT_BYTES >> 20} MiB")
        if inflater.eof:
            break
    return bytes(text)
