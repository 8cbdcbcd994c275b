"""Tables and figures as files, in the format that a file's name asks for."""

import csv
import io
import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from doseguard.errors import InputError
from doseguard.textfile import write_atomic
from doseguard_host.trials.tables import Table

Location = str | PathLike[str]

_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "%&#_${}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "~": r"\~{}", "^": r"\^{}", "\\": r"\textbackslash{}"}
)


def _csv(table: Table) -> str:
    text = io.StringIO()
    # A leading + would make a spreadsheet take "+1.2 (0.1 to 2.3)" for a formula.
    rows = ([_inert(cell) for cell in row] for row in table.rows)
    csv.writer(text, lineterminator="\n").writerows([table.heading, *rows])
    return text.getvalue()


def _inert(cell: str) -> str:
    return "" if cell == "-" else cell.removeprefix("+")


def _latex(table: Table) -> str:
    heading, *rows = (
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
        for row in (table.heading, *table.rows)
    )
    columns = "l" * table.labels + "r" * (len(table.heading) - table.labels)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", heading, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


_TABLE_FORMATS: dict[str, Callable[[Table], str]] = {".csv": _csv, ".tex": _latex}
TABLE_SUFFIXES = tuple(_TABLE_FORMATS)
FIGURE_SUFFIXES = (".pdf", ".svg", ".png")


def file_name(*parts: object) -> str:
    """Quoted as in a URL, so that a user's names stay apart, and inside the folder."""
    return "_".join(re.sub(r"[^\w+-]", lambda c: f"%{ord(c[0]):02x}", str(part)) for part in parts)


def suffix_of(path: Location, allowed: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(f"its name must end in {' or '.join(allowed)}", path)
    return suffix


def write_table(table: Table, path: Location) -> None:
    write_atomic(Path(path), _TABLE_FORMATS[suffix_of(path, TABLE_SUFFIXES)](table).encode())


def write_figure(figure: Any, path: Location) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=suffix_of(path, FIGURE_SUFFIXES)[1:])
    write_atomic(Path(path), image.getvalue())
