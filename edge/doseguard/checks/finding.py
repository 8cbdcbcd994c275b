"""The result of one check."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from doseguard.errors import InputError

Status = Literal["ok", "warning", "failed"]
Verdict = tuple[Status, str]


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    text: str


def findings(check: str, examine: Callable[[], Iterable[Verdict]]) -> list[Finding]:
    """A broken install can fail in any way at all, and the other checks must still run."""
    found = []
    try:
        for verdict in examine():
            found.append(Finding(check, *verdict))
    except InputError as error:
        found.append(Finding(check, "failed", str(error)))
    except Exception as error:
        found.append(Finding(check, "failed", f"{type(error).__name__}: {error}"))
    return found
