"""A user's TOML file, checked key by key. An error names its key, and the line of that key."""

import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from doseguard.basics.values import BadValue, Check
from doseguard.errors import InputError, shown, suggestion

Read = TypeVar("Read")

_ODD_SPACE = re.compile(r"[\xa0\u2007\u202f]")  # in text pasted from a page


class BadKey(InputError):
    """The cause follows the dotted key. `entry` counts from 0 among the tables of a `[[list]]`."""

    def __init__(self, key: str, cause: str, entry: int = 0) -> None:
        super().__init__(f"{key} {cause}")
        self.key, self.entry = key, entry


def read_toml(
    source: str, path: Path | str, read: Callable[[dict[str, Any]], Read], *, secret: bool = False
) -> Read:
    """An error never quotes a line of a `secret` file."""
    source = _ODD_SPACE.sub(" ", source)
    try:
        tables = tomllib.loads(source)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), source, path, secret) from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or has a number too long", path) from None
    try:
        return read(tables)
    except BadKey as error:
        raise InputError(error.cause, path, _line_of(error, source)) from None


def read_table(
    table: Mapping[str, Any],
    checks: Mapping[str, Check],
    prefix: str = "",
    hint: Callable[[str, Any], str] = suggestion,
) -> dict[str, Any]:
    read = {}
    for key, value in table.items():
        if key not in checks:
            raise BadKey(prefix + shown(key)[1:-1], f"is not a setting; {hint(key, checks)}")
        try:
            read[key] = checks[key](value)
        except BadValue as error:
            raise BadKey(prefix + key, str(error)) from None
    return read


def without_version(tables: Mapping[str, Any], known: int) -> dict[str, Any]:
    """Call it first, so that a newer file is not blamed for its new keys."""
    rest = dict(tables)
    version = rest.pop("version", known)
    if isinstance(version, str):
        raise BadKey("version", f"must be a number without quotes, not {shown(version)}")
    if type(version) is not int or version != known:
        raise BadKey("version", f"is {shown(version)}, but this doseguard reads version {known}")
    return rest


def headed_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadValue("must be a table, under a heading in square brackets")
    return value


def _syntax_error(message: str, source: str, path: Path | str, secret: bool) -> InputError:
    place = re.search(r" \(at line (\d+), column (\d+)\)$", message)
    if not place:
        return InputError(f"is not TOML: {message}", path, source.rstrip().count("\n") + 1)
    line = int(place[1])
    written = source.split("\n")[line - 1]
    quoted = "this line" if secret else shown(written.strip(), 60)
    cause = f"{quoted} is not TOML: {message[: place.start()]}"
    if re.search(r"=\s*\d+,\d", written):
        cause += "; write decimals with a point"
    if re.search(r"=\s*[\u2018\u201c\u201e]", written):
        cause += "; use straight quotes"
    return InputError(cause, path, line, int(place[2]))


def _line_of(error: BadKey, source: str) -> int | None:
    """The line of the key, or failing that of its table's heading. tomllib keeps neither."""
    parts, found = list(map(re.escape, error.key.split("."))), None
    headings = list(re.finditer(rf"^[ \t]*\[+{parts[0]}\]", source, re.MULTILINE))
    start = headings[error.entry].start() if error.entry < len(headings) else 0
    for part in parts:
        outside_quotes = rf"""^(?:[^#\n"]|"[^"\n]*")*?"?(?<![\w-]){part}["']?\s*[=\].]"""
        if match := re.compile(outside_quotes, re.MULTILINE).search(source, start):
            start = match.start()
            found = source.count("\n", 0, start) + 1
    return found
