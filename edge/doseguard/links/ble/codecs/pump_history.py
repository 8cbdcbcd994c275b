"""The records of the Insulin Delivery service's history."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Self

from doseguard.links.ble.codecs.e2e import add_crc, strip_crc
from doseguard.links.ble.codecs.fields import (
    SFLOAT,
    DateTime,
    GattDecodeError,
    Reader,
    ZonedTime,
    bit,
    flags_of,
    optional_u8,
    optional_u16,
    u8,
    u16,
    u32,
)
from doseguard.links.ble.codecs.pump_doses import (
    Activation,
    Bolus,
    BolusExtras,
    Context,
    RateType,
    TemporaryRate,
)
from doseguard.links.ble.codecs.pump_status import Therapy


class EventType(IntEnum):
    REFERENCE_TIME = 0x000F
    REFERENCE_TIME_WITH_OFFSET = 0x0033
    BOLUS_PROGRAMMED = 0x005A
    BOLUS_PROGRAMMED_PART_2 = 0x0066
    BOLUS_DELIVERED = 0x0069
    BOLUS_DELIVERED_PART_2 = 0x0096
    BASAL_CHANGED = 0x0099
    RATE_STARTED = 0x00A5
    RATE_ENDED = 0x00AA
    RATE_CHANGED = 0x00C3
    THERAPY_CHANGED = 0x0303
    DATA_CORRUPTION = 0x03A6


class TimeReason(IntEnum):
    UNDETERMINED = 0x0F
    CLOCK_SET = 0x33
    PERIODIC = 0x3C
    CLOCK_LOST = 0x55


class EndReason(IntEnum):
    UNDETERMINED = 0x0F
    COMPLETED = 0x33
    CANCELLED = 0x3C
    ERROR = 0x55


@dataclass(frozen=True)
class ReferenceTime:
    reason: TimeReason
    time: ZonedTime

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.choice(TimeReason), ZonedTime.read(reader))

    def pack(self) -> bytes:
        return u8(self.reason) + self.time.pack()

    def moment(self) -> datetime | None:
        return self.time.moment()


@dataclass(frozen=True)
class BaseTime:
    """A base time that never jumps, and the offset from it to the time on the pump's display."""

    reason: TimeReason
    time: DateTime
    offset_min: int

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.choice(TimeReason), DateTime.read(reader), reader.signed(2))

    def pack(self) -> bytes:
        return u8(self.reason) + self.time.pack() + u16(self.offset_min & 0xFFFF)

    def moment(self) -> datetime | None:
        return self.time.minus_offset(0)


@dataclass(frozen=True)
class BolusAmount:
    """Part 1 of a programmed or a delivered bolus."""

    bolus_id: int
    bolus: Bolus

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.u16(), Bolus.read(reader))

    def pack(self) -> bytes:
        return u16(self.bolus_id) + self.bolus.pack()


@dataclass(frozen=True)
class BolusOrigin:
    """Part 2 of a programmed bolus."""

    extras: BolusExtras

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(BolusExtras.read(reader, reader.u8()))

    def pack(self) -> bytes:
        return self.extras.flags() + self.extras.pack()


@dataclass(frozen=True)
class BolusEnd:
    """Part 2 of a delivered bolus."""

    start_offset_s: int
    activation: Activation | None = None
    end: EndReason | None = None
    annunciation_id: int | None = None

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.u8()
        return cls(
            reader.u32(),
            reader.choice(Activation) if bit(flags, 0) else None,
            reader.choice(EndReason) if bit(flags, 1) else None,
            reader.u16() if bit(flags, 2) else None,
        )

    def pack(self) -> bytes:
        optional = (self.activation, self.end, self.annunciation_id)
        head = flags_of(*(field is not None for field in optional)) + u32(self.start_offset_s)
        reasons = optional_u8(self.activation) + optional_u8(self.end)
        return head + reasons + optional_u16(self.annunciation_id)


@dataclass(frozen=True)
class BasalChange:
    old_u_per_h: float
    new_u_per_h: float
    context: Context | None = None

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags, old, new = reader.u8(), reader.amount(), reader.amount()
        return cls(old, new, reader.choice(Context) if bit(flags, 0) else None)

    def pack(self) -> bytes:
        rates = SFLOAT.pack(self.old_u_per_h) + SFLOAT.pack(self.new_u_per_h)
        return flags_of(self.context is not None) + rates + optional_u8(self.context)


