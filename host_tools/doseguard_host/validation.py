"""Validation by pydantic, with its complaints in this product's words.

pydantic comes with the `host` extra. What a plain install runs uses `doseguard.basics.values`.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from doseguard.errors import InputError, shown

Value = TypeVar("Value")

_adapter = cache(TypeAdapter)


class BadField(InputError):
    """One field is wrong. On a page, the message belongs beside it."""

    def __init__(self, field: str, cause: str, typed: str = "") -> None:
        super().__init__(cause)
        self.field, self.typed = field, typed


def validated(kind: type[Value], data: Any) -> Value:
    """`data` as a dataclass, named tuple, model or other type."""
    try:
        return cast(Value, _adapter(cast(Any, kind)).validate_python(data))
    except ValidationError as error:
        first = error.errors()[0]
        raise BadField(str(next(iter(first["loc"]), "")), cause_of(first)) from None


def cause_of(complaint: Mapping[str, Any]) -> str:
    """As in "meal 2: g must be less than 500, not 900"."""
    steps = (f" {part + 1}" if isinstance(part, int) else f": {part}" for part in complaint["loc"])
    name = "".join(steps).lstrip(": ")
    if not name.isprintable() or len(name) > 120:  # a key is the user's own text
        name = shown(name, 120)
    match complaint["type"], complaint["msg"].partition(" should "):
        case "missing" | "missing_argument", _:
            words = "is missing"
        case "extra_forbidden" | "unexpected_keyword_argument", _:
            words = "is not a known key"
        case "json_invalid", _:
            words = f"is not JSON: {complaint['ctx']['error']}"
        case "value_error", _:  # a validator's own words, which complete the sentence
            words = str(complaint["ctx"]["error"])
        case _, (_, " should ", wanted):
            words = f"must {wanted.partition(', unable to')[0]}, not {shown(complaint['input'])}"
        case _:
            words = f"cannot be {shown(complaint['input'])}: {complaint['msg']}"
    return f"{name} {words}".lstrip()
