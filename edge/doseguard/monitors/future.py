"""Future operators step by step: each answers for a sample once its window has gone by."""

import math
from collections import deque
from typing import Protocol, TypeAlias

from doseguard.monitors.terms import Temporal, Until, Window
from doseguard.monitors.ticks import FOREVER

Sample: TypeAlias = tuple[int, float]
_Clamp: TypeAlias = tuple[float, float]
_NO_CLAMP = (-math.inf, math.inf)


class Lookahead(Protocol):
    def push(self, time: int, *values: float) -> list[Sample]:
        """Take the operands' values at a new time, and give the samples that this settles."""

    def finish(self) -> list[Sample]:
        """Settle the rest, with their windows clipped at the end of the trace."""


class _Windowed:
    """Keeps the times that wait for an answer. An unbounded window answers for the first only."""

    def __init__(self, sign: float, start: int, end: int) -> None:
        self._sign, self._start, self._end = sign, start, end
        self._waiting: deque[int] = deque()

    def push(self, time: int, *values: float) -> list[Sample]:
        waiting, due, settled = self._waiting, time - self._end, []
        while waiting and waiting[0] < due:
            settled.append(self._settle(waiting.popleft()))
        if not waiting or self._end < FOREVER:
            waiting.append(time)
        self._add(time, values)
        if waiting[0] == due:
            settled.append(self._settle(waiting.popleft()))
        return settled

    def finish(self) -> list[Sample]:
        return [self._settle(self._waiting.popleft()) for _ in range(len(self._waiting))]

    def _add(self, time: int, values: tuple[float, ...]) -> None:
        raise NotImplementedError

    def _settle(self, time: int) -> Sample:
        raise NotImplementedError


class _Extreme(_Windowed):
    def __init__(self, sign: float, start: int, end: int) -> None:
        super().__init__(sign, start, end)
        self._candidates: deque[Sample] = deque()

    def _add(self, time: int, values: tuple[float, ...]) -> None:
        if time < self._waiting[0] + self._start:
            return
        candidates, value = self._candidates, self._sign * values[0]
        while candidates and candidates[-1][1] >= value:
            candidates.pop()
        if not candidates or self._end < FOREVER:
            candidates.append((time, value))

    def _settle(self, time: int) -> Sample:
        candidates, first = self._candidates, time + self._start
        while candidates and candidates[0][0] < first:
            candidates.popleft()
        return time, self._sign * (candidates[0][1] if candidates else math.inf)


def _then(outer: _Clamp, inner: _Clamp) -> _Clamp:
    floor, ceiling = outer
    return min(max(inner[0], floor), ceiling), min(max(inner[1], floor), ceiling)


class _Until(_Windowed):
    """Each sample clamps the until of those after it. Two stacks compose the window's clamps."""

    def __init__(self, sign: float, start: int, end: int) -> None:
        super().__init__(sign, start, end)
        self._older: list[tuple[int, _Clamp]] = []
        self._newer: list[tuple[int, _Clamp]] = []
        self._all_newer = _NO_CLAMP
        self._left = _Extreme(1.0, 0, start)
        self._left_until_start: deque[Sample] = deque()

    def finish(self) -> list[Sample]:
        self._left_until_start.extend(self._left.finish())
        return super().finish()

    def push(self, time: int, *values: float) -> list[Sample]:
        if self._start and (self._end < FOREVER or not self._left_until_start):
            self._left_until_start.extend(self._left.push(time, self._sign * values[0]))
        return super().push(time, *values)

    def _add(self, time: int, values: tuple[float, ...]) -> None:
        if time < self._waiting[0] + self._start:
            return
        left, right = self._sign * values[0], self._sign * values[1]
        clamp = (min(left, right), left)
        self._all_newer = _then(self._all_newer, clamp)
        if self._end < FOREVER:
            self._newer.append((time, clamp))

    def _settle(self, time: int) -> Sample:
        older, newer, first = self._older, self._newer, time + self._start
        while older and older[-1][0] < first:
            older.pop()
        if newer and newer[0][0] < first:
            rest = _NO_CLAMP
            for when, clamp in reversed(newer):
                if when >= first:
                    rest = _then(clamp, rest)
                    older.append((when, rest))
            newer.clear()
            self._all_newer = _NO_CLAMP
        value = (_then(older[-1][1], self._all_newer) if older else self._all_newer)[0]
        if self._start:
            value = min(value, self._left_until_start.popleft()[1])
        return time, self._sign * value


class _Next:
    def __init__(self, seed: float) -> None:
        self._seed = seed
        self._waiting: int | None = None

    def push(self, time: int, *values: float) -> list[Sample]:
        previous, self._waiting = self._waiting, time
        return [] if previous is None else [(previous, values[0])]

    def finish(self) -> list[Sample]:
        return [] if self._waiting is None else [(self._waiting, self._seed)]


def lookahead_for(term: Temporal) -> Lookahead:
    if isinstance(term, Window):
        return _Extreme(1.0 if term.least else -1.0, term.start, term.end)
    if isinstance(term, Until):
        return _Until(term.sign, term.start, term.end)
    return _Next(term.seed)
