"""Checking the names and numbers that a user gave."""

import pkgutil
import re
import runpy
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar

from doseguard.errors import InputError, shown, suggestion

Entry = TypeVar("Entry")

REFERENCE = re.compile(r"(.+\.py|[\w.]+):(\w+)")


def choose(registry: Mapping[str, Entry], name: str, kind: str) -> Entry:
    if not isinstance(name, str) or name not in registry:
        raise InputError(f"there is no {kind} {shown(name)}; {suggestion(str(name), registry)}")
    return registry[name]


def listed(given: str | Iterable[str], kind: str) -> tuple[str, ...]:
    """Names from a list, or from text with commas, without repeats."""
    items = given.split(",") if isinstance(given, str) else given
    names = list(items) if isinstance(items, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{kind} must be one or more names, not {shown(given)}")
    return tuple(dict.fromkeys(name.strip() for name in names))


def named(given: Any, kind: str, name_of: Callable[[Any], str]) -> dict[str, Any]:
    """One thing, a list of things, or a dict of them, by name."""
    if isinstance(given, Mapping):
        by_name = dict(given)
        for name in by_name:
            # A name goes into tables, and a spreadsheet would run one that begins with =.
            if not (isinstance(name, str) and name[:1].isalnum() and name.isprintable()):
                raise InputError(
                    f"a {kind}'s name must begin with a letter or digit: {shown(name)}"
                )
    else:
        things = given if isinstance(given, list | tuple) else [given]
        by_name = {name_of(thing): thing for thing in things}
        if any(by_name[name_of(thing)] != thing for thing in things):
            raise InputError(f"two {kind}s have one name; give them as a dict, by name")
    if not by_name:
        raise InputError(f"there must be at least one {kind}")
    return by_name


def number_in(value: Any, least: float, most: float, name: str) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most):  # float() would overflow on a huge whole number
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {shown(value)}")
    return float(value)


def whole_in(value: Any, least: int, most: int, name: str) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(
            f"{name} must be a whole number from {least} to {most}, not {shown(value)}"
        )
    return int(value)


@cache
def load_reference(reference: str) -> Any:
    """What `FILE.py:NAME` or `MODULE:NAME` names."""
    place, name = reference.rsplit(":", 1)
    try:
        if not place.endswith(".py"):
            return pkgutil.resolve_name(reference)
        sys.path.append(str(Path(place).resolve().parent))  # for the modules that lie beside it
        found = runpy.run_path(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot be loaded: {type(error).__name__}: {error}", place) from None
    if name not in found:
        raise InputError(f"defines no {name}", place)
    return found[name]
