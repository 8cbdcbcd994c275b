"""Turns a VSMoN policy into a deterministic timed automaton with one clock.

- An event that passes a test takes the then-branch. If that is an `if`, the automaton waits there
  and resets the clock.
- An event of the same signal that fails takes the else-branch. An `if` there is a further test of
  the same event, and a missing branch is `return safe`.
- `return unsafe` is final. `return safe`, and events of other signals, change nothing.
- In the outermost `if`, `time = 0` always holds: it starts the clock.

The paper's automata never return to their start, so three more rules are this project's reading.
They apply below the outermost `if`, where nothing else would happen. To start over is to offer the
event to the outermost `if`.

1. Under `>` or `>=`, another band of the tested signal breaks the run, which starts over.
2. Where all tests are `<`, `<=` or `=`, any event after the last deadline starts over.
3. Under those tests, one level down, a repeat of the opening event resets the clock.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, product

from doseguard.errors import InputError, closest
from doseguard.monitors.automaton import (
    MAX_EDGES,
    MAX_SYMBOLS,
    OTHER_EVENT,
    Automaton,
    Edge,
    Location,
    Span,
    joint_band,
    overlap,
)
from doseguard.monitors.bands import Signal
from doseguard.monitors.ticks import FOREVER
from doseguard_host.policy.diagnostics import CompileError
from doseguard_host.policy.vsmon import If, Statement

# An event's signal in lower case, and its band or pair of bands.
_Event = tuple[str, tuple[str, ...]]
_OTHER: _Event = ("", ())
TRAP = "unsafe"


def span_for(relation: str, ticks: int, clock: int = 0) -> Span:
    first = {">": ticks + 1, ">=": ticks, "=": ticks}.get(relation, 0)
    last = {"<": ticks - 1, "<=": ticks, "=": ticks}.get(relation, FOREVER)
    return Span(clock, first, last)


@dataclass(frozen=True, eq=False)
class _Waiting:
    """A location: an `if`, and those chained in its else-branches."""

    tests: tuple[If, ...]
    depth: int
    opener: If | None

    @property
    def deadline(self) -> int:
        """The last time at which a test can pass."""
        return max(self.span(test).last for test in self.tests)

    def span(self, test: If) -> Span:
        starts_the_clock = self.depth == 0 and (test.relation, test.ticks) == ("=", 0)
        return Span(0, 0, FOREVER) if starts_the_clock else span_for(test.relation, test.ticks)


def _locations(first: If, depth: int = 0, opener: If | None = None) -> Iterator[_Waiting]:
    tests = [first]
    while isinstance(tests[-1].otherwise, If):
        tests.append(tests[-1].otherwise)
    yield _Waiting(tuple(tests), depth, opener)
    for test in tests:
        if isinstance(test.then, If):
            yield from _locations(test.then, depth + 1, test)


def _matches(test: If, event: _Event) -> bool:
    signal, bands = event
    wanted = tuple(band.word for band in test.bands)
    if len(bands) == 2 and len(wanted) == 1:
        bands = (joint_band(*bands),)
    return signal == test.signal.word and bands == wanted


class _Translation:
    def __init__(self, policy: If) -> None:
        self.waiting = list(_locations(policy))
        self._index = {location.tests[0]: i for i, location in enumerate(self.waiting)}
        self.trap = len(self.waiting)

    def edges(self, source: int, symbol: int, event: _Event) -> Iterator[Edge]:
        involved = (self.waiting[source], self.waiting[0])
        spans = [location.span(test) for location in involved for test in location.tests]
        starts = {0, *(span.first for span in spans), *(span.last + 1 for span in spans)}
        cuts = sorted(starts | {FOREVER + 1})
        regions = groupby(range(len(cuts) - 1), lambda i: self._move(source, event, cuts[i]))
        for (target, reset), run in regions:
            indices = list(run)
            guard = overlap((Span(0, cuts[indices[0]], cuts[indices[-1] + 1] - 1),), ())
            yield Edge(source, symbol, guard or (), (0,) if reset else (), target)

    def _move(self, source: int, event: _Event, clock: int) -> tuple[int, bool]:
        """The next location, and whether the clock is reset."""
        location = self.waiting[source]
        branch = self._branch(location, event, clock)
        if isinstance(branch, If):
            return self._index[branch], True
        if not branch:
            return self.trap, False
        if location.opener is None:
            return source, False
        lasting = [test for test in location.tests if test.relation in (">", ">=")]
        breaks_the_run = any(test.signal.word == event[0] for test in lasting) and not any(
            _matches(test, event) for test in lasting
        )
        if breaks_the_run or clock > location.deadline:
            return self._move(0, event, clock)
        return source, not lasting and location.depth == 1 and _matches(location.opener, event)

    @staticmethod
    def _branch(location: _Waiting, event: _Event, clock: int) -> Statement:
        for test in location.tests:
            _, first, last = location.span(test)
            if _matches(test, event) and first <= clock <= last:
                return test.then
        final = location.tests[-1]
        return final.otherwise if final.signal.word == event[0] else True


def translate(policy: Statement, signals: Mapping[str, Signal]) -> Automaton:
    """The automaton, whose locations are not yet marked with what can be reached from them."""
    if not isinstance(policy, If):
        return Automaton(("x",), (), (Location("q0" if policy else TRAP, policy),), ())
    translation = _Translation(policy)
    events = _alphabet([test for place in translation.waiting for test in place.tests], signals)
    # Any event after a deadline starts over. That shows only if a late event would be unsafe.
    below_start = translation.waiting[1:]
    if any(p.deadline < FOREVER and p.tests[-1].otherwise is False for p in below_start):
        events[OTHER_EVENT] = _OTHER
    if len(events) > MAX_SYMBOLS or len(events) * translation.trap > MAX_EDGES // 4:
        raise InputError("this policy has too many tests and bands for one automaton")
    edges = [
        edge
        for source in range(translation.trap)
        for symbol, event in enumerate(events.values())
        for edge in translation.edges(source, symbol, event)
    ]
    locations = [Location(f"q{index}", True) for index in range(translation.trap)]
    if any(edge.target == translation.trap for edge in edges):
        trap = translation.trap
        locations.append(Location(TRAP, False))
        edges += [Edge(trap, symbol, (), (), trap) for symbol in range(len(events))]
    return Automaton(("x",), tuple(events), tuple(locations), tuple(edges))


def _alphabet(tests: list[If], signals: Mapping[str, Signal]) -> dict[str, _Event]:
    names = {name.casefold(): name for name in signals}
    events: dict[str, _Event] = {}
    for test in tests:
        if test.signal.word not in names:
            meant = closest(test.signal.text, signals)
            declare = f"declare it: signal {test.signal.text}: low < 10, normal <= 20, high"
            hint = f"did you mean '{meant}'?" if meant else declare
            raise CompileError(test.signal.place, f"unknown signal {test.signal}", hint, "name")
        name = names[test.signal.word]
        _check_bands(test, name, signals[name])
        for length in sorted({1, len(test.bands)}):
            for bands in product(signals[name].bands, repeat=length):
                events[f"{name}-{'/'.join(bands)}"] = (test.signal.word, bands)
    return events


def _check_bands(test: If, name: str, signal: Signal) -> None:
    most = 2 if signal.parts else 1
    if len(test.bands) > most:
        message = f"{name} takes {'two bands at most' if signal.parts else 'one band'}"
        hint = "high/low names the two parts of a pair such as BP; for 'or', use else if"
        raise CompileError(test.bands[most].place, message, hint)
    for band in test.bands:
        if band.word not in signal.bands:
            meant = closest(band.text, signal.bands)
            hint = f"did you mean '{meant}'?" if meant else f"use one of {', '.join(signal.bands)}"
            raise CompileError(band.place, f"{name} has no band {band}", hint, "name")
