"""The device's time, and whether a session goes by it or by its sender's stamps."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Literal, NamedTuple

from doseguard.basics.units import EARLIEST, MINUTE_S
from doseguard.session import timekeeper

ClockName = Literal["own", "sender"]

EARLIEST_S = EARLIEST.timestamp()
SET_BY_S = 30.0
AGREES_S, AGREES_FOR_S = 2 * MINUTE_S, 5 * MINUTE_S
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def since_boot_s() -> float:
    """Unlike the monotonic clock, Linux's boot clock also runs while the machine sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def boot_name() -> str:
    """Empty on a system that does not name its boots."""
    try:
        return BOOT_ID.read_text().strip()
    except OSError:
        return ""


def _wall_s() -> float:
    return time.time()


def with_offset(moment: datetime, zone: tzinfo) -> datetime:
    """The moment with the zone's offset fixed, so that sums and differences ignore summer time."""
    return datetime.fromisoformat(moment.astimezone(zone).isoformat(timespec="milliseconds"))


class Remembered(NamedTuple):
    """What the journal keeps, with each step at which it changes."""

    own: bool = False
    #: The boot in which the device's time was last read, and when by that time it began.
    boot: str = ""
    booted_s: float = 0.0
    #: The first stamp that agreed with the device's time.
    agreed_s: float | None = None
    #: In this boot, someone or something has vouched for the time, and moved it by this much.
    confirmed: bool = False
    corrected_s: float = 0.0


class DeviceTime:
    """Counts on a clock that cannot jump, and notices when the wall clock is set."""

    def __init__(self, zone: tzinfo, last: Remembered, last_wall_s: float | None) -> None:
        #: None lets the stamps decide.
        self.chosen: ClockName | None = None
        self.on_set: Callable[[timedelta], None] = lambda _: None
        self.last, self.zone = last, zone
        self._boot = boot_name() or f"unknown-{time.time_ns()}"
        wall_s = _wall_s() if _wall_s() >= EARLIEST_S else last_wall_s or _wall_s()
        self._booted_s = last.booted_s if last.boot == self._boot else wall_s - since_boot_s()
        self._confirmed, self._corrected_s = last.confirmed, last.corrected_s
        if last.boot != self._boot:
            self._confirmed = not (last.boot or timekeeper.is_whole_machine())
            self._corrected_s = 0.0

    @property
    def is_own(self) -> bool:
        return self.chosen == "own" if self.chosen else self.last.own

    def now(self) -> datetime:
        wall_s, up_s = _wall_s(), since_boot_s()
        ahead_s = wall_s - up_s - self._booted_s
        if wall_s >= EARLIEST_S and abs(ahead_s + self._corrected_s) >= SET_BY_S:
            self._set(ahead_s, 0.0)  # whoever set the system's clock knows better than a correction
        return with_offset(datetime.fromtimestamp(self._booted_s + up_s, UTC), self.zone)

    def is_confirmed(self) -> bool:
        self._confirmed = self._confirmed or timekeeper.timekeeper() is not None
        return self._confirmed

    def confirm(self, true_time: datetime) -> float:
        """Go by this time from now on, and return how far that moved the clock.

        The system's clock is not the guard's to set, so it keeps the difference for this boot.
        """
        moved_s = (true_time - self.now()).total_seconds()
        self._confirmed = True
        if abs(moved_s) <= AGREES_S:
            return 0.0
        self._set(moved_s, self._booted_s + moved_s + since_boot_s() - _wall_s())
        return moved_s

    def _set(self, moved_s: float, corrected_s: float) -> None:
        self._booted_s += moved_s
        self._confirmed, self._corrected_s = True, corrected_s
        self.on_set(timedelta(seconds=moved_s))

    def _remembered(self, own: bool, agreed_s: float | None = None) -> Remembered:
        vouched = self._confirmed, self._corrected_s
        return Remembered(own, self._boot, self._booted_s, agreed_s, *vouched)

    def read(self, stamp: datetime) -> tuple[datetime | None, Remembered]:
        """When an event with this stamp is received, or None if that is the sender's to say."""
        stamp_s, last = stamp.timestamp(), self.last
        if self.is_own:
            return self.now(), self._remembered(True)
        if self.chosen:
            return None, Remembered()
        if abs(stamp_s - _wall_s()) > AGREES_S:
            return None, last
        now, first_s = self.now(), last.agreed_s or stamp_s
        if stamp_s - first_s >= AGREES_FOR_S:
            return now, self._remembered(True)
        return None, self._remembered(False, min(first_s, stamp_s))

    def lapse(self, read: Remembered) -> tuple[float, bool]:
        """How far the clock was set since the last step, and whether it lost count instead."""
        if read.boot != self.last.boot:
            return 0.0, True
        return (read.booted_s - self.last.booted_s) * self.last.own, False
