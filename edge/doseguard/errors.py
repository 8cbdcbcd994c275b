"""The one error that users see."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(Exception):
    """A file, line or option that cannot be used. Its text names the place and the cause."""

    def __init__(
        self,
        cause: str,
        source: str | PathLike[str] | None = None,
        line: int | None = None,
        column: int | None = None,
    ) -> None:
        super().__init__(cause, source, line, column)
        self.cause = cause
        self.source = None if source is None else str(source)
        self.line = line
        self.column = column

    def __str__(self) -> str:
        place = [self.source] if self.source else []
        if self.line is not None:
            place.append(f"line {self.line}")
        if self.column is not None:
            place.append(f"column {self.column}")
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


def shown(value: object, limit: int = 40) -> str:
    """A user's value as it may be quoted in a message: short, and with no control characters."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = sorted(known)
    nearest = get_close_matches(word[:80].lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"expected one of {', '.join(choices)}"
