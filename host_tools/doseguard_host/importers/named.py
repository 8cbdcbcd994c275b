"""`--columns`: the user's word on which column holds what."""

import re
from difflib import get_close_matches

from doseguard.errors import InputError, shown
from doseguard.recording import ImportOptions
from doseguard_host.importers.table import Row, Table, words

_ROLES = ("date", "time", "glucose", "basal", "bolus", "carbs")


def named_columns(options: ImportOptions) -> list[tuple[str, str]]:
    """Each role with its column's name or number. A name may hold commas."""
    pairs: list[tuple[str, str]] = []
    for entry in re.split(r",(?=\s*\w+\s*=)", options.columns or ""):
        if not (match := re.fullmatch(r"\s*([A-Za-z]\w{0,31})\s*=(.*)", entry)):
            raise InputError(
                f"--columns takes pairs such as time=When,glucose=3, not {shown(entry)}"
            )
        role = match[1].lower()
        near = get_close_matches(role, _ROLES, n=1, cutoff=0.8)
        if near and not role.startswith(near[0]) and role != "carb":
            raise InputError(f"--columns has no role {role!r}: did you mean {near[0]}?")
        if role in dict(pairs):
            raise InputError(f"--columns names {role} twice")
        pairs.append((role, match[2].strip().strip("\"'")))
    return pairs


def find_named(table: Table, options: ImportOptions) -> tuple[Table, int, dict[int, str]] | None:
    """The table, its header, and the roles by position. None if it lacks a named column.

    A table whose columns go by number may have no header, and then gets an empty one.
    """
    wanted = {role: column for role, column in named_columns(options) if column}

    def positions(row: Row) -> dict[str, int] | None:
        found = {role: _position(column, row) for role, column in wanted.items()}
        known = {role: at for role, at in found.items() if at is not None}
        return known if len(known) == len(wanted) else None

    if all(column.isdecimal() for column in wanted.values()):
        header: int | None = table.likely_header()
    else:
        header = table.find_header(lambda row: positions(row) is not None)
    if header is None or (found := positions(table.rows[header])) is None:
        return None
    if len(set(found.values())) < len(found):
        raise InputError("--columns gives one column two roles")
    first = table.rows[header]
    if (
        found
        and all(c.isdecimal() for c in wanted.values())
        and any(c.strip()[:1].isdigit() for c in first)
    ):
        table, header = table.headed([""] * len(first), header, table.lines[header] - 1), 0
    return table, header, {at: role for role, at in found.items()}


def _position(column: str, row: Row) -> int | None:
    if column.isdecimal():
        return int(column) - 1 if len(column) < 4 and 0 < int(column) <= len(row) else None
    names = [name.strip() for name in row]
    if column in names:
        return names.index(column)
    # A name may be typed without its unit, if no other column begins in the same way.
    plain = [f"{words(name[:100])} " for name in names]
    alike = [i for i, name in enumerate(plain) if name == f"{words(column)} "]
    alike = alike or [i for i, name in enumerate(plain) if name.startswith(f"{words(column)} ")]
    return alike[0] if len(alike) == 1 else None
