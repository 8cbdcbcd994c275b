"""The product of timed automata: one automaton that accepts while all of its parts do."""

from collections.abc import Sequence

from doseguard.errors import InputError
from doseguard.monitors.automaton import (
    MAX_CLOCKS,
    MAX_EDGES,
    MAX_EDGES_PER_SYMBOL,
    MAX_LOCATIONS,
    MAX_SYMBOLS,
    Automaton,
    Edge,
    Guard,
    Location,
    overlap,
    symbol_key,
)
from doseguard_host.policy.translate import TRAP
from doseguard_host.policy.zones import with_reachability

# The parts' locations. Every tuple with a part that can never accept again is one trap: None.
_Tuple = tuple[int, ...] | None
_Move = tuple[Guard, tuple[int, ...], _Tuple]


def _within(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"the product would have more than {most} {what}; leave the policies side by side, "
            "which finds the same violations"
        )


class _Product:
    def __init__(self, parts: Sequence[Automaton]) -> None:
        self._parts = parts
        self._first_clock = [sum(len(p.clocks) for p in parts[:i]) for i in range(len(parts))]

    def location(self, places: _Tuple) -> Location:
        if places is None:
            return Location(TRAP, False)
        own = [part.locations[place] for part, place in zip(self._parts, places, strict=True)]
        name = "_".join(location.name for location in own)[:200]
        return Location(name, all(location.accepting for location in own))

    def moves(self, places: _Tuple, symbols: list[int | None]) -> list[_Move]:
        moves: list[_Move] = [((), (), None if places is None else ())]
        for which, place in enumerate(places or ()):
            moves = [
                extended
                for move in moves
                for extended in self._extend(move, which, place, symbols[which])
            ]
            _within(len(moves), MAX_EDGES_PER_SYMBOL, "edges for one event")
        return moves

    def _extend(self, move: _Move, which: int, place: int, symbol: int | None) -> list[_Move]:
        guard, resets, targets = move
        if targets is None:
            return [move]
        if symbol is None:
            return [(guard, resets, (*targets, place))]
        part, shift = self._parts[which], self._first_clock[which]
        moves: list[_Move] = []
        for edge in part.outgoing[place][symbol]:
            own_guard = tuple(span._replace(clock=span.clock + shift) for span in edge.guard)
            both = overlap(guard, own_guard) or ()
            target = part.locations[edge.target]
            if target.accepting or target.undecided:
                own_resets = (clock + shift for clock in edge.resets)
                moves.append((both, (*resets, *own_resets), (*targets, edge.target)))
            else:
                moves.append((both, (), None))
        return moves


def product(parts: Sequence[Automaton]) -> Automaton:
    """Locations are the tuples that edges lead to, clocks stay apart, and guards are conjoined."""
    clocks = sum(len(part.clocks) for part in parts)
    _within(clocks, MAX_CLOCKS, "clocks")
    symbols = list({symbol_key(s): s for part in parts for s in part.symbols}.values())
    _within(len(symbols), MAX_SYMBOLS, "symbols")
    own_symbols = [[part.symbol_index(symbol) for part in parts] for symbol in symbols]
    builder = _Product(parts)
    tuples: list[_Tuple] = [(0,) * len(parts)]
    numbers = {tuples[0]: 0}
    edges = []
    for source, places in enumerate(tuples):
        for symbol, own in enumerate(own_symbols):
            for guard, resets, target in builder.moves(places, own):
                if target not in numbers:
                    numbers[target] = len(tuples)
                    tuples.append(target)
                edges.append(Edge(source, symbol, guard, resets, numbers[target]))
        _within(len(tuples), MAX_LOCATIONS, "locations")
        _within(len(edges), MAX_EDGES, "edges")
    names = tuple(f"x{number + 1}" for number in range(clocks))
    locations = tuple(map(builder.location, tuples))
    return with_reachability(Automaton(names, tuple(symbols), locations, tuple(edges)))
