"""From a sensor's records to the guard's readings: their times, their status, and no repeats."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Self

from doseguard.events import Glucose, GlucoseStatus
from doseguard.links.ble.codecs.cgm import Record, SensorStatus
from doseguard.links.ble.codecs.fields import Special

BACKFILL_MIN = 360  # as far back as the forecaster looks
DRIFT_ALLOWED = timedelta(minutes=2)
MAX_MGDL = 2000.0
BROKEN = (
    SensorStatus.SESSION_STOPPED
    | SensorStatus.WRONG_SENSOR_TYPE
    | SensorStatus.MALFUNCTION
    | SensorStatus.GENERAL_FAULT
)
DOUBTFUL = SensorStatus.CALIBRATION_REQUIRED | SensorStatus.TOO_HOT | SensorStatus.TOO_COLD


def interpret(record: Record) -> tuple[float | None, GlucoseStatus]:
    value = record.glucose_mgdl
    if record.status & BROKEN:
        return None, "fault"
    # A doubtful sensor may still be right about a low, and ignoring one costs more.
    if record.status & SensorStatus.BELOW_RANGE or value is Special.NEGATIVE_INFINITY:
        return None, "below_range"
    if record.status & DOUBTFUL:
        return None, "fault"
    if record.status & SensorStatus.ABOVE_RANGE or value is Special.POSITIVE_INFINITY:
        return None, "above_range"
    if isinstance(value, Special) or not 0 <= value <= MAX_MGDL:
        return None, "fault"
    return value, "ok"


@dataclass
class SensorSession:
    """Places minute offsets on the guard's clock. The sensor's calendar is never believed."""

    identity: str  # the session's start time, as the sensor states it
    zero: datetime  # when the offset was 0
    newest_min: int = -1  # of the records handed to the guard

    @classmethod
    def resume(cls, saved: Any, identity: str, now: datetime) -> Self:
        match saved:
            case [str(known), str(zero), int(newest_min)] if known == identity:
                return cls(identity, datetime.fromisoformat(zero), newest_min)
        return cls(identity, now)

    def saved(self) -> list[Any]:
        return [self.identity, self.zero.isoformat(), self.newest_min]

    def align(self, now: datetime, offset_now_min: int) -> None:
        """Follow the sensor's clock, but not its rounding, so that a record keeps one time."""
        if offset_now_min < self.newest_min:
            self.newest_min = -1  # offsets start again with each session
        zero = now - timedelta(minutes=offset_now_min)
        if not timedelta(0) <= zero - self.zero < DRIFT_ALLOWED:
            self.zero = zero

    def first_wanted_min(self, offset_now_min: int) -> int:
        return max(self.newest_min + 1, offset_now_min - BACKFILL_MIN)

    def misses_some(self, records: Iterable[Record], interval_min: int) -> bool:
        newest_min = self.newest_min
        for offset_min in sorted(record.offset_min for record in records):
            if offset_min - newest_min > interval_min:
                return True
            newest_min = max(newest_min, offset_min)
        return False

    def readings(self, records: Iterable[Record], now: datetime) -> list[Glucose]:
        """The new records, oldest first. One from the future belongs to an earlier session."""
        readings = []
        for record in sorted(records, key=lambda record: record.offset_min):
            at = self.zero + timedelta(minutes=record.offset_min)
            if record.offset_min > self.newest_min and at <= now:
                self.newest_min = record.offset_min
                mgdl, status = interpret(record)
                readings.append(Glucose(now, mgdl, None if at == now else at, status))
        return readings
