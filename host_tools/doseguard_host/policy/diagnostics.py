"""Errors and warnings that point at a place in a source."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from doseguard.errors import InputError


class Place(NamedTuple):
    source: str
    line: int = 1
    column: int = 1


@dataclass(frozen=True)
class Diagnostic:
    severity: Literal["error", "warning"]
    code: str
    message: str
    suggestion: str
    source: str
    line: int
    column: int

    def as_error(self) -> InputError:
        return InputError(f"{self.message}; {self.suggestion}", self.source, self.line, self.column)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        return f"{self.severity}: {self.as_error()}"


class CompileError(InputError):
    def __init__(self, place: Place, message: str, suggestion: str, code: str = "syntax") -> None:
        super().__init__(f"{message}; {suggestion}", *place)
        self.diagnostic = Diagnostic("error", code, message, suggestion, *place)


def warning(place: Place, code: str, message: str, suggestion: str) -> Diagnostic:
    return Diagnostic("warning", code, message, suggestion, *place)
