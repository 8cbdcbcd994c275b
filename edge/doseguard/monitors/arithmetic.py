"""The least value of an expression over a flowpipe, as a closure over numbers or arrays.

A frame maps each signal's name to its value. A flowpipe `x` has three entries: `x` (its centre),
`x.low` and `x.high`. Linear expressions are exact. Others use interval arithmetic, which may
widen the result but never narrows it.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from doseguard.errors import InputError
from doseguard.monitors.formula import FLOWPIPE_CONFIDENCE, Expression, names

Frame: TypeAlias = Mapping[str, Any]
Reader: TypeAlias = Callable[[Frame], Any]
_Bounds: TypeAlias = Callable[[Frame], tuple[Any, Any]]

# Signals and coefficients stay below this, so that a linear expression cannot overflow.
LARGEST = 1e100
LOW, HIGH = ".low", ".high"


@dataclass(frozen=True)
class Linear:
    weights: Mapping[str, float]
    offset: float

    def times(self, factor: float) -> "Linear":
        weights = {name: weight * factor for name, weight in self.weights.items()}
        return Linear(weights, self.offset * factor)


def linear_form(expression: Expression) -> Linear | None:
    """The expression as a weighted sum of signals, if it is one."""
    if not isinstance(expression, list):
        return Linear({}, float(expression))
    if expression[0] == "signal":
        return Linear({expression[1]: 1.0}, 0.0)
    operands = [linear_form(operand) for operand in expression[1:]]
    parts = [part for part in operands if part is not None]
    form = _combine(expression[0], parts) if len(parts) == len(operands) else None
    if form and not all(abs(value) < LARGEST for value in (form.offset, *form.weights.values())):
        raise InputError("the arithmetic overflows")
    return form


def _combine(operator: str, parts: list[Linear]) -> Linear | None:
    first, last = parts[0], parts[-1]
    if operator == "+":
        weights: dict[str, float] = {}
        for part in parts:
            for name, weight in part.weights.items():
                weights[name] = weights.get(name, 0.0) + weight
        return Linear(weights, sum(part.offset for part in parts))
    if operator == "neg":
        return first.times(-1.0)
    if operator == "*" and not (first.weights and last.weights):
        return first.times(last.offset) if first.weights else last.times(first.offset)
    if operator == "/" and not last.weights:
        if last.offset == 0:
            raise InputError("division by zero")
        weights = {name: weight / last.offset for name, weight in first.weights.items()}
        return Linear(weights, first.offset / last.offset)
    if any(part.weights for part in parts):
        return None
    values = [part.offset for part in parts]
    if operator == "abs":
        return Linear({}, abs(first.offset))
    return Linear({}, min(values) if operator == "min" else max(values))


def constant_value(expression: Expression) -> float | None:
    form = linear_form(expression)
    return None if form is None or form.weights else form.offset


def stretch_for(confidence: float) -> float:
    """How much wider than the flowpipe its interval at this confidence is."""
    normal = NormalDist()
    return normal.inv_cdf((1 - confidence) / 2) / normal.inv_cdf((1 - FLOWPIPE_CONFIDENCE) / 2)


def least_reader(
    expression: Expression,
    confidence: float = FLOWPIPE_CONFIDENCE,
    flowpipes: Collection[str] = (),
    tie: float = 0.0,
    arrays: bool = False,
) -> Reader:
    """A closure for the expression's least value in a frame; `tie` stands in for exactly zero."""
    stretch = stretch_for(confidence)
    form = linear_form(expression)
    if form is not None:
        return _linear_reader(form, stretch, flowpipes, tie)
    if arrays or any(name in flowpipes for name in names(expression, "signal")):
        return _interval_reader(_bounds(expression, stretch, flowpipes), tie, arrays)
    return _point_reader(expression, tie)


