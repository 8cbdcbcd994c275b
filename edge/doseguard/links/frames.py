"""The serial frames, `$field,field*CRC` and a newline (docs/serial-protocol.md). No I/O here."""

import re
import zlib
from collections.abc import Sequence

from doseguard.links.base import LinkError

MAX_FRAME_BYTES = 512
_FRAME = re.compile(rb"\$([!-#%-)+-~]*)\*([0-9a-f]{8})\r*")
_FIELD = re.compile(r"[!-#%-)+\--~]*")


class FrameError(LinkError):
    """A frame is whole, but does not say what its kind must."""


def encode(fields: Sequence[str]) -> bytes:
    if not all(_FIELD.fullmatch(field) for field in fields):
        raise FrameError("a field holds a character that a frame cannot carry")
    body = ",".join(fields).encode()
    frame = b"$%s*%08x\n" % (body, zlib.crc32(body))
    if len(frame) > MAX_FRAME_BYTES:
        raise FrameError(f"a frame may have {MAX_FRAME_BYTES} bytes at most")
    return frame


def whole_number(field: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", field):
        raise FrameError(f"expected a whole number, not {field!r}")
    return int(field)


class Decoder:
    """Finds whole frames in a stream of bytes, in bounded memory. Anything else is skipped."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[list[str]]:
        *lines, rest = (self.pending + data).split(b"\n")
        self.pending = rest[-MAX_FRAME_BYTES:]
        frames = []
        for whole_line in lines:
            line = whole_line[-MAX_FRAME_BYTES:]
            match = _FRAME.fullmatch(line, max(line.rfind(b"$"), 0))
            if match and int(match[2], 16) == zlib.crc32(match[1]):
                frames.append(match[1].decode().split(","))
        return frames
