"""The moment at which a requirement has its margin, and the comparison that sets it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from doseguard.monitors.formula import PAST, WINDOWS, Formula, names
from doseguard.monitors.offline import evaluate
from doseguard.monitors.scans import Floats, Timeline
from doseguard.monitors.ticks import TICKS_PER_UNIT
from doseguard_host.cases.judging import formula_of
from doseguard_host.sim.person import STEP_MIN


class Worst(NamedTuple):
    after_min: int
    values: dict[str, float]
    """Of the signals in the deciding comparison, at that moment."""


def worst_moment(require: str, signals: Mapping[str, Floats]) -> Worst:
    """A margin is the least or greatest of its parts' margins, so follow that part down."""
    formula, step, margins = formula_of(require), 0, _Margins(signals)
    while part := margins.deciding_part(formula, step):
        formula, step = part
    read = names(formula, "signal")
    return Worst(step * STEP_MIN, {name: float(signals[name][step]) for name in read})


class _Margins:
    def __init__(self, signals: Mapping[str, Floats]) -> None:
        self._signals = signals
        self._minutes = np.arange(max(map(len, signals.values()), default=1)) * STEP_MIN
        self._timeline = Timeline(self._minutes * TICKS_PER_UNIT)

    def deciding_part(self, formula: Formula, step: int) -> tuple[Formula, int] | None:
        """None at a comparison, and where the run has no sample to go on to."""
        operator, *operands = formula
        if operator == "not":
            return operands[0], step
        if operator in ("next", "previously"):
            step += 1 if operator == "next" else -1
            return (operands[0], step) if 0 <= step < len(self._minutes) else None
        if operator in ("and", "or"):
            at_step = np.array([self._of(each)[step] for each in operands])
            return operands[_decisive(at_step, least=operator == "and")], step
        if operator not in (*WINDOWS, "until", "since"):
            return None
        start, end, *parts = operands
        way = np.arange(step, -1, -1) if operator in PAST else np.arange(step, len(self._minutes))
        away_min = abs(self._minutes[way] - self._minutes[step])
        inside = np.flatnonzero((away_min >= start) & (end is None or away_min <= end))
        if not len(inside):
            return None
        first, last = self._of(parts[0])[way], self._of(parts[-1])[way]
        if operator in WINDOWS:
            least = operator in ("always", "historically")
            return parts[0], int(way[inside[_decisive(first[inside], least)]])
        held = np.minimum.accumulate(first)
        place = inside[_decisive(np.minimum(held, last)[inside], least=False)]
        if last[place] <= held[place]:
            return parts[1], int(way[place])
        return parts[0], int(way[first[: place + 1].argmin()])

    def _of(self, formula: Formula) -> Floats:
        """A margin of 0 holds for >= and fails for >, so the verdict breaks the tie."""
        series = evaluate(formula, self._timeline, self._signals, ())
        return np.where(series.low == 0, np.where(series.strong, 1e-300, -1e-300), series.low)


def _decisive(margins: Floats, least: bool) -> int:
    """The first of equals; but of equal failures the last chance, which is a deadline."""
    if least:
        return int(margins.argmin())
    if margins.max() > 0:
        return int(margins.argmax())
    return len(margins) - 1 - int(margins[::-1].argmax())
