"""A term's values over a stream of frames, in memory bounded by its windows."""

from collections import deque
from collections.abc import Callable, Collection
from typing import TypeAlias

from doseguard.errors import InputError
from doseguard.monitors.arithmetic import Frame
from doseguard.monitors.future import Sample, lookahead_for
from doseguard.monitors.horizon import TIME
from doseguard.monitors.past import memory_for
from doseguard.monitors.terms import (
    Atom,
    Constant,
    Junction,
    Term,
    Until,
    Window,
    children,
    looks_ahead,
    subterms,
)
from doseguard.monitors.ticks import FOREVER

# Takes the next frame, or None at the end of the trace, and gives the samples now settled.
Stream: TypeAlias = Callable[[Frame | None], list[Sample]]


def _waits_for_the_end(term: Term) -> bool:
    return isinstance(term, Window | Until) and not term.past and term.end == FOREVER


def answers_once(term: Term) -> bool:
    return any(map(_waits_for_the_end, subterms(term)))


def stream_for(term: Term, flowpipes: Collection[str]) -> Stream:
    """With an unbounded future operator outermost, the stream answers for the first time only."""
    if not answers_once(term):
        return _stream(term, flowpipes)
    if isinstance(term, Junction):
        parts = [_first_only(stream_for(part, flowpipes)) for part in term.parts]
        return _junction(term, parts)
    if any(map(answers_once, children(term))):
        raise InputError(
            "an unbounded future operator inside another temporal operator cannot be monitored "
            "step by step in bounded memory; give it a window, or check the whole trace"
        )
    return _stream(term, flowpipes)


def _first_only(stream: Stream) -> Stream:
    answered = False

    def first(frame: Frame | None) -> list[Sample]:
        nonlocal answered
        settled = [] if answered else stream(frame)[:1]
        answered = answered or bool(settled)
        return settled

    return first


def _immediate(term: Term, flowpipes: Collection[str]) -> Callable[[Frame], float]:
    if isinstance(term, Constant):
        return lambda frame: term.value
    if isinstance(term, Atom):
        return term.reader(flowpipes)
    parts = [_immediate(child, flowpipes) for child in children(term)]
    first, last = parts[0], parts[-1]
    if isinstance(term, Junction):
        pick = min if term.least else max
        if len(parts) == 2:
            return lambda frame: pick(first(frame), last(frame))
        return lambda frame: pick([part(frame) for part in parts])
    push = memory_for(term).push
    if len(parts) == 1:
        return lambda frame: push(frame[TIME], first(frame))
    return lambda frame: push(frame[TIME], first(frame), last(frame))


def _stream(term: Term, flowpipes: Collection[str]) -> Stream:
    if isinstance(term, Constant | Atom) or not looks_ahead(term):
        value = _immediate(term, flowpipes)
        return lambda frame: [] if frame is None else [(frame[TIME], value(frame))]
    if isinstance(term, Junction):
        return _junction(term, [_stream(part, flowpipes) for part in term.parts])
    operands = _together(children(term), flowpipes)
    if term.past:
        memory = memory_for(term)
        return lambda frame: [(row[0], memory.push(*row)) for row in operands(frame)]
    lookahead = lookahead_for(term)

    def ahead(frame: Frame | None) -> list[Sample]:
        settled = []
        for row in operands(frame):
            settled += lookahead.push(*row)
        return settled + lookahead.finish() if frame is None else settled

    return ahead


_Rows: TypeAlias = Callable[
    [Frame | None], list[tuple[int, float]] | list[tuple[int, float, float]]
]


def _together(terms: tuple[Term, ...], flowpipes: Collection[str]) -> _Rows:
    if len(terms) == 1:
        return _stream(terms[0], flowpipes)
    if not any(map(looks_ahead, terms)):
        left, right = (_immediate(term, flowpipes) for term in terms)
        return lambda frame: [] if frame is None else [(frame[TIME], left(frame), right(frame))]
    return _zipped(_stream(terms[0], flowpipes), _stream(terms[1], flowpipes))


def _zipped(
    left: Stream, right: Stream
) -> Callable[[Frame | None], list[tuple[int, float, float]]]:
    lefts: deque[Sample] = deque()
    rights: deque[Sample] = deque()

    def rows(frame: Frame | None) -> list[tuple[int, float, float]]:
        lefts.extend(left(frame))
        rights.extend(right(frame))
        ready = []
        while lefts and rights:
            ready.append((*lefts.popleft(), rights.popleft()[1]))
        return ready

    return rows


def _junction(term: Junction, parts: list[Stream]) -> Stream:
    if len(parts) == 1:
        return parts[0]
    half, pick = len(parts) // 2, min if term.least else max
    rows = _zipped(_junction(term, parts[:half]), _junction(term, parts[half:]))
    return lambda frame: [(time, pick(left, right)) for time, left, right in rows(frame)]
