"""The twin network as a mixed-integer program: two copies, the second with a little more insulin.

Each unit has a value in the first copy and a *gap* to the second. Bounds on the gaps are far
tighter than bounds on the values, which is what lets the solver close its proof.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from doseguard_models.verify.domains import Region
from doseguard_models.verify.graph import Array
from doseguard_models.verify.network import ReluNetwork

Interval = tuple[float, float]


def _affine_bounds(row: Array, low: Array, high: Array) -> Interval:
    up, down = np.maximum(row, 0), np.minimum(row, 0)
    return float(up @ low + down @ high), float(up @ high + down @ low)


@dataclass(frozen=True)
class Solution:
    bound: float
    point: Array | None
    dose: float
    finished: bool


class Twin:
    """Interval bounds for one varied input over one region, and the program built from them."""

    def __init__(self, network: ReluNetwork, region: Region, varied: int, delta: float) -> None:
        self.network, self.region, self.varied = network, region, varied
        self.delta = min(delta, float(region.high[varied] - region.low[varied]))
        self.first_unit = 1 + network.input_count
        spare = np.zeros(len(network.units))
        self.low = np.concatenate([[1.0], region.low, spare])
        self.high = np.concatenate([[1.0], region.high, spare])
        self.gap_low, self.gap_high = np.zeros_like(self.low), np.zeros_like(self.low)
        self.gap_high[1 + varied] = self.delta
        # Of each unit's argument. Both copies lie in the region, so they share `sums`.
        self.sums: list[Interval] = []
        self.sum_gaps: list[Interval] = []
        for column, row in enumerate(network.units, self.first_unit):
            low, high = _affine_bounds(row, self.low, self.high)
            gap_low, gap_high = _affine_bounds(row, self.gap_low, self.gap_high)
            self.sums.append((low, high))
            self.sum_gaps.append((gap_low, gap_high))
            self.low[column], self.high[column] = max(low, 0), max(high, 0)
            span = self.high[column] - self.low[column]
            self.gap_low[column], self.gap_high[column] = max(gap_low, -span), min(gap_high, span)

    def interval_bound(self, objective: Array) -> float:
        """At least the largest gap of `objective`. It is 0 exactly when every path is negative."""
        return _affine_bounds(objective, self.gap_low, self.gap_high)[1]

    def maximise(self, objective: Array, seconds: float, presolve: bool = True) -> Solution:
        if seconds <= 0:
            return Solution(self.interval_bound(objective), None, 0.0, finished=False)
        program = self._program()
        width, inputs = len(self.low), self.network.input_count
        cost = np.zeros(len(program.low))
        cost[width : 2 * width] = objective
        bound, values, finished = program.maximise(cost, seconds, presolve)
        bound = min(bound, self.interval_bound(objective))
        if values is None:
            return Solution(bound, None, 0.0, finished)
        point = np.clip(values[1 : 1 + inputs], self.region.low, self.region.high)
        room = self.region.high[self.varied] - point[self.varied]
        dose = float(np.clip(values[width + 1 + self.varied], 0, min(self.delta, room)))
        return Solution(bound, point, dose, finished)

    def _program(self) -> "_Program":
        width = len(self.low)
        program = _Program([*self.low, *self.gap_low], [*self.high, *self.gap_high])
        dose = 1 + self.varied
        program.require({dose: 1, width + dose: 1}, high=self.region.high[self.varied])
        for before, after in zip(self.region.chain, self.region.chain[1:], strict=False):
            program.require({1 + before: 1, 1 + after: -1}, -self.region.step, self.region.step)
        for unit, row in enumerate(self.network.units):
            column = self.first_unit + unit
            first = {int(at): float(row[at]) for at in np.flatnonzero(row)}
            gap = {width + at: weight for at, weight in first.items()}
            _encode_unit(program, (column, width + column), first, gap, self, unit)
        return program


Terms = dict[int, float]


def _scaled(terms: Terms, factor: float) -> Terms:
    return {column: factor * weight for column, weight in terms.items()}


def _encode_unit(
    program: "_Program", columns: tuple[int, int], first: Terms, gap: Terms, twin: Twin, unit: int
) -> None:
    value, value_gap = columns
    (low, high), (gap_low, gap_high) = twin.sums[unit], twin.sum_gaps[unit]
    if high <= 0:
        return
    if low >= 0:
        program.require({value: -1} | first, 0, 0)
        program.require({value_gap: -1} | gap, 0, 0)
        return
    on_first = program.relu({value: 1}, first, low, high)
    if gap_low == gap_high:
        return
    on_second = program.relu({value: 1, value_gap: 1}, first | gap, low, high)
    # The unit's gap lies between 0 and its argument's gap. These are that set's convex hull.
    up, down = gap_high / (gap_high - gap_low), -gap_low / (gap_high - gap_low)
    program.require({value_gap: 1} | _scaled(gap, -up), high=-up * gap_low)
    program.require({value_gap: 1} | _scaled(gap, -down), low=-down * gap_high)
    # The same cases as the big-M rows, but on the gap's scale, so that a branch bites at once.
    lost = {value_gap: 1.0} | _scaled(gap, -1)
    program.require({value_gap: 1, on_second: -gap_high}, high=0)
    program.require({value_gap: 1, on_first: -gap_low}, low=0)
    program.require(lost | {on_first: -gap_high}, low=-gap_high)
    program.require(lost | {on_second: -gap_low}, high=-gap_low)


class _Program:
    def __init__(self, low: list[float], high: list[float]) -> None:
        self.low, self.high = low, high
        self._continuous = len(low)
        self._rows: list[tuple[Terms, float, float]] = []

    def require(self, terms: Terms, low: float = -np.inf, high: float = np.inf) -> None:
        self._rows.append((terms, low, high))

    def relu(self, result: Terms, argument: Terms, low: float, high: float) -> int:
        """result = max(argument, 0), for an argument in [low, high]. Returns its binary."""
        active = len(self.low)
        self.low.append(0)
        self.high.append(1)
        excess = result | _scaled(argument, -1)
        self.require(result, low=0)
        self.require(excess, low=0)
        self.require(excess | {active: -low}, high=-low)
        self.require(result | {active: -high}, high=0)
        return active

    def maximise(
        self, cost: Array, seconds: float, presolve: bool
    ) -> tuple[float, Array | None, bool]:
        """A proven bound, the best point found, and whether the solver closed the gap."""
        terms, lows, highs = zip(*self._rows, strict=True)
        matrix = csr_array(
            (
                [weight for row in terms for weight in row.values()],
                [column for row in terms for column in row],
                np.cumsum([0, *map(len, terms)]),
            ),
            shape=(len(terms), len(self.low)),
            dtype=float,
        )
        options = {"time_limit": seconds, "mip_rel_gap": 1e-4, "presolve": presolve}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")  # scipy passes them on
            result = milp(
                -cost,
                constraints=LinearConstraint(matrix, lows, highs),
                integrality=np.arange(len(self.low)) >= self._continuous,
                bounds=Bounds(self.low, self.high),
                options=options | {"mip_feasibility_tolerance": 1e-8},
            )
        finished = result.status == 0
        bound = result.get("mip_dual_bound")
        if len(self.low) == self._continuous:
            bound = result.fun if finished else None
        # No dose at all is always feasible, so "infeasible" is a numerical failure, not a proof.
        trusted = result.status in (0, 1) and bound is not None and np.isfinite(bound)
        return (-float(bound) if trusted else np.inf), result.x, finished
