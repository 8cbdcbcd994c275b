"""The rig without its transports: a person and a pump, moved through time in step with a guard.

Each moment is played in a fixed order, and the world waits for the guard after each part of it.
So a run gives the same doses however fast it goes and however busy the machine is.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Protocol

from doseguard.events import Event, Glucose, Tick

TICK_AFTER = timedelta(minutes=5)
DecisionJson = dict[str, Any]
#: Sends a reading or a vital sign from its device, and says how many events the guard will get.
Publish = Callable[[Event], Awaitable[int]]


@dataclass(frozen=True)
class Moment:
    """What happens at one time."""

    #: Readings and vital signs, which travel over the links under test.
    samples: Sequence[Event] = ()
    #: The wearer's entries and the controller's proposals.
    entries: Sequence[Event] = ()


class Person(Protocol):
    """A simulated person with a controller, or a recording."""

    @property
    def start(self) -> datetime: ...

    @property
    def end(self) -> datetime: ...

    def moment(self) -> Moment:
        """What happens now. Called once for each time."""

    def hear(self, decisions: Sequence[DecisionJson]) -> None:
        """Learn what the guard made of this moment."""

    def next_time(self) -> datetime | None:
        """When the next moment comes, at most five minutes on; None at the end."""

    def live(self, insulin_u: float) -> None:
        """Move on to `next_time`, having been given this much insulin."""


class Pump(Protocol):
    async def run(self, seconds: float) -> float:
        """Let time pass, and return the units that went in."""


class Follower(Protocol):
    """The guard, as the world sees it."""

    async def step(
        self, t: datetime, expected: int = 0, entries: Sequence[Event] = ()
    ) -> list[DecisionJson]:
        """Return the guard's new decisions, once it is at time `t` and has read the pump, taken
        `expected` more events from its sensors, taken `entries`, and carried everything out."""


class World:
    def __init__(self, person: Person, pump: Pump, publish: Publish) -> None:
        self.person = person
        self.now = person.start
        self.insulin_u = 0.0
        self._pump = pump
        self._publish = publish
        self._last_heard = person.start

    async def play_moment(self, guard: Follower) -> list[DecisionJson]:
        moment = self.person.moment()
        decisions = await guard.step(self.now)
        for sample in moment.samples:
            decisions += await guard.step(self.now, await self._publish(sample))
        entries = list(moment.entries)
        # A guard on virtual time has no timer of its own to notice that the sensor is silent.
        if any(isinstance(sample, Glucose) for sample in moment.samples):
            self._last_heard = self.now
        elif self.now - self._last_heard >= TICK_AFTER:
            self._last_heard = self.now
            entries.insert(0, Tick(self.now))
        if entries:
            decisions += await guard.step(self.now, 0, entries)
        self.person.hear(decisions)
        return decisions

    async def advance(self, pace: Callable[[float], Awaitable[None]] | None = None) -> bool:
        """Move to the next moment; False if there is none. `pace` is awaited for each second."""
        until = self.person.next_time()
        if until is None:
            return False
        insulin_u = 0.0
        while self.now < until:
            seconds = (until - self.now).total_seconds()
            if pace is not None:
                seconds = min(seconds, 1.0)
                await pace(seconds)
            self.now += timedelta(seconds=seconds)
            insulin_u += await self._pump.run(seconds)
        self.insulin_u += insulin_u
        self.person.live(insulin_u)
        return True

    async def play(self, guard: Follower) -> list[DecisionJson]:
        """Play to the end, as fast as the guard can follow."""
        decisions = await self.play_moment(guard)
        while await self.advance():
            decisions += await self.play_moment(guard)
        return decisions
