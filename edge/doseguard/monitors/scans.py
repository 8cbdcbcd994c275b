"""Temporal operators over whole arrays, in time linear in the trace whatever the window."""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

# Up to this width, a few passes that double the reach are quicker than the three of `_blocked`.
_WIDEST_DOUBLED = 256
_SHORTEST_HALVED = 32


class Timeline:
    """Strictly rising times in ticks. Its operators look ahead; `mirror` gives the past ones."""

    def __init__(self, ticks: Integers) -> None:
        self.ticks = ticks
        gaps = np.diff(ticks)
        self._step = int(gaps[0]) if len(gaps) and gaps.min() == gaps.max() else 0

    @cached_property
    def mirror(self) -> "Timeline":
        return Timeline(self.ticks[-1] - self.ticks[::-1])

    def first_from(self, values: Floats, start: int, seed: float) -> Floats:
        """For each sample, the value at the first one at least `start` later."""
        if start == 0:
            return values
        if self._step:
            return shifted(values, -(-start // self._step), seed)
        return np.append(values, seed)[np.searchsorted(self.ticks, self.ticks + start)]

    def extreme(self, values: Floats, start: int, end: int, least: bool) -> Floats:
        """For each sample, the least or greatest value from `start` to `end` later."""
        pick, seed = (np.minimum, np.inf) if least else (np.maximum, -np.inf)
        if end >= self.ticks[-1] - self.ticks[0]:
            return self.first_from(pick.accumulate(values[::-1])[::-1], start, seed)
        if not self._step:
            if least:
                return self._uneven_least(values, start, end)
            return -self._uneven_least(-values, start, end)
        skip = -(-start // self._step)
        width = end // self._step - skip + 1
        if width < 1:
            return np.full(len(values), seed)
        slide = _doubled if width <= _WIDEST_DOUBLED else _blocked
        return shifted(slide(values, width, pick, seed), skip, seed)

    def until(self, left: Floats, right: Floats, start: int, end: int) -> Floats:
        """A bounded until is the unbounded one from its start, capped by two plain windows."""
        unbounded = clamp_scan(np.minimum(left, right)[::-1], left[::-1], -np.inf)[::-1]
        result = self.first_from(unbounded, start, -np.inf)
        if end < self.ticks[-1] - self.ticks[0]:
            result = np.minimum(result, self.extreme(right, start, end, least=False))
        if start:
            result = np.minimum(result, self.extreme(left, 0, start, least=True))
        return result

    def _uneven_least(self, values: Floats, start: int, end: int) -> Floats:
        # Cut time into blocks as long as the window. Each window is then the tail of one block
        # and the head of the next.
        ticks, length = self.ticks, max(end - start, 1)
        first = np.searchsorted(ticks, ticks + start)
        last = np.searchsorted(ticks, ticks + end, side="right") - 1
        empty = first > last
        first[empty] = last[empty] = 0
        block, own_block = ticks // length, (ticks + start) // length
        opens = np.append(True, block[1:] != block[:-1])
        closes = np.append(opens[1:], True)
        heads = clamp_scan(np.where(opens, values, -np.inf), values, np.inf)
        tails = clamp_scan(np.where(closes, values, -np.inf)[::-1], values[::-1], np.inf)[::-1]
        tail = np.where(block[first] == own_block, tails[first], np.inf)
        head = np.where(block[last] > own_block, heads[last], np.inf)
        return np.where(empty, np.inf, values[first] if start == end else np.minimum(tail, head))


def shifted(values: Floats, places: int, seed: float) -> Floats:
    if places == 0:
        return values
    result = np.empty(len(values))
    kept = max(len(values) - places, 0)
    result[:kept], result[kept:] = values[places:], seed
    return result


def _doubled(values: Floats, width: int, pick: np.ufunc, seed: float) -> Floats:
    result, reach = np.append(values, np.full(width - 1, seed)), 1
    while reach < width:
        stride = min(reach, width - reach)
        result = pick(result[:-stride], result[stride:])
        reach += stride
    return result


def _blocked(values: Floats, width: int, pick: np.ufunc, seed: float) -> Floats:
    """The van Herk and Gil-Werman sliding extremum."""
    count = len(values)
    padding = width + -count % width
    blocks = np.append(values, np.full(padding, seed)).reshape(-1, width)
    heads = pick.accumulate(blocks, axis=1).ravel()
    tails = np.empty_like(blocks)
    pick.accumulate(blocks[:, ::-1], axis=1, out=tails[:, ::-1])
    result: Floats = pick(tails.ravel()[:count], heads[width - 1 : width - 1 + count])
    return result


def clamp_scan(floors: Floats, ceilings: Floats, seed: float) -> Floats:
    """x[i] = x[i - 1] clamped between floors[i] and ceilings[i], starting from `seed`.

    Two clamps make one clamp, so neighbours merge and the half-sized problem recurs.
    """
    count = len(floors)
    result = np.empty(count)
    if count < _SHORTEST_HALVED:
        value = seed
        for i, (floor, ceiling) in enumerate(zip(floors.tolist(), ceilings.tolist(), strict=True)):
            result[i] = value = min(max(value, floor), ceiling)
        return result

    def clamp(values: Floats, which: slice) -> Floats:
        raised: Floats = np.maximum(values, floors[which])
        return np.minimum(raised, ceilings[which], out=raised)

    firsts, seconds = slice(0, count - 1, 2), slice(1, count, 2)
    merged = clamp(floors[firsts], seconds), clamp(ceilings[firsts], seconds)
    result[1::2] = after_pairs = clamp_scan(*merged, seed)
    result[0] = min(max(seed, floors[0]), ceilings[0])
    result[2::2] = clamp(after_pairs[: (count - 1) // 2], slice(2, count, 2))
    return result
