"""A file as blocks of whole lines, in UTF-8 or a one-byte encoding, with plain line ends."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from doseguard.errors import InputError
from doseguard.textfile import decode_text, encoding_of

BLOCK_BYTES = 2 * 2**20
MAX_LINE_BYTES = 2**20


def line_blocks(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each block with the number of its first line. Every block ends with a line end."""
    rest, line = b"", 1
    for chunk in _narrow(_chunks(path), path):
        data = rest + chunk
        if b"\r" in data:
            # A return at the very end may be half of a line end.
            whole = data.rstrip(b"\r")
            plain = whole.replace(b"\r\n", b"\n")
            data = plain.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in plain else plain
            data += b"\r" * (len(whole) < len(rest) + len(chunk))
        end = data.rfind(b"\n") + 1
        block, rest = data[:end], data[end:]
        if block:
            yield line, block
            line += block.count(b"\n")
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"a line is longer than {MAX_LINE_BYTES:,} bytes", path, line)
    if rest := rest.rstrip(b"\r\x1a"):
        yield line, rest + b"\n"


def block_text(block: bytes, source: str, first_line: int) -> str:
    try:
        return decode_text(block, source)
    except InputError as error:
        raise InputError(error.cause, source, first_line + (error.line or 1) - 1) from None


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while chunk := file.read(BLOCK_BYTES):
                yield chunk
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None


def _narrow(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    first = next(chunks, b"")
    if (encoding := encoding_of(first)).startswith("utf-8"):
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(first).encode()
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError:
        raise InputError(f"is not readable as {encoding} text", path) from None