def _linear_reader(form: Linear, stretch: float, flowpipes: Collection[str], tie: float) -> Reader:
    terms: list[tuple[str, float]] = []
    for name, weight in form.weights.items():
        if name not in flowpipes:
            terms.append((name, weight))
            continue
        terms.append((name + (LOW if weight > 0 else HIGH), weight * stretch))
        if stretch != 1:
            terms.append((name, weight * (1 - stretch)))
    offset = form.offset
    if len(terms) == 1:
        key, weight = terms[0]
        if weight == 1:
            return lambda frame: frame[key] + offset + tie
        if weight == -1:
            return lambda frame: offset - frame[key] + tie

    def weighted_sum(frame: Frame) -> Any:
        total = 0.0
        for key, weight in terms:
            total = total + weight * frame[key]
        return total + offset + tie

    return weighted_sum


def _point_reader(expression: Expression, tie: float) -> Reader:
    value = _point(expression)

    def read(frame: Frame) -> float:
        try:
            result: float = value(frame) + tie
        except ZeroDivisionError:
            result = math.nan
        if result - result == 0:
            return result
        # Undefined here: let interval arithmetic say how little is known.
        return float(undefined(frame))

    undefined = _interval_reader(_bounds(expression, 1.0, ()), tie, arrays=False)
    return read


def _point(expression: Expression) -> Reader:
    if (form := linear_form(expression)) is not None:
        return _linear_reader(form, 1.0, (), 0.0)
    parts = [_point(operand) for operand in expression[1:]]
    first, last = parts[0], parts[-1]
    readers: dict[str, Reader] = {
        "neg": lambda frame: -first(frame),
        "abs": lambda frame: abs(first(frame)),
        "*": lambda frame: first(frame) * last(frame),
        "/": lambda frame: first(frame) / last(frame),
        "+": _added(parts),
        "min": lambda frame: min([part(frame) for part in parts]),
        "max": lambda frame: max([part(frame) for part in parts]),
    }
    return readers[expression[0]]


def _added(parts: list[Reader]) -> Reader:
    if len(parts) != 2:
        return lambda frame: sum([part(frame) for part in parts])
    first, second = parts
    return lambda frame: first(frame) + second(frame)


def _interval_reader(bounds: _Bounds, tie: float, arrays: bool) -> Reader:
    def read(frame: Frame) -> Any:
        with np.errstate(all="ignore"):
            least = np.fmax(bounds(frame)[0], -np.inf) + tie
        return least if arrays else float(least)

    return read


def _bounds(expression: Expression, stretch: float, flowpipes: Collection[str]) -> _Bounds:
    if (form := linear_form(expression)) is not None:
        least = _linear_reader(form, stretch, flowpipes, 0.0)
        negated = _linear_reader(form.times(-1.0), stretch, flowpipes, 0.0)
        return lambda frame: (least(frame), -negated(frame))
    parts = [_bounds(operand, stretch, flowpipes) for operand in expression[1:]]
    operation = _INTERVAL_OPERATIONS[expression[0]]
    return lambda frame: operation(*[part(frame) for part in parts])


def _hull(corners: list[Any]) -> tuple[Any, Any]:
    # A corner that is not a number (infinity times zero) leaves the whole result unknown.
    least, most = reduce(np.minimum, corners), reduce(np.maximum, corners)
    return np.fmax(least, -np.inf), np.fmin(most, np.inf)


def _divide(top: tuple[Any, Any], bottom: tuple[Any, Any]) -> tuple[Any, Any]:
    least, most = _hull([np.divide(a, b) for a in top for b in bottom])
    spans_zero = (bottom[0] <= 0) & (bottom[1] >= 0)
    return np.where(spans_zero, -np.inf, least), np.where(spans_zero, np.inf, most)


def _each_end(operation: Any) -> Callable[..., tuple[Any, Any]]:
    return lambda *parts: (
        reduce(operation, [part[0] for part in parts]),
        reduce(operation, [part[1] for part in parts]),
    )


_INTERVAL_OPERATIONS: dict[str, Callable[..., tuple[Any, Any]]] = {
    "neg": lambda x: (-x[1], -x[0]),
    "abs": lambda x: (np.maximum(np.maximum(x[0], -x[1]), 0.0), np.maximum(-x[0], x[1])),
    "*": lambda x, y: _hull([a * b for a in x for b in y]),
    "/": _divide,
    "+": _each_end(np.add),
    "min": _each_end(np.minimum),
    "max": _each_end(np.maximum),
}
