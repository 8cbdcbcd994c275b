"""The times for which a recording has no readings."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from doseguard.decision import Decision
from doseguard.events import Event, Glucose, Tick

_TICK = timedelta(minutes=20)
_MAX_TICKS = 500  # about a week
_SHORTEST_GAP = timedelta(minutes=15)  # a guard trusts a reading for at least this long


class Gaps:
    """A file says nothing of what a sensor showed in a gap, so no verdict there is a finding."""

    def __init__(self) -> None:
        self._read: datetime | None = None

    def holds(self, event: Event, decision: Decision) -> bool:
        """Ask of every step, in order."""
        if isinstance(event, Glucose):
            self._read = event.t
        is_silent = self._read is None or event.t - self._read >= _SHORTEST_GAP
        return is_silent and decision.glucose_mgdl is None


def with_ticks(events: Iterable[Event]) -> Iterator[Event]:
    """A live guard keeps time through a gap, and so would not take it for a jump of the clock."""
    last: datetime | None = None
    for event in events:
        silence = event.t - (last or event.t)
        for step in range(1, min(-(-silence // _TICK), _MAX_TICKS)):
            yield Tick(event.t - silence + step * _TICK)
        last = event.t
        yield event
