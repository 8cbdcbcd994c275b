"""Decides whether a term could ever hold. It answers no only when it is sure.

The search splits on `or`, `abs`, `min` and `max`, and keeps a range for each weighted sum of
signals. Each temporal operator's body is then tried at a moment of its own, under the windows that
must cover it. That moment is taken to exist, so the answer is about the middle of a trace.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import TypeAlias

from doseguard.monitors.arithmetic import linear_form
from doseguard.monitors.formula import Expression, nodes
from doseguard.monitors.terms import Atom, Constant, Junction, Shift, Term, Until, Window
from doseguard.monitors.ticks import FOREVER

# An end of a range is a number and a nudge: (70, 1) is just above 70.
_End: TypeAlias = tuple[float, int]
_Ranges: TypeAlias = dict[tuple[tuple[str, float], ...], tuple[_End, _End]]
# A weighted sum that is at least zero, and whether strictly. The name "" holds its offset.
_Inequality: TypeAlias = tuple[dict[str, Fraction], bool]
_ANY = ((-math.inf, 0), (math.inf, 0))
_MAX_STEPS = 3000
_MAX_BRANCH_DEPTH = 100
_MAX_INEQUALITIES = 24


class Search:
    """Its questions share one budget of steps. Once that is spent, every answer is yes."""

    def __init__(self, signal_ranges: Mapping[str, tuple[float, float]]) -> None:
        self._start: _Ranges = {
            ((name, 1.0),): ((least, 0), (most, 0)) for name, (least, most) in signal_ranges.items()
        }
        self._steps = 0

    def allows(self, *terms: Term) -> bool:
        return self._at_one_moment(list(terms), 0)

    def _at_one_moment(self, terms: list[Term], depth: int) -> bool:
        return self._branch(terms, dict(self._start), [], depth)

    def _branch(
        self, terms: list[Term], ranges: _Ranges, others: list[Window | Shift], depth: int
    ) -> bool:
        choices: list[Junction] = []
        while terms:
            self._steps += 1
            if self._steps > _MAX_STEPS or depth > _MAX_BRANCH_DEPTH:
                return True
            term = terms.pop()
            if isinstance(term, Atom) and linear_form(term.expression) is None:
                self._steps += len(list(nodes(term.expression)))
                terms.append(_simpler(term))
            elif isinstance(term, Constant | Atom):
                if not (_narrow(ranges, term) if isinstance(term, Atom) else term.value > 0):
                    return False
            elif isinstance(term, Junction) and not term.least:
                choices.append(term)
            elif isinstance(term, Window | Shift):
                others.extend([] if _asks_for_an_end(term) else [term])
                if isinstance(term, Window) and term.least and term.start == 0:
                    terms.append(term.body)
            else:
                terms.extend(_implied_by(term))
        if not choices:
            self._steps += sum(len(key) for key in ranges if len(key) > 1)
            return _consistent(ranges) and all(
                self._at_one_moment(_with(term, others), depth + 1) for term in others
            )
        return any(
            self._branch([*choices[1:], part], dict(ranges), list(others), depth + 1)
            for part in choices[0].parts
        )


def _asks_for_an_end(term: Window | Shift) -> bool:
    """`previously false` and `always[1, 5] false` are how a formula finds a trace's ends."""
    holds_if_empty = term.seed > 0 if isinstance(term, Shift) else term.least
    return holds_if_empty and isinstance(term.body, Constant)


def _with(term: Window | Shift, others: list[Window | Shift]) -> list[Term]:
    """The term's body, and the other bodies that must hold at the same moment."""
    start, end = (1, FOREVER) if isinstance(term, Shift) else (term.start, term.end)

    def covers(other: Window | Shift) -> bool:
        if isinstance(other, Shift):
            return isinstance(term, Shift)
        return other.least and other.start <= start and end <= other.end

    same_way = (other for other in others if other is not term and other.past == term.past)
    return [term.body, *(other.body for other in same_way if covers(other))]


def _simpler(atom: Atom) -> Term:
    """An atom with one non-linear part less. A product or quotient becomes a signal of its own."""
    inner_first = reversed(list(nodes(atom.expression)))
    part = next(node for node in inner_first if linear_form(node) is None)
    operator, *operands = part

    def having(value: Expression) -> Atom:
        return replace(atom, expression=_replaced(atom.expression, part, value))

    if operator in ("*", "/"):
        return having(["signal", repr(part)])
    values = [operands[0], ["neg", operands[0]]] if operator == "abs" else operands
    first, last = values[0], values[-1] if len(values) <= 2 else [operator, *values[1:]]
    cases = []
    for chosen, other in ((first, last), (last, first)):
        larger, smaller = (other, chosen) if operator == "min" else (chosen, other)
        when = Atom(["+", larger, ["neg", smaller]], False, atom.confidence)
        cases.append(Junction(True, (when, having(chosen))))
    return Junction(False, tuple(cases))


def _replaced(tree: Expression, old: Expression, new: Expression) -> Expression:
    if tree == old:
        return new
    return [_replaced(item, old, new) for item in tree] if isinstance(tree, list) else tree


def _implied_by(term: Junction | Until) -> list[Term]:
    if isinstance(term, Junction):
        return list(term.parts)
    both = Junction(term.sign > 0, (term.left, term.right))
    window = Window(False, term.past, term.start, term.end, both)
    return [term.left, window] if term.sign > 0 else [window]


def _consistent(ranges: _Ranges) -> bool:
    """Whether sums that share signals can all be in range, by Fourier-Motzkin elimination."""
    shared = {name for key in ranges if len(key) > 1 for name, _ in key}
    system: list[_Inequality] = [
        ({name: sign * Fraction(weight) for name, weight in (*key, ("", -end))}, nudge != 0)
        for key, ends in ranges.items()
        for sign, (end, nudge) in zip((1, -1), ends, strict=True)
        if key[0][0] in shared and all(map(math.isfinite, (end, *dict(key).values())))
    ]
    for name in sorted(shared):
        if len(system) > _MAX_INEQUALITIES:
            return True
        floors = [each for each in system if each[0].get(name, 0) > 0]
        ceilings = [each for each in system if each[0].get(name, 0) < 0]
        system = [each for each in system if not each[0].get(name)]
        for (a, strict_a), (b, strict_b) in product(floors, ceilings):
            total = {n: a.get(n, 0) / a[name] - b.get(n, 0) / b[name] for n in a | b}
            system.append((total, strict_a or strict_b))
    return all(total[""] > 0 if strict else total[""] >= 0 for total, strict in system)


def _narrow(ranges: _Ranges, atom: Atom) -> bool:
    """Add an atom to the ranges. False if that leaves one empty."""
    form = linear_form(atom.expression)
    if form is None:
        return True
    weights = sorted((name, weight) for name, weight in form.weights.items() if weight)
    if not weights:
        return form.offset > 0 if atom.strict else form.offset >= 0
    scale = weights[0][1]
    key = tuple((name, weight / scale) for name, weight in weights)
    (least, most), bound = ranges.get(key, _ANY), -form.offset / scale
    if scale > 0:
        least = max(least, (bound, int(atom.strict)))
    else:
        most = min(most, (bound, -int(atom.strict)))
    ranges[key] = least, most
    return least <= most
