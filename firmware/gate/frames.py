"""Frames, `$field,field*CRC` and a newline, and their keyed tags."""

import binascii
import hashlib

MAX_FRAME_BYTES = 512


def encode(fields: list[str]) -> bytes:
    body = ",".join(fields).encode()
    return b"$" + body + b"*" + _checksum(body) + b"\n"


def decode(line: bytes) -> list[str] | None:
    """The fields of the frame that ends a line, or None if it is not whole."""
    start = line.rfind(b"$")
    body, _, checksum = line[start + 1 :].rstrip(b"\r\n").partition(b"*")
    if start < 0 or checksum != _checksum(body) or not all(32 < byte < 127 for byte in body):
        return None
    return body.decode().split(",")


def number(field: str) -> int:
    """A whole number in plain digits: no sign, point, space or underscore."""
    if not field.isdigit() or len(field) > 15:
        raise ValueError("not a whole number")
    return int(field)


def hex_text(data: bytes) -> str:
    return binascii.hexlify(data).decode()


def tag(key: bytes, fields: list[str]) -> str:
    """The first half of the HMAC-SHA256. MicroPython has no `hmac`."""
    block = key + bytes(64 - len(key))
    inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in block) + ",".join(fields).encode())
    outer = hashlib.sha256(bytes(byte ^ 0x5C for byte in block) + inner.digest())
    return hex_text(outer.digest()[:16])


def same_tag(given: str, expected: str) -> bool:
    """Compare without stopping at the first difference, whose place would show in the timing."""
    if len(given) != len(expected):
        return False
    return not sum(ord(given[index]) ^ ord(expected[index]) for index in range(len(given)))


def _checksum(body: bytes) -> bytes:
    return f"{binascii.crc32(body):08x}".encode()


class Reader:
    """Finds frames in a stream of bytes, in bounded memory."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[list[str]]:
        lines = (self.pending + data).split(b"\n")
        self.pending = lines.pop()[-MAX_FRAME_BYTES:]
        frames = [decode(line[-MAX_FRAME_BYTES:]) for line in lines]
        return [frame for frame in frames if frame]
