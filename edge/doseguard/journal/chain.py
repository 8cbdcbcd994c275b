"""Records, and the SHA-256 chain that links each to all those before it."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from doseguard.errors import InputError

GENESIS = bytes(32)

_canonical = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


class Record(NamedTuple):
    """One link of the chain. `body` is the exact JSON that was hashed."""

    seq: int
    hash: bytes
    body: bytes

    @property
    def data(self) -> dict[str, Any]:
        """The record as it was appended, parsed anew on each use."""
        parsed: dict[str, Any] = json.loads(self.body.decode())
        return parsed


class BrokenChain(InputError):
    """A record is missing, or is not what was written."""

    def __init__(self, seq: int, fault: str, source: str | None = None) -> None:
        super().__init__(f"record {seq} {fault}", source)
        self.seq = seq
        self.fault = fault


ALTERED = "does not match its hash: it was altered or damaged"
MISSING = "is missing"


def encode(record: dict[str, Any]) -> bytes:
    """Canonical JSON: sorted keys, no spaces and ASCII only, so never a newline."""
    if not isinstance(record.get("kind"), str):
        raise ValueError('a journal record needs a "kind"')
    return _canonical(record).encode("ascii")


def link(previous_hash: bytes, seq: int, body: bytes) -> bytes:
    return hashlib.sha256(previous_hash + seq.to_bytes(8, "big") + body).digest()


def extend(previous_hash: bytes, first_seq: int, bodies: Iterable[bytes]) -> list[Record]:
    """Chain `bodies` on to the record whose hash is given."""
    records = []
    for seq, body in enumerate(bodies, first_seq):
        previous_hash = link(previous_hash, seq, body)
        records.append(Record(seq, previous_hash, body))
    return records


def starts_replay(body: bytes) -> bool:
    """Whether the guard can be rebuilt from this record alone, without those before it."""
    if b'"kind":"setup"' not in body:
        return False
    record = json.loads(body)
    return bool(record["kind"] == "setup" and record.get("state") is not None)
