"""Checks on the plain data of a pack. Each returns what it was given, or says what is wrong."""

import difflib
import re
from collections.abc import Collection, Iterable
from typing import Any

from doseguard.errors import InputError

MAX_MAGNITUDE = 1e15
IDENTIFIER = re.compile(r"[^\W\d]\w{0,63}")


def require(condition: object, cause: str) -> None:
    if not condition:
        raise InputError(cause)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def number(value: Any, what: str) -> float:
    require(is_number(value) and abs(value) <= MAX_MAGNITUDE, f"{what} must be a number")
    return float(value)


def index(value: Any, count: int, what: str) -> int:
    require(is_number(value) and 0 <= value < count and value == int(value), f"no such {what}")
    return int(value)


def flag(value: Any, what: str) -> bool:
    require(isinstance(value, bool), f"{what} must be true or false")
    return bool(value)


def text(value: Any, what: str, longest: int = 64) -> str:
    fits = isinstance(value, str) and 0 < len(value) <= longest and value.isprintable()
    require(fits, f"{what} must be 1 to {longest} printable characters")
    return str(value)


def identifier(value: Any, what: str) -> str:
    fits = isinstance(value, str) and IDENTIFIER.fullmatch(value)
    require(fits, f"{what} must be up to 64 letters, digits and underscores")
    return str(value)


def choice(value: Any, options: Collection[str], what: str) -> str:
    if not (isinstance(value, str) and value in options):
        raise InputError(f"{what} must be one of {', '.join(options)}")
    return value


def items(value: Any, what: str, most: int, least: int = 0) -> list[Any]:
    if not (isinstance(value, list | tuple) and least <= len(value) <= most):
        count = str(most) if least == most else f"{least} to {most}"
        raise InputError(f"{what} must be a list of {count} items")
    return list(value)


def table(value: Any, what: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    require(isinstance(value, dict), f"{what} must be an object")
    if keys is not None and set(value) != set(keys):
        raise InputError(f"{what} must have exactly the keys {', '.join(keys)}")
    return dict(value)


def closest(word: str, options: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {option.casefold(): option for option in options}
    matches = difflib.get_close_matches(word[:64].casefold(), by_folded, 1, cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, options: Iterable[str]) -> str:
    match = closest(word, options)
    return f"; did you mean '{match}'?" if match else ""