@dataclass(frozen=True)
class RateSet:
    """A temporary rate that started, or that changed after `elapsed_min`."""

    rate: TemporaryRate
    elapsed_min: int | None = None
    template: int | None = None

    @classmethod
    def read(cls, reader: Reader, changed: bool) -> Self:
        flags, rate = reader.u8(), TemporaryRate.read(reader)
        elapsed_min = reader.u16() if changed else None
        return cls(rate, elapsed_min, reader.u8() if bit(flags, 0) else None)

    def pack(self) -> bytes:
        head = flags_of(self.template is not None) + self.rate.pack()
        return head + optional_u16(self.elapsed_min) + optional_u8(self.template)


@dataclass(frozen=True)
class RateEnd:
    type: RateType
    duration_min: int
    end: EndReason
    template: int | None = None
    annunciation_id: int | None = None

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.u8()
        return cls(
            reader.choice(RateType),
            reader.u16(),
            reader.choice(EndReason),
            reader.u8() if bit(flags, 0) else None,
            reader.u16() if bit(flags, 1) else None,
        )

    def pack(self) -> bytes:
        flags = flags_of(self.template is not None, self.annunciation_id is not None)
        head = flags + u8(self.type) + u16(self.duration_min) + u8(self.end)
        return head + optional_u8(self.template) + optional_u16(self.annunciation_id)


@dataclass(frozen=True)
class TherapyChange:
    old: Therapy
    new: Therapy

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.choice(Therapy), reader.choice(Therapy))

    def pack(self) -> bytes:
        return u8(self.old) + u8(self.new)


@dataclass(frozen=True)
class Opaque:
    """The data of an event that says nothing about doses, such as a vendor's own."""

    data: bytes

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.rest())

    def pack(self) -> bytes:
        return self.data


@dataclass(frozen=True)
class Unreadable(Opaque):
    """The data of an event that breaks its layout. Tidepool's mock pump, for one, leaves the flags
    out of each change of basal rate."""


Detail = (
    ReferenceTime
    | BaseTime
    | BolusAmount
    | BolusOrigin
    | BolusEnd
    | BasalChange
    | RateSet
    | RateEnd
    | TherapyChange
    | Opaque
)
_READERS: dict[int, Callable[[Reader], Detail]] = {
    EventType.REFERENCE_TIME: ReferenceTime.read,
    EventType.REFERENCE_TIME_WITH_OFFSET: BaseTime.read,
    EventType.BOLUS_PROGRAMMED: BolusAmount.read,
    EventType.BOLUS_PROGRAMMED_PART_2: BolusOrigin.read,
    EventType.BOLUS_DELIVERED: BolusAmount.read,
    EventType.BOLUS_DELIVERED_PART_2: BolusEnd.read,
    EventType.BASAL_CHANGED: BasalChange.read,
    EventType.RATE_STARTED: lambda reader: RateSet.read(reader, changed=False),
    EventType.RATE_CHANGED: lambda reader: RateSet.read(reader, changed=True),
    EventType.RATE_ENDED: RateEnd.read,
    EventType.THERAPY_CHANGED: TherapyChange.read,
}


@dataclass(frozen=True)
class HistoryRecord:
    event: int
    sequence: int
    offset_s: int  # since the reference time before it
    detail: Detail

    @classmethod
    def decode(cls, data: bytes, e2e: bool) -> Self:
        reader = Reader(strip_crc(data, e2e))
        event, sequence, offset_s = reader.u16(), reader.u32(), reader.u16()
        record = cls(event, sequence, offset_s, _READERS.get(event, Opaque.read)(reader))
        reader.finish()
        return record

    @classmethod
    def decode_leniently(cls, data: bytes, e2e: bool) -> Self:
        """A record that arrived whole keeps its place, even if its data cannot be read."""
        try:
            return cls.decode(data, e2e)
        except GattDecodeError:
            reader = Reader(strip_crc(data, e2e))
            return cls(reader.u16(), reader.u32(), reader.u16(), Unreadable.read(reader))

    def encode(self, e2e: bool) -> bytes:
        head = u16(self.event) + u32(self.sequence) + u16(self.offset_s)
        return add_crc(head + self.detail.pack(), e2e)
