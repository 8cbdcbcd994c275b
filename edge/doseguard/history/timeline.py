"""The guard's own time, which only moves forwards, whatever the sender's clock does."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from doseguard.schedule import Schedule
from doseguard.units import DAY_S, HOUR_S, MINUTE_S

JITTER_S = 2.0  # two senders on one clock can cross by this much
SILENCE_S = 30 * MINUTE_S
DOUBT_S = HOUR_S
IMPOSSIBLE_SILENCE_S = 365 * DAY_S


@dataclass(frozen=True, slots=True)
class Jump:
    """The sender's clock moved by `by_s`, and no time is counted as having passed."""

    by_s: float


class Timeline:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self.started = False
        self.now_s = 0.0
        self._clock_ahead_s = 0.0  # the sender's clock less the guard's
        self._last_fall_s = 0.0  # a recent jump backwards, which a leap may put right
        self._last_fall_at_s = 0.0
        #: [start, end] of each silence that ended in the last hour, and may have been a jump.
        self.doubts: list[list[float]] = []

    def advance(self, t: datetime) -> Jump | None:
        clock_s = t.timestamp()
        if not self.started:
            self.started, self.now_s = True, clock_s
        passed_s = clock_s - self._clock_ahead_s - self.now_s
        if passed_s < -JITTER_S or self._is_leap(passed_s):
            self._clock_ahead_s = clock_s - self.now_s
            self._last_fall_s, self._last_fall_at_s = max(-passed_s, 0.0), self.now_s
            return Jump(passed_s)
        if passed_s > SILENCE_S:
            self.doubts.append([self.now_s, self.now_s + passed_s])
        self.now_s += max(passed_s, 0.0)
        while self.doubts and self.now_s - self.doubts[0][1] > DOUBT_S:
            del self.doubts[0]
        return None

    def doubt_now(self) -> None:
        """Treat this moment as the end of a silence of unknown length."""
        if not self.doubts or self.doubts[-1][1] < self.now_s:
            self.doubts.append([self.now_s, self.now_s])

    def _is_leap(self, passed_s: float) -> bool:
        """Whether a silence is better explained by a clock being set, as when a Pi finds NTP."""
        if passed_s <= SILENCE_S:
            return False
        fell_lately = self.now_s - self._last_fall_at_s < DAY_S and self._last_fall_s > SILENCE_S
        undoes_fall = fell_lately and 0.5 <= passed_s / self._last_fall_s <= 1.5
        return undoes_fall or passed_s > IMPOSSIBLE_SILENCE_S

    def place(self, t: datetime, at: datetime | None) -> float:
        """The guard's time of `at`, for an event handed over now."""
        return self.now_s if at is None else self.now_s + at.timestamp() - t.timestamp()

    def minute_of_day(self, time_s: float) -> float:
        local = datetime.fromtimestamp(time_s + self._clock_ahead_s, self._zone)
        return local.hour * 60 + local.minute + (local.second + local.microsecond / 1e6) / 60

    def setting(self, schedule: Schedule, time_s: float) -> float:
        if len(schedule.values) == 1:
            return schedule.values[0]
        return schedule.at(self.minute_of_day(time_s))

    def spans(self, schedule: Schedule, start_s: float, end_s: float) -> list[list[float]]:
        """[start, end, value] for each stretch of the schedule between two times."""
        if len(schedule.values) == 1:
            return [[start_s, end_s, schedule.values[0]]] if start_s < end_s else []
        found: list[list[float]] = []
        while start_s < end_s:
            minute = self.minute_of_day(start_s + 1e-3)  # rounding must not fall short of a change
            # Daylight saving moves the schedule on the half hour, so look again at each.
            ahead_min = min(schedule.minutes_to_change(minute), 30 - minute % 30)
            until_s = min(end_s, float(round(start_s + ahead_min * MINUTE_S)))
            until_s = until_s if until_s > start_s else min(end_s, start_s + 1.0)
            if found and found[-1][2] == schedule.at(minute):
                found[-1][1] = until_s
            else:
                found.append([start_s, until_s, schedule.at(minute)])
            start_s = until_s
        return found

    def state(self) -> list[Any]:
        fall = [self._last_fall_s, self._last_fall_at_s]
        return [self.started, self.now_s, self._clock_ahead_s, *fall, [d[:] for d in self.doubts]]

    def restore(self, state: list[Any]) -> None:
        self.started, self.now_s, self._clock_ahead_s, *fall, doubts = state
        self._last_fall_s, self._last_fall_at_s = fall
        self.doubts = [doubt[:] for doubt in doubts]
