"""Decides whether a term could ever hold. It answers no only when it is sure.

The search splits on `or`, and keeps a range for each weighted sum of signals. Each temporal
operator's body is then tried at a moment of its own, under the windows that must cover it.
"""

import math
from collections.abc import Mapping
from typing import TypeAlias

from doseguard.monitors.arithmetic import linear_form
from doseguard.monitors.terms import Atom, Constant, Junction, Shift, Term, Until, Window
from doseguard.monitors.ticks import FOREVER

# An end of a range is a number and a nudge: (70, 1) is just above 70.
_End: TypeAlias = tuple[float, int]
_Ranges: TypeAlias = dict[object, tuple[_End, _End]]
_ANY = ((-math.inf, 0), (math.inf, 0))
_MAX_STEPS = 3000
_MAX_BRANCH_DEPTH = 100


def satisfiable(term: Term, signal_ranges: Mapping[str, tuple[float, float]]) -> bool:
    return _Search(signal_ranges).at_one_moment([term], 0)


class _Search:
    def __init__(self, signal_ranges: Mapping[str, tuple[float, float]]) -> None:
        self._start: _Ranges = {
            ((name, 1.0),): ((least, 0), (most, 0)) for name, (least, most) in signal_ranges.items()
        }
        self._steps = 0

    def at_one_moment(self, terms: list[Term], depth: int) -> bool:
        return self._branch(terms, dict(self._start), [], depth)

    def _branch(
        self, terms: list[Term], ranges: _Ranges, windows: list[Window], depth: int
    ) -> bool:
        choices: list[Junction] = []
        while terms:
            self._steps += 1
            if self._steps > _MAX_STEPS or depth > _MAX_BRANCH_DEPTH:
                return True
            term = terms.pop()
            if isinstance(term, Constant | Atom):
                if not (_narrow(ranges, term) if isinstance(term, Atom) else term.value > 0):
                    return False
            elif isinstance(term, Junction) and not term.least:
                choices.append(term)
            elif isinstance(term, Window):
                windows.append(term)
                terms.extend([term.body] if term.least and term.start == 0 else [])
            else:
                terms.extend(_implied_by(term))
        if not choices:
            return all(self._elsewhere(window, windows, depth + 1) for window in windows)
        return any(
            self._branch([*choices[1:], part], dict(ranges), list(windows), depth + 1)
            for part in choices[0].parts
        )

    def _elsewhere(self, window: Window, windows: list[Window], depth: int) -> bool:
        """Whether a window's body can hold at some moment in it. Empty windows are disregarded."""
        covering = [
            other.body
            for other in windows
            if other is not window
            and other.least
            and other.past == window.past
            and other.start <= window.start <= window.end <= other.end
        ]
        return self.at_one_moment([window.body, *covering], depth)


def _implied_by(term: Junction | Until | Shift) -> list[Term]:
    if isinstance(term, Junction):
        return list(term.parts)
    if isinstance(term, Shift):
        return [Window(False, term.past, 1, FOREVER, term.body)]
    both = Junction(term.sign > 0, (term.left, term.right))
    window = Window(False, term.past, term.start, term.end, both)
    return [term.left, window] if term.sign > 0 else [window]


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
