"""What is known of glucose now, from the sensor and from a meter."""

from collections.abc import Callable
from typing import Any

from doseguard.history.readings import GAP_S, SAME_READING_S, Reading, Readings
from doseguard.history.rows import rows
from doseguard.history.sensor import STALE_S, Run, Sensor
from doseguard.history.timeline import DOUBT_S, IMPOSSIBLE_S, SILENCE_S, Stamp, Timeline
from doseguard.units import DAY_S, HOUR_S

LOW_FEARED_S = 2 * HOUR_S
REVISED_MGDL = 10.0  # apps smooth and round a reading that they send again by less
# A sensor this far above a meter is outside what any maker claims for it.
METER_MGDL, METER_SHARE = 40.0, 0.3


class Glucose:
    def __init__(self, timeline: Timeline, low_mgdl: float) -> None:
        self._timeline = timeline
        self._low_mgdl = low_mgdl
        self.readings = Readings()
        #: The last judgement on a fresh reading saw a low coming.
        self.low_predicted = False
        self._quiet_s = 0.0  # since the newest reading, with each silence cut short
        self._meter: list[Reading] = []
        #: The last readings of a run from long ago, which may be a clock that was set back.
        self._outside: list[Reading] = []
        self._run: tuple[int, Run] | None = None

    def stamp(self, reading: Reading) -> Stamp:
        """What a reading that has its own time in `t` says of the sender's clock."""
        timeline, newest = self._timeline, self.readings.newest_trusted()
        behind_s = timeline.now_s - reading.time_s
        if behind_s <= 0 or self.readings.has(reading):
            return Stamp(reading.stamp_s, False)
        apart_mgdl = self.readings.disagreement_mgdl(reading)
        unseen = reading.time_s < (timeline.began_s or 0.0) or behind_s > IMPOSSIBLE_S
        # The newest reading may be a stray one: no backfill is a day old, and no low may wait.
        rivals = newest and (behind_s > DAY_S or reading.mgdl < self._low_mgdl <= newest.mgdl)
        return Stamp(
            reading.stamp_s,
            present=apart_mgdl > REVISED_MGDL or behind_s > IMPOSSIBLE_S,
            news=apart_mgdl >= 1 or unseen,
            newest=newest is None or reading.stamp_s > newest.stamp_s or bool(rivals),
        )

    def time_passed(self) -> None:
        timeline = self._timeline
        self._quiet_s += min(timeline.passed_s, SILENCE_S)
        if timeline.passed_s or timeline.jumped_s:
            self._outside = []

    def take(self, reading: Reading, keep_from_s: float) -> bool:
        """True if it is the newest trusted reading, and new."""
        before = self.readings.newest_trusted()
        if self.readings.has(reading):
            return False
        old = before and reading.time_s < before.time_s - DOUBT_S
        if old and reading.time_s < max(self._timeline.began_s or 0.0, keep_from_s):
            earlier = [r for r in self._outside[-1:] if 0 < reading.time_s - r.time_s <= GAP_S]
            self._outside = [*earlier, reading]
        if not (old and reading.time_s < keep_from_s):
            self.readings.add(reading)
        newest = self.readings.newest_trusted()
        if newest is None or (before and newest.time_s <= before.time_s):
            return False
        self._quiet_s = self._timeline.now_s - newest.time_s
        return True

    def take_meter(self, reading: Reading) -> None:
        if not self._meter or reading.time_s >= self._meter[0].time_s:
            near = self.readings.since(reading.time_s - STALE_S)
            sensed = [r.mgdl for r in near if not r.doubt and r.time_s <= reading.time_s]
            room_mgdl = max(METER_MGDL, METER_SHARE * reading.mgdl)
            reading.doubt = "meter" if sensed and sensed[-1] > reading.mgdl + room_mgdl else ""
            self._meter = [reading]

    def sensor_changed(self) -> None:
        for reading in self._meter:
            reading.doubt = ""

    def sensor(self, expected_fall: Callable[[float], float]) -> Sensor:
        timeline, readings = self._timeline, self.readings
        newest = readings.newest_trusted()
        doubt = readings.all[-1].doubt if readings.all else ""
        if newest is None:
            return Sensor(None, True, doubt, low=self._other_low(None))
        if self._run is None or self._run[0] != readings.version:
            self._run = readings.version, Run(readings, newest)
        run = self._run[1]
        # A reading is as old as either clock makes it, and ages while the sender's is astray.
        age_s = timeline.now_s - min(newest.time_s, timeline.place(newest.stamp_s))
        age_s += timeline.astray_s[1] - timeline.astray_s[0] if timeline.astray_s else 0.0
        low = newest if newest.mgdl < self._low_mgdl else None
        if age_s >= run.stale_after_s:
            recent = min(self._quiet_s, timeline.now_s - newest.time_s) < LOW_FEARED_S
            feared = recent and (self.low_predicted or low is not None)
            low = (low if feared else None) or self._other_low(newest)
            return Sensor(newest, True, doubt, None, False, age_s, low, feared)
        metered = (r.doubt for r in self._meter if timeline.proven_s - r.time_s < HOUR_S)
        suspicion = run.suspicion or next(metered, "") or "stuck" * run.is_stuck(expected_fall)
        settled = run.settled and not suspicion and timeline.vouched
        low = low or self._other_low(newest)
        return Sensor(newest, False, suspicion, run.change_mgdl, settled, age_s, low)

    def _other_low(self, newest: Reading | None) -> Reading | None:
        """A low on a meter, or in a reading that may be the newest if a clock is wrong."""
        from_s = self._timeline.proven_s - STALE_S
        rivals = [r for r in self._meter if r.time_s > from_s] + self._outside[1:]
        if newest:
            after_s = newest.stamp_s + SAME_READING_S
            later = [r for r in self.readings.since(from_s) if r.stamp_s > after_s and not r.doubt]
            rivals += later[-1:]
        return next((r for r in rivals if 0 < r.mgdl < self._low_mgdl), None)

    def move(self, moved: Callable[[float], float]) -> None:
        for reading in self._meter:
            reading.time_s = moved(reading.time_s)

    def state(self) -> list[Any]:
        others = [rows(self._meter), rows(self._outside)]
        return [self.readings.state(), self.low_predicted, self._quiet_s, *others]

    def restore(self, state: list[Any]) -> None:
        readings, self.low_predicted, self._quiet_s, *others = state
        self.readings.restore(readings)
        self._meter, self._outside = ([Reading(*row) for row in each] for each in others)
