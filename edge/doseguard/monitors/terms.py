"""A formula with its negations pushed down to the atoms, which is what the evaluators run.

A term's value is the lower end of the formula's robustness. The upper end is minus the value of
the negated formula's term, so no evaluator needs intervals.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from doseguard.errors import InputError
from doseguard.monitors.arithmetic import Reader, constant_value, least_reader
from doseguard.monitors.formula import (
    PAST,
    WINDOWS,
    Expression,
    Formula,
    names,
    nodes,
)
from doseguard.monitors.ticks import FOREVER, MAX_DURATION_UNITS, to_ticks

# An atom at exactly zero takes this value, signed by whether it holds. The sign then survives
# every min, max and negation, so `x > 70` fails at 70 while `x >= 70` and `not x < 70` hold.
TIE = 1e-300


class Robustness(NamedTuple):
    """How far a formula is from being violated, at worst and at best over the flowpipe."""

    low: float
    high: float
    strong: bool
    """It holds for every value in the flowpipe."""
    weak: bool
    """It holds for some value in the flowpipe."""


def without_tie(value: float) -> float:
    return 0.0 if -TIE <= value <= TIE else value


def robustness_of(low: float, high: float) -> Robustness:
    return Robustness(without_tie(low), without_tie(high), low > 0, high > 0)


@dataclass(frozen=True, eq=False)
class Constant:
    value: float


@dataclass(frozen=True, eq=False)
class Atom:
    """`expression > 0` if strict, else `expression >= 0`."""

    expression: Expression
    strict: bool
    confidence: float

    @property
    def tie(self) -> float:
        return -TIE if self.strict else TIE

    def reader(self, flowpipes: Collection[str] = (), arrays: bool = False) -> Reader:
        return least_reader(self.expression, self.confidence, flowpipes, self.tie, arrays)


@dataclass(frozen=True, eq=False)
class Junction:
    least: bool
    parts: tuple["Term", ...]


@dataclass(frozen=True, eq=False)
class Window:
    """The least or greatest value of `body` from `start` to `end` ticks ahead, or ago."""

    least: bool
    past: bool
    start: int
    end: int
    body: "Term"


@dataclass(frozen=True, eq=False)
class Until:
    """Until or since. With sign -1 it is the dual, minus the until of the negated sides."""

    sign: float
    past: bool
    start: int
    end: int
    left: "Term"
    right: "Term"


@dataclass(frozen=True, eq=False)
class Shift:
    """`body` at the next or previous sample, and `seed` where there is none."""

    past: bool
    seed: float
    body: "Term"


Term: TypeAlias = Constant | Atom | Junction | Window | Until | Shift
Temporal: TypeAlias = Window | Until | Shift


def lower(formula: Formula, negated: bool = False, unknown: float = -math.inf) -> Term:
    """The term of a checked formula that has no parameter left in it.

    `unknown` is the value of `next` at a trace's end. Neither it nor its negation is known to hold.
    """
    operator, *operands = formula
    sign, past = -1.0 if negated else 1.0, operator in PAST
    if operator in ("true", "false"):
        return Constant(sign * (math.inf if operator == "true" else -math.inf))
    if operator in (">", ">="):
        larger, smaller = (operands[1], operands[0]) if negated else operands[:2]
        return Atom(["+", larger, ["neg", smaller]], (operator == ">") != negated, operands[2])
    if operator == "not":
        return lower(operands[0], not negated, unknown)
    if operator in ("and", "or"):
        parts = [lower(part, negated, unknown) for part in operands]
        return _junction((operator == "and") != negated, parts)
    if operator in ("next", "previously"):
        return Shift(
            past, sign * math.inf if past else unknown, lower(operands[0], negated, unknown)
        )
    start, end = _window(operands[0], operands[1])
    sides = [lower(side, negated, unknown) for side in operands[2:]]
    if operator in WINDOWS:
        least = (operator in ("always", "historically")) != negated
        return Window(least, past, start, end, sides[0])
    return Until(sign, past, start, end, sides[0], sides[1])


def _junction(least: bool, parts: list[Term]) -> Junction:
    flat: list[Term] = []
    for part in parts:
        flat.extend(part.parts if isinstance(part, Junction) and part.least == least else [part])
    return Junction(least, tuple(flat))


def _window(start: Expression, end: Expression | None) -> tuple[int, int]:
    first, last = _duration(start), FOREVER if end is None else _duration(end)
    if first > last:
        raise InputError("a window ends before it starts")
    return first, last


def _duration(expression: Expression) -> int:
    value = constant_value(expression)
    if value is None:
        raise InputError("a window cannot depend on a signal")
    if not 0 <= value <= MAX_DURATION_UNITS:
        raise InputError(f"a window's bound is {value:g}, outside 0 to {MAX_DURATION_UNITS:g}")
    return to_ticks(value)


def children(term: Term) -> tuple[Term, ...]:
    if isinstance(term, Junction):
        return term.parts
    if isinstance(term, Until):
        return term.left, term.right
    return (term.body,) if isinstance(term, Window | Shift) else ()


def subterms(term: Term) -> Iterator[Term]:
    yield term
    for child in children(term):
        yield from subterms(child)


def looks_ahead(term: Term) -> bool:
    return any(isinstance(part, Temporal) and not part.past for part in subterms(term))


def signals_read(term: Term) -> set[str]:
    atoms = (part for part in subterms(term) if isinstance(part, Atom))
    return {name for atom in atoms for name in names(atom.expression, "signal")}


def has_next(term: Term) -> bool:
    """Whether the end of a trace can leave the term undecided."""
    return any(isinstance(part, Shift) and not part.past for part in subterms(term))


def has_width(term: Term, flowpipes: Collection[str]) -> bool:
    """Whether low and high can differ: over a flowpipe, or where a divisor may be zero."""
    atoms = (part for part in subterms(term) if isinstance(part, Atom))
    divisors = (node[2] for atom in atoms for node in nodes(atom.expression) if node[0] == "/")
    return not signals_read(term).isdisjoint(flowpipes) or any(names(d, "signal") for d in divisors)


def signals_read_ahead(term: Term) -> set[str]:
    if isinstance(term, Temporal) and not term.past:
        return signals_read(term)
    return {name for child in children(term) for name in signals_read_ahead(child)}
