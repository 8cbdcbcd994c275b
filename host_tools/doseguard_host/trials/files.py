"""Tables and figures as files, in the format that a file's name asks for."""

import re
from collections.abc import Iterable
from pathlib import Path

from doseguard.basics.arguments import check_output
from doseguard_models.document import Location, Table, save

TABLE_SUFFIXES = (".csv", ".tex")
FIGURE_SUFFIXES = (".pdf", ".svg", ".png")


def file_name(*parts: object) -> str:
    """Quoted as in a URL, so that a user's names stay apart, and inside the folder."""
    return "_".join(re.sub(r"[^\w+-]", lambda c: f"%{ord(c[0]):02x}", str(part)) for part in parts)


def write_table(table: Table, path: Location, inputs: Iterable[Path] = ()) -> None:
    check_output(Path(path), inputs, *TABLE_SUFFIXES)
    save(table, path)
