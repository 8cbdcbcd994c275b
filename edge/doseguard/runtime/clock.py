"""The time that the live guard stamps on events."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

from doseguard.events import Event

# A board with no real-time clock wakes in 1970. No real run is older than this program.
EARLIEST = datetime(2025, 1, 1, tzinfo=UTC)
SET_BY = timedelta(seconds=30)
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def _since_boot_s() -> float:
    """Unlike the monotonic clock, Linux's boot clock also runs while the machine sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def _wall() -> datetime:
    return datetime.fromtimestamp(time.time(), UTC)


def with_offset(moment: datetime, zone: tzinfo) -> datetime:
    """The moment with the zone's offset fixed, so that sums and differences ignore summer time."""
    return datetime.fromisoformat(moment.astimezone(zone).isoformat(timespec="milliseconds"))


def restamp(event: Event, t: datetime) -> Event:
    """The event on another clock. Its `at` keeps its distance from `t`."""
    at = getattr(event, "at", None)
    moved = {} if at is None else {"at": t + (at - event.t)}
    return replace(event, t=t, **moved)


class LiveClock:
    """Counts on a clock that cannot jump, and takes up the wall clock's time only when asked."""

    def __init__(self, zone: tzinfo, last_known: datetime | None = None) -> None:
        self._zone = zone
        self._started_s = _since_boot_s()
        self._start = _wall()
        if self._start < EARLIEST and last_known is not None:
            self._start = last_known.astimezone(UTC)

    def now(self) -> datetime:
        elapsed = timedelta(seconds=_since_boot_s() - self._started_s)
        return with_offset(self._start + elapsed, self._zone)

    def identity(self) -> tuple[str, float]:
        """This boot's name, if it has one, and when by this clock it began."""
        try:
            boot = BOOT_ID.read_text().strip()
        except OSError:
            boot = ""
        return boot, self._start.timestamp() - self._started_s

    def follow_wall(self) -> timedelta:
        """If the wall clock has been set, as by NTP, go with it, and return by how much."""
        wall = _wall()
        moved = wall - self.now()
        if wall < EARLIEST or abs(moved) < SET_BY:
            return timedelta(0)
        self._start += moved
        return moved


class SenderClock:
    """The clock of a caller that stamps its own events, counted on from the last of them."""

    def __init__(self, start: datetime | None) -> None:
        self.set(start or _wall())

    def set(self, t: datetime) -> None:
        self._start, self._started_s = t, _since_boot_s()

    def now(self) -> datetime:
        return self._start + timedelta(seconds=round(_since_boot_s() - self._started_s))


class BenchClock:
    """Virtual time, which stands still until the rig moves it."""

    def __init__(self, start: datetime) -> None:
        self.time = start

    def now(self) -> datetime:
        return self.time

    def identity(self) -> tuple[str, float]:
        return "bench", 0.0
