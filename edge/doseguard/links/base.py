"""What the live runtime asks of a sensor or pump driver.

A driver only talks to its device. The runtime puts a deadline on every call, treats any exception
as a lost link, reconnects within a budget, converts insulin concentration, and tells the guard
what became of each order. So a driver may raise freely, but must bear being cancelled at any
`await`, and must never block the event loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, IntEnum
from pathlib import Path

from doseguard.events import Event
from doseguard.links.memory import Memory
from doseguard.profile import Profile


class LinkError(Exception):
    """The link is unusable until it is connected again. The message is shown to the user."""


@dataclass(frozen=True)
class Deadlines:
    """Real seconds that the runtime allows each call. A driver's own waits should be shorter."""

    connect_s: float = 30.0
    order_s: float = 10.0
    refresh_s: float = 30.0
    close_s: float = 3.0


@dataclass
class LinkContext:
    """All that a driver gets from the runtime."""

    #: The settings in force. They can change while the guard runs, so keep no copy.
    profile: Profile
    #: The guard's time, for an event's `t`. It follows the wall clock, or the bench's.
    now: Callable[[], datetime]
    #: Hands an event to the guard. Once it returns the event is journalled, so a history cursor
    #: may move past it.
    emit: Callable[[Event], None]
    #: This link's own notes, kept across restarts.
    memory: Memory
    #: The file with the key that the pump gate shares, if the user named one.
    gate_key: Path | None = None


@dataclass(frozen=True)
class Rate:
    """A temporary basal rate, in the pump's own units."""

    u_per_h: float
    minutes: int


@dataclass(frozen=True)
class RateOrder:
    """Run `rate`, or with None go back to the schedule. Repeating it is harmless."""

    id: str
    rate: Rate | None


@dataclass(frozen=True)
class BolusOrder:
    """Give a bolus, in the pump's own units. The runtime hands each to a driver at most once."""

    id: str
    t: datetime
    bolus_u: float


class Outcome(Enum):
    ACCEPTED = "accepted"  # the pump took it; only its history says how much went in
    REFUSED = "refused"  # certainly not carried out, now or later
    UNCERTAIN = "uncertain"  # it may have been; an exception or a missed deadline means this too


@dataclass(frozen=True)
class Receipt:
    outcome: Outcome
    #: Why not, in a word or two, such as "busy" or "over_limit".
    cause: str = ""


@dataclass(frozen=True)
class PumpStatus:
    """What the pump says that it is doing now. The runtime tells the guard of any change."""

    #: The running temporary rate with the minutes that it has left; None on the schedule.
    temporary: Rate | None
    #: The pump's own scheduled rate, if it tells.
    scheduled_u_per_h: float | None = None
    stopped_by_wearer: bool = False
    #: A fault of the pump in plain words, such as an occlusion; empty if it has none.
    fault: str = ""
    reservoir_u: float | None = None
    battery_percent: float | None = None
    #: The pump is a program whose only clock is the context's `now`, so a bench may hurry it.
    simulated: bool = False


#: The `poll_s` of a pump on which nothing is expected to change unannounced.
QUIET_POLL_S = 30.0


class Buzzer(IntEnum):
    OFF = 0
    WARNING = 1
    URGENT = 2


class Link(ABC):
    """One device. It is built as `Driver(address, context)`, which does no I/O and raises
    InputError for a bad address. After `close` the same object is connected again."""

    deadlines = Deadlines()
    #: Real seconds between attempts to connect, once a first few have failed.
    reconnect_s = 60.0

    def __init__(self, address: str, context: LinkContext) -> None:
        self.address = address
        self.context = context

    @abstractmethod
    async def connect(self) -> None:
        """Open the link and make it ready for use."""

    @abstractmethod
    async def close(self) -> None:
        """Let go of the device. Called after every attempt to connect, however that ended."""


class SourceLink(Link):
    """A sensor, or anything else that only reports. As `--pump` it is a read-only pump, whose
    amounts are in real units."""

    @abstractmethod
    async def listen(self) -> None:
        """Emit events, backfill included, for as long as the link lives; then raise.

        This is the one call without a deadline, so any wait for a reply needs its own.
        """


class PumpLink(Link):
    """A pump. The runtime makes one call at a time, and none of them may queue work for later."""

    #: Real seconds between calls of `status` and `reconcile` while nothing else happens.
    poll_s = 10.0

    #: Call this when the pump or its link has changed. The runtime then polls without waiting.
    changed: Callable[[], None] = staticmethod(lambda: None)

    @abstractmethod
    async def set_rate(self, order: RateOrder) -> Receipt:
        """Set or cancel the temporary rate. The runtime reads it back with `status`."""

    @abstractmethod
    async def give_bolus(self, order: BolusOrder) -> Receipt:
        """Start the bolus. Never send it twice, unless the pump itself drops repeats by id."""

    @abstractmethod
    async def status(self) -> PumpStatus:
        """Ask the pump what it is doing. This is also the heartbeat."""

    @abstractmethod
    async def reconcile(self, unsettled: Sequence[BolusOrder]) -> None:
        """Read the pump's new history, and emit a `Delivered` for each finished bolus.

        `unsettled` are the boluses with no final word yet: accepted, uncertain, or journalled just
        before a crash and perhaps never handed over. Emit each with its `id` and what went in, 0
        if it certainly never started, and nothing while it runs or cannot be told. Emit a bolus
        given on the pump itself with its `pump_id` alone. The runtime cancels this call when an
        order that lowers insulin is waiting, and calls it again afterwards.
        """

    async def sound(self, level: Buzzer) -> bool:
        """Set the pump's buzzer. False if it has none."""
        return False

    async def play_fault(self, kind: str, active: bool) -> bool:
        """Start or end a bench's fault, such as "pump_stopped". False if the pump cannot."""
        return False

    def objections(self, profile: Profile) -> list[str]:
        """In sentences, what this profile allows or assumes that the pump would not do. No I/O."""
        return []
