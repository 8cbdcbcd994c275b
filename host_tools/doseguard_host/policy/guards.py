"""Clock guards as people read them."""

from collections.abc import Sequence
from math import gcd

from doseguard.monitors.automaton import Guard
from doseguard.monitors.ticks import FOREVER, TICKS_PER_UNIT


def _units(ticks: int) -> str:
    return f"{ticks / TICKS_PER_UNIT:.7f}".rstrip("0").rstrip(".")


def _rounder(ticks: int, other: int) -> bool:
    return gcd(ticks, TICKS_PER_UNIT) > gcd(other, TICKS_PER_UNIT)


def comparisons(guard: Guard, clocks: Sequence[str]) -> list[str]:
    """Of two ways to write a bound in whole ticks, each takes the one with the rounder number."""
    found = []
    for clock, first, last in guard:
        name = clocks[clock]
        if first == last:
            found.append(f"{name} == {_units(first)}")
            continue
        if first:
            strict = _rounder(first - 1, first)
            found.append(
                f"{name} > {_units(first - 1)}" if strict else f"{name} >= {_units(first)}"
            )
        if last < FOREVER:
            strict = _rounder(last + 1, last)
            found.append(f"{name} < {_units(last + 1)}" if strict else f"{name} <= {_units(last)}")
    return found
