"""Looking things up by the name that a user typed."""

from collections.abc import Mapping
from typing import TypeVar

from doseguard.errors import InputError, shown, suggestion

Entry = TypeVar("Entry")


def choose(registry: Mapping[str, Entry], name: str, kind: str) -> Entry:
    if name not in registry:
        raise InputError(f"there is no {kind} {shown(name)}; {suggestion(name, registry)}")
    return registry[name]
