"""Checks one formula against a whole trace."""

import math
from typing import Any

import numpy as np

from doseguard.monitors import Policy, RobustnessSeries
from doseguard.monitors.arithmetic import HIGH, LOW, least_reader
from doseguard.monitors.formula import Formula, names
from doseguard.monitors.offline import evaluate
from doseguard.monitors.parameters import Bindings
from doseguard.monitors.policy import PLACEHOLDER
from doseguard.monitors.terms import Window, has_next, lower
from doseguard_host.policy.checking.report import CheckOptions, Result
from doseguard_host.policy.checking.samples import Samples, samples_for
from doseguard_host.policy.traces import Rows


def check_formula(policy: Policy, bindings: Bindings, rows: Rows, options: CheckOptions) -> Result:
    formula = bindings.expand(policy.formula)
    scale = options.unit_scale(policy, rows.stamped)
    samples = samples_for(names(formula, "signal"), rows, scale)
    series = _evaluate(formula, samples)
    judged = slice(None) if policy.every_step else slice(1)
    robustness = float(series.low[judged].min()), float(series.high[judged].min())
    strong, weak = bool(series.strong[judged].all()), bool(series.weak[judged].all())
    result = Result(policy, strong, robustness, weak)
    blame = series
    if has_next(lower(formula)):
        series = evaluate(formula, samples.timeline, samples.frame, samples.flowpipes)
        result.robustness = float(series.low[judged].min()), robustness[1]
        if strong and not series.strong[judged].all():
            result.satisfied, result.undecided = False, True
    if not strong:
        blame = blame if policy.every_step else _blame(formula, samples)
        edges = np.flatnonzero(np.diff(~blame.strong, prepend=False, append=False))
        runs = edges.reshape(-1, 2)
        result.violation_count = len(runs)
        telling = _Telling(policy, bindings, rows, samples, blame)
        result.violations = [telling.run(*run) for run in runs[: options.max_violations].tolist()]
    if options.each:
        intervals = [*np.column_stack((series.low, series.high)).tolist(), None]
        result.series = [intervals[sample] for sample in samples.sample_of_row.tolist()]
    return result


def _evaluate(formula: Formula, samples: Samples) -> RobustnessSeries:
    """What the end of the trace leaves undecided is no violation."""
    return evaluate(formula, samples.timeline, samples.frame, samples.flowpipes, hopeful=True)


def _blame(formula: Formula, samples: Samples) -> RobustnessSeries:
    """Where a bare formula goes wrong: under an `always`, the samples at which its body fails."""
    ticks = samples.timeline.ticks - samples.timeline.ticks[0]
    if formula[0] == "and":
        parts = [_blame(part, samples) for part in formula[1:]]
        sides = ([getattr(part, side) for part in parts] for side in vars(parts[0]))
        return RobustnessSeries(*(np.min(side, axis=0) for side in sides))
    outside = ticks > 0
    if formula[0] == "always" and isinstance(window := lower(formula), Window):
        formula, outside = formula[3], (ticks < window.start) | (ticks > window.end)
    series = _evaluate(formula, samples)
    low, high = np.where(outside, np.inf, series.low), np.where(outside, np.inf, series.high)
    return RobustnessSeries(low, high, series.strong | outside, series.weak | outside)


class _Telling:
    def __init__(
        self,
        policy: Policy,
        bindings: Bindings,
        rows: Rows,
        samples: Samples,
        series: RobustnessSeries,
    ) -> None:
        self._policy, self._rows, self._samples, self._series = policy, rows, samples, series
        self._signals = [name for name in samples.frame if not name.endswith((LOW, HIGH))]
        quoted = (name for name in PLACEHOLDER.findall(policy.message) if name in bindings.names)
        trees = {name: bindings.expand(["param", name]) for name in quoted}
        self._parameters = {
            name: least_reader(tree)
            for name, tree in trees.items()
            if set(names(tree, "signal")) <= set(self._signals)
        }

    def run(self, first: int, stop: int) -> dict[str, Any]:
        """A violation: a run of samples in a row at which the policy fails."""
        centres = {name: float(self._samples.frame[name][first]) for name in self._signals}
        quoted = {name: read(centres) for name, read in self._parameters.items()}
        finite = {name: value for name, value in quoted.items() if math.isfinite(value)}
        return self._moment(first) | {
            "message": self._policy.describe(centres | finite),
            "last": self._rows.time(self._samples.row[stop - 1]),
            "samples": stop - first,
            "worst": self._moment(first + int(self._series.low[first:stop].argmin())),
        }

    def _moment(self, sample: int) -> dict[str, Any]:
        frame, row = self._samples.frame, self._samples.row[sample]
        values: dict[str, Any] = {}
        for name in self._signals:
            low, high = (float(frame.get(name + side, frame[name])[sample]) for side in (LOW, HIGH))
            values[name] = low if low == high else [low, high]
        return {
            "time": self._rows.time(row),
            "line": int(self._rows.lines[row]) or None,
            "values": values,
            "robustness": list(self._series[sample][:2]),
        }
