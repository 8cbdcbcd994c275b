"""Checks on single values from users. Each returns the value, or says what is wrong with it."""

from collections.abc import Callable, Collection
from typing import Any

from doseguard.errors import shown, suggestion

Check = Callable[[Any], Any]


class BadValue(Exception):
    """The message completes a sentence that begins with the value's name."""


def number(least: float, most: float) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise BadValue(f"must be a number such as 1.5, not {shown(value)}")
        if not least <= value <= most:  # NaN fails this too
            raise BadValue(f"must be from {least:g} to {most:g}, not {shown(value)}")
        return float(value) + 0.0  # no negative zero

    return check


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise BadValue(f"must be true or false, not {shown(value)}")
    return value


def text(longest: int, shortest: int = 1) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or not shortest <= len(value) <= longest:
            raise BadValue(f"must be text of {shortest} to {longest} characters")
        if not value.isprintable():
            raise BadValue(f"must be printable text, not {shown(value)}")
        return value

    return check


def one_of(choices: Collection[str]) -> Callable[[Any], str]:
    by_lower_case = {choice.lower(): choice for choice in choices}

    def check(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in by_lower_case:
            raise BadValue(f"cannot be {shown(value)}; {suggestion(str(value), choices)}")
        return by_lower_case[value.lower()]

    return check
