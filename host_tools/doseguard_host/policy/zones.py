"""Finds the clock values from which a run's acceptance can still change.

This is backward reachability over zones, each held as a difference-bound matrix: entry [i][j] is
the most that clock i can exceed clock j by, where clock 0 is always zero.
"""

import math
from collections import defaultdict, deque
from dataclasses import replace
from operator import le

from doseguard.errors import InputError
from doseguard.monitors.automaton import MAX_ZONES, Automaton, Bound, Guard, Zone
from doseguard.monitors.ticks import FOREVER

_Matrix = list[list[float]]
_Way = tuple[int, Guard, tuple[int, ...]]  # an edge's source, guard and resets
# Matrix entries visited, which is about a second's work.
_MAX_WORK = 4_000_000


def with_reachability(automaton: Automaton) -> Automaton:
    """The automaton with each location's `undecided` zones, which give the verdicts T and F."""
    search = _Search(automaton)
    reaching = {accepting: search.reaching(accepting) for accepting in (True, False)}
    locations = tuple(
        location._replace(undecided=tuple(map(_zone, reaching[not location.accepting][index])))
        for index, location in enumerate(automaton.locations)
    )
    return replace(automaton, locations=locations)


class _Search:
    def __init__(self, automaton: Automaton) -> None:
        self._locations = automaton.locations
        self._size = len(automaton.clocks) + 1
        self._incoming: dict[int, dict[_Way, None]] = defaultdict(dict)
        for edge in automaton.edges:
            self._incoming[edge.target][edge.source, edge.guard, edge.resets] = None
        self._work = 0

    def reaching(self, accepting: bool) -> list[list[_Matrix]]:
        """By location, the zones from which some run ends up accepted, or not accepted."""
        indices = range(self._size)
        anything = [[0 if i in (0, j) else math.inf for j in indices] for i in indices]
        found = [[anything] if place.accepting == accepting else [] for place in self._locations]
        waiting = deque((index, anything) for index, zones in enumerate(found) if zones)
        while waiting:
            target, zone = waiting.popleft()
            if not any(zone is kept for kept in found[target]):
                continue
            for source, guard, resets in self._incoming[target]:
                known = found[source]
                if known == [anything]:
                    continue
                self._spend(2 * len(guard) + 2 * len(resets) + 2 + len(known) // 2, len(known))
                before = _before(zone, guard, resets)
                if before and not any(_within(before, other) for other in known):
                    found[source] = [*(z for z in known if not _within(z, before)), before]
                    waiting.append((source, before))
        return found

    def _spend(self, passes: int, zones: int) -> None:
        self._work += passes * (self._size**2 + 10)
        if self._work > _MAX_WORK or zones >= MAX_ZONES:
            raise InputError("the automaton's clocks interact in too many ways to analyse")


def _within(inner: _Matrix, outer: _Matrix) -> bool:
    return all(all(map(le, mine, theirs)) for mine, theirs in zip(inner, outer, strict=True))


def _tighten(zone: _Matrix, left: int, right: int, most: float) -> bool:
    """Add a bound and keep every entry as tight as it can be. False if that empties the zone."""
    if zone[right][left] + most < 0:
        return False
    if most < zone[left][right]:
        onward = zone[right]
        for i, row in enumerate(zone):
            if (through := row[left] + most) < math.inf:
                zone[i] = [min(old, through + rest) for old, rest in zip(row, onward, strict=True)]
    return True


def _before(after: _Matrix, guard: Guard, resets: tuple[int, ...]) -> _Matrix | None:
    """The clock values from which waiting and then taking the edge can land in `after`."""
    zone = [row.copy() for row in after]
    for clock in (reset + 1 for reset in resets):
        if not _tighten(zone, clock, 0, 0):
            return None
        for row in zone:
            row[clock] = row[0]
        zone[clock] = [0 if j == clock else math.inf for j in range(len(zone))]
    for clock, first, last in guard:
        upper = math.inf if last == FOREVER else last
        if not (_tighten(zone, 0, clock + 1, -first) and _tighten(zone, clock + 1, 0, upper)):
            return None
    for clock in range(1, len(zone)):
        zone[0][clock] = min(row[clock] for row in zone[1:])
    return zone


def _zone(matrix: _Matrix) -> Zone:
    return tuple(
        Bound(left, right, int(most))
        for left, row in enumerate(matrix)
        for right, most in enumerate(row)
        if left != right and most < math.inf and (left, most) != (0, 0)
    )
