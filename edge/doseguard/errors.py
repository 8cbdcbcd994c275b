"""The one error that users see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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

    def __reduce__(self) -> tuple[object, ...]:
        """A worker process must be able to hand back a subclass, whatever its arguments are."""
        return type(self).__new__, (type(self), *self.args), vars(self)

    def __str__(self) -> str:
        place = [self.source] if self.source else []
        if self.line is not None:
            place.append(f"line {self.line}")
        if self.column is not None:
            place.append(f"column {self.column}")
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


@contextmanager
def on_os_error(cause: str, path: str | PathLike[str] | None = None) -> Iterator[None]:
    """Turn an OSError into an InputError that begins with `cause`, as in "cannot be read"."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{cause}: {error.strerror or error}", path or error.filename) from None


def shown(value: object, limit: int = 40) -> str:
    """A user's value as it may be quoted in a message: short, and with no control characters."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {each.casefold(): each for each in known}
    matches = get_close_matches(word[:80].casefold(), by_folded, 1, cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """An ending for a message, or nothing if no known word is near."""
    nearest = closest(word, known)
    return f"; did you mean '{nearest}'?" if nearest else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = sorted(known)
    nearest = closest(word, choices)
    return f"did you mean {nearest}?" if nearest else f"expected one of {', '.join(choices)}"
