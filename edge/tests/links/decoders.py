"""Every reader of serial bytes on the guard's side, for the property test and the fuzzer."""

import hmac
import zlib
from contextlib import suppress
from datetime import UTC, datetime

from doseguard.event_json import event_to_json, parse_event
from doseguard.links.base import LinkError
from doseguard.links.frames import MAX_FRAME_BYTES, Decoder
from doseguard.links.gate_messages import parse_records, parse_status
from doseguard.links.gate_session import GateSession
from doseguard.links.serial_source import Sample

KEY = bytes(range(32))
NOW = datetime(2026, 3, 1, tzinfo=UTC)


def framed(body, sign=False):
    if sign:
        body += b"," + hmac.digest(KEY, body, "sha256")[:16].hex().encode()
    return b"$%s*%08x\n" % (body, zlib.crc32(body))


def read_everything(data):
    """Nobody can guess a checksum or a tag, so the bytes are also tried with right ones."""
    session = GateSession(KEY)
    name = "g" + session.hello()[1]
    session.read_welcome(Decoder().feed(framed(b"W1," + name.encode(), sign=True))[0])
    session.request("STATUS", 0)
    body = data.replace(b"@", name.encode())
    decoder, frames = Decoder(), []
    for piece in (data[:7], data[7:], framed(body), framed(body, sign=True)):
        frames += decoder.feed(piece)
        assert len(decoder.pending) <= MAX_FRAME_BYTES
    for frame in frames:
        for read in (
            parse_status,
            parse_records,
            _sample,
            session.read_reply,
            session.read_welcome,
        ):
            with suppress(LinkError):
                read(frame)


def _sample(frame):
    """Whatever the link takes, the guard must take too."""
    parse_event(event_to_json(Sample.parse(frame).to_event(NOW)))
