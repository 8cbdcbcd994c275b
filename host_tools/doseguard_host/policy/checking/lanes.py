"""Runs an automaton over millions of events, re-arming it after each violation.

A run is sequential, but monitors soon forget: started anywhere, they reach the same state after a
few events. So a block is cut into lanes that run side by side in numpy, each from a guess at its
starting state. A lane whose guess was not where the lane before it ended is then run again.
"""

from bisect import bisect_right
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from doseguard.monitors import Verdict
from doseguard.monitors.automaton import Automaton, Run
from doseguard.monitors.scans import Integers
from doseguard.monitors.ticks import FOREVER

VERDICTS = tuple(Verdict)
Verdicts = NDArray[np.uint8]
"""Indices into VERDICTS."""

_LANE_EVENTS = 96
_WARM_UP_EVENTS = 24
# With fewer lanes than this, numpy's cost for a call outweighs its speed.
_FEWEST_LANES = 48
_MOST_CUTS = 64
_LARGEST_TABLE = 200_000


class Runner(Protocol):
    def run(self, ticks: Integers, symbols: Integers) -> Verdicts:
        """The verdict after each event. One past the last symbol is an event that it ignores."""


def runner_for(automaton: Automaton, start: int) -> Runner:
    if len(automaton.clocks) <= 1:
        cuts = _cuts(automaton)
        size = len(automaton.locations) * (len(automaton.symbols) + 1) * (len(cuts) + 1)
        if len(cuts) <= _MOST_CUTS and size <= _LARGEST_TABLE:
            return _Lanes(automaton, cuts, start)
    return _OneByOne(automaton, start)


class _OneByOne:
    def __init__(self, automaton: Automaton, start: int) -> None:
        self._run = Run(automaton, start)

    def run(self, ticks: Integers, symbols: Integers) -> Verdicts:
        run, ignored, verdicts = self._run, len(self._run.automaton.symbols), []
        for tick, symbol in zip(ticks.tolist(), symbols.tolist(), strict=True):
            verdict = run.step(tick, None if symbol == ignored else symbol)
            verdicts.append(VERDICTS.index(verdict))
            if verdict is Verdict.F:
                run.restart(tick)
        return np.array(verdicts, dtype=np.uint8)


def _cuts(automaton: Automaton) -> list[int]:
    """The clock values at which some guard or verdict changes."""
    spans = [span for edge in automaton.edges for span in edge.guard]
    bounds = [bound for place in automaton.locations for zone in place.undecided for bound in zone]
    cuts = {span.first for span in spans} | {span.last + 1 for span in spans}
    cuts |= {bound.most + 1 if bound.left else -bound.most for bound in bounds}
    return sorted(cut for cut in cuts if 0 < cut <= FOREVER)


def _clock_matters(automaton: Automaton) -> set[int]:
    """The locations from which the clock can be read before it is reset."""
    matters = {edge.source for edge in automaton.edges if edge.guard}
    matters |= {i for i, place in enumerate(automaton.locations) if any(place.undecided)}
    carrying = {(edge.source, edge.target) for edge in automaton.edges if not edge.resets}
    while more := {source for source, target in carrying if target in matters} - matters:
        matters |= more
    return matters


class _Lanes:
    """The automaton as a table. An entry's index is a location's offset + symbol's + region."""

    def __init__(self, automaton: Automaton, cuts: list[int], start: int) -> None:
        self._cuts, self._regions = cuts, len(cuts) + 1
        symbols: list[int | None] = [*range(len(automaton.symbols)), None]
        run, matters = Run(automaton, 0), _clock_matters(automaton)
        self._entries: list[tuple[int, bool, int]] = []
        for location in range(len(automaton.locations)):
            for symbol in symbols:
                for clock in (0, *cuts):
                    run.restart(-clock)
                    run.location = location
                    verdict = run.step(0, symbol)
                    edge = None if symbol is None else automaton.edge(location, symbol, [clock])
                    target = 0 if verdict is Verdict.F else run.location
                    # Resetting a clock that does not matter makes equal states look equal.
                    resets = (
                        verdict is Verdict.F or target not in matters or bool(edge and edge.resets)
                    )
                    offset = target * len(symbols) * self._regions
                    self._entries.append((offset, resets, VERDICTS.index(verdict)))
        offsets, resetting, verdicts = zip(*self._entries, strict=True)
        self._offsets, self._resets = np.array(offsets), np.array(resetting)
        self._verdicts = np.array(verdicts, dtype=np.uint8)
        self._state = 0, start

    def run(self, ticks: Integers, symbols: Integers) -> Verdicts:
        keys, verdicts = symbols * self._regions, np.empty(len(ticks), dtype=np.uint8)
        lanes = len(ticks) // _LANE_EVENTS
        done = lanes * _LANE_EVENTS if lanes >= _FEWEST_LANES else 0
        if done:
            shape = lanes, _LANE_EVENTS
            self._run_lanes(
                ticks[:done].reshape(shape),
                keys[:done].reshape(shape),
                verdicts[:done].reshape(shape),
            )
        verdicts[done:] = self._run_in_turn(ticks[done:], keys[done:])
        return verdicts

    def _run_lanes(self, ticks: Integers, keys: Integers, verdicts: Verdicts) -> None:
        warm_up = np.s_[:-1, -_WARM_UP_EVENTS:]
        cold = np.stack((np.zeros(len(ticks) - 1, dtype=np.int64), ticks[warm_up][:, 0]))
        guesses, _ = self._side_by_side(ticks[warm_up], keys[warm_up], cold)
        starts = np.column_stack((self._state, guesses))
        ends, verdicts[:] = self._side_by_side(ticks, keys, starts)
        before = len(ticks) * 2
        while True:
            wrong = np.flatnonzero((starts[:, 1:] != ends[:, :-1]).any(axis=0)) + 1
            if not _FEWEST_LANES <= len(wrong) <= before * 0.75:
                break
            before, starts[:, wrong] = len(wrong), ends[:, wrong - 1]
            ends[:, wrong], verdicts[wrong] = self._side_by_side(
                ticks[wrong], keys[wrong], starts[:, wrong]
            )
        begun, ended = (list(zip(*states.tolist(), strict=True)) for states in (starts, ends))
        for lane in range(int(wrong[0]) if len(wrong) else len(ticks), len(ticks)):
            if begun[lane] != ended[lane - 1]:
                self._state = ended[lane - 1]
                verdicts[lane] = self._run_in_turn(ticks[lane], keys[lane])
                ended[lane] = self._state
        self._state = ended[-1]

    def _side_by_side(
        self, ticks: Integers, keys: Integers, starts: Integers
    ) -> tuple[Integers, Verdicts]:
        offset, reset_at = starts
        entries = np.array(keys.T, order="C")
        for tick, entry in zip(np.ascontiguousarray(ticks.T), entries, strict=True):
            entry += offset
            clock = tick - reset_at
            for cut in self._cuts:
                entry += clock >= cut
            offset = self._offsets.take(entry)
            clock *= self._resets.take(entry)
            reset_at = reset_at + clock
        return np.stack((offset, reset_at)), self._verdicts.take(entries).T

    def _run_in_turn(self, ticks: Integers, keys: Integers) -> list[int]:
        (offset, reset_at), entries, cuts, verdicts = self._state, self._entries, self._cuts, []
        for tick, key in zip(ticks.tolist(), keys.tolist(), strict=True):
            offset, resets, verdict = entries[offset + key + bisect_right(cuts, tick - reset_at)]
            verdicts.append(verdict)
            if resets:
                reset_at = tick
        self._state = offset, reset_at
        return verdicts
