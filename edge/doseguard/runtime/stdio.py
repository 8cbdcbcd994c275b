"""The guard on a pipe: one line out for each line in."""

import json
from collections.abc import Iterator
from typing import BinaryIO, TextIO

from doseguard.event_json import MAX_LINE_BYTES
from doseguard.session import Session


def serve(session: Session, source: BinaryIO, sink: TextIO) -> None:
    for number, line in enumerate(bounded_lines(source), 1):
        if line.strip():
            sink.write(json.dumps(session.handle_line(line, number)) + "\n")
            sink.flush()


def bounded_lines(source: BinaryIO) -> Iterator[str]:
    """Each line as text. Of one that is too long, only enough is kept to refuse it."""
    while line := source.readline(4 * MAX_LINE_BYTES + 8):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = source.readline(1 << 16)
        yield line.decode(errors="replace").rstrip("\r\n")
