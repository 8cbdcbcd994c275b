"""Robustness at every sample of a whole trace."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseguard.monitors.formula import Formula
from doseguard.monitors.scans import Floats, Timeline, shifted
from doseguard.monitors.terms import (
    TIE,
    Atom,
    Constant,
    Junction,
    Robustness,
    Term,
    Until,
    Window,
    children,
    has_next,
    has_width,
    lower,
)


@dataclass(frozen=True)
class RobustnessSeries:
    """`Robustness` for each sample, as arrays."""

    low: Floats
    high: Floats
    strong: NDArray[np.bool_]
    weak: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, sample: int) -> Robustness:
        low, high = float(self.low[sample]), float(self.high[sample])
        return Robustness(low, high, bool(self.strong[sample]), bool(self.weak[sample]))


def evaluate(
    formula: Formula,
    timeline: Timeline,
    frame: Mapping[str, Floats],
    flowpipes: Collection[str],
    hopeful: bool = False,
) -> RobustnessSeries:
    """`formula` has no parameters left, and `frame` has no missing values.

    If `hopeful`, whatever comes after the trace is taken to satisfy the formula.
    """
    term = lower(formula, unknown=np.inf if hopeful else -np.inf)
    low, strong = _split_ties(_values(term, timeline, frame, flowpipes))
    if not (has_width(term, flowpipes) or has_next(term)):
        return RobustnessSeries(low, low, strong, strong)
    negated = _values(lower(formula, negated=True), timeline, frame, flowpipes)
    high, weak = _split_ties(-negated)
    return RobustnessSeries(low, high, strong, weak)


def _split_ties(values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    holds = values > 0
    values[(values <= TIE) & (values >= -TIE)] = 0.0
    return values, holds


def _values(
    term: Term, timeline: Timeline, frame: Mapping[str, Floats], flowpipes: Collection[str]
) -> Floats:
    if isinstance(term, Constant | Atom):
        value: Any = term.reader(flowpipes, True)(frame) if isinstance(term, Atom) else term.value
        values: Floats = value if np.ndim(value) else np.full(len(timeline.ticks), value)
        return values
    parts = (_values(child, timeline, frame, flowpipes) for child in children(term))
    if isinstance(term, Junction):
        return reduce(np.minimum if term.least else np.maximum, parts)
    direction = slice(None, None, -1 if term.past else 1)
    line = timeline.mirror if term.past else timeline
    sides = [part[direction] for part in parts]
    if isinstance(term, Window):
        result = line.extreme(sides[0], term.start, term.end, term.least)
    elif not isinstance(term, Until):
        result = shifted(sides[0], 1, term.seed)
    elif term.sign > 0:
        result = line.until(sides[0], sides[1], term.start, term.end)
    else:
        result = -line.until(-sides[0], -sides[1], term.start, term.end)
    return result[direction]
