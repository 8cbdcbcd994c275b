"""The Continuous Glucose Monitoring service (181F)."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

from doseguard.links.ble.codecs.e2e import CRC_UNSUPPORTED, add_crc, strip_crc
from doseguard.links.ble.codecs.fields import (
    SFLOAT,
    GattDecodeError,
    Measured,
    Reader,
    ZonedTime,
    bit,
    optional_sfloat,
    u8,
    u16,
    u24,
)


class SensorStatus(IntFlag):
    SESSION_STOPPED = 1 << 0
    BATTERY_LOW = 1 << 1
    WRONG_SENSOR_TYPE = 1 << 2
    MALFUNCTION = 1 << 3
    DEVICE_ALERT = 1 << 4
    GENERAL_FAULT = 1 << 5
    TIME_SYNC_NEEDED = 1 << 8
    CALIBRATION_NOT_ALLOWED = 1 << 9
    CALIBRATION_RECOMMENDED = 1 << 10
    CALIBRATION_REQUIRED = 1 << 11
    TOO_HOT = 1 << 12
    TOO_COLD = 1 << 13
    UNDER_PATIENT_LOW = 1 << 16
    OVER_PATIENT_HIGH = 1 << 17
    UNDER_HYPO = 1 << 18
    OVER_HYPER = 1 << 19
    FALLING_FAST = 1 << 20
    RISING_FAST = 1 << 21
    BELOW_RANGE = 1 << 22
    ABOVE_RANGE = 1 << 23


# The status octets come in the reverse order of the flags that announce them.
_STATUS_OCTETS = ((7, 0), (6, 8), (5, 16))  # (flag bit, shift within the status)
E2E_FEATURE = 1 << 12
CONTROL_SOLUTION = 10


@dataclass(frozen=True)
class Record:
    glucose_mgdl: Measured
    offset_min: int
    status: int = 0
    trend_mgdl_per_min: Measured | None = None
    quality_percent: Measured | None = None

    def encode(self, e2e: bool) -> bytes:
        flags = (self.trend_mgdl_per_min is not None) | (self.quality_percent is not None) << 1
        body = SFLOAT.pack(self.glucose_mgdl) + u16(self.offset_min)
        for flag, shift in _STATUS_OCTETS:
            if octet := self.status >> shift & 0xFF:
                flags |= 1 << flag
                body += u8(octet)
        body += optional_sfloat(self.trend_mgdl_per_min) + optional_sfloat(self.quality_percent)
        return add_crc(u8(2 + len(body) + 2 * e2e) + u8(flags) + body, e2e)


def _read_record(notification: Reader, e2e: bool) -> Record:
    header = notification.take(2)
    size, flags = header
    expected = 6 + (flags >> 5).bit_count() + 2 * (flags & 3).bit_count() + 2 * e2e
    if size != expected:
        raise GattDecodeError("length", f"a record of {size} bytes has flags for {expected}")
    reader = Reader(strip_crc(header + notification.take(size - 2), e2e)[2:])
    return Record(
        glucose_mgdl=reader.measured(),
        offset_min=reader.u16(),
        status=sum(reader.u8() << shift for flag, shift in _STATUS_OCTETS if bit(flags, flag)),
        trend_mgdl_per_min=reader.measured() if bit(flags, 0) else None,
        quality_percent=reader.measured() if bit(flags, 1) else None,
    )


def decode_measurement(data: bytes, e2e: bool) -> list[Record]:
    """Every record of a notification. One bad record spoils all of them."""
    reader = Reader(data)
    records = [_read_record(reader, e2e)]
    while reader.remaining:
        records.append(_read_record(reader, e2e))
    return records


def _fixed(data: bytes, size: int, e2e: bool) -> Reader:
    if len(data) != size + 2 * e2e:
        raise GattDecodeError("length", f"{len(data)} bytes where {size + 2 * e2e} belong")
    return Reader(strip_crc(data, e2e))


@dataclass(frozen=True)
class Feature:
    features: int
    sample_type: int
    location: int

    @property
    def e2e(self) -> bool:
        return bool(self.features & E2E_FEATURE)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = _fixed(data, 6, e2e=False)
        features, nibbles = reader.unsigned(3), reader.u8()
        feature = cls(features, nibbles & 0x0F, nibbles >> 4)
        # A CRC beside a clear E2E bit is checked too: that very bit may be the corrupt one.
        strip_crc(data, feature.e2e or reader.rest() != CRC_UNSUPPORTED)
        return feature

    def encode(self) -> bytes:
        body = u24(self.features) + u8(self.sample_type | self.location << 4)
        return add_crc(body, True) if self.e2e else body + CRC_UNSUPPORTED


@dataclass(frozen=True)
class Status:
    offset_min: int
    status: int

    @classmethod
    def decode(cls, data: bytes, e2e: bool) -> Self:
        reader = _fixed(data, 5, e2e)
        return cls(reader.u16(), reader.unsigned(3))

    def encode(self, e2e: bool) -> bytes:
        return add_crc(u16(self.offset_min) + u24(self.status), e2e)


def decode_session_start(data: bytes, e2e: bool) -> ZonedTime:
    return ZonedTime.read(_fixed(data, 9, e2e))


def decode_run_time_h(data: bytes, e2e: bool) -> int:
    return _fixed(data, 2, e2e).u16()


class Operation(IntEnum):
    """The Specific Ops opcodes in use. Starting a session erases the sensor, so it is not one."""

    SET_INTERVAL = 1
    GET_INTERVAL = 2
    INTERVAL = 3
    REPLY = 28


_OPERAND_SIZES = {
    Operation.SET_INTERVAL.value: 1,
    Operation.GET_INTERVAL.value: 0,
    Operation.INTERVAL.value: 1,
    Operation.REPLY.value: 2,
}
OPERATION_SUCCESS = 1
OPERATION_UNSUPPORTED = 2


@dataclass(frozen=True)
class OperationMessage:
    """An interval's operand is its minutes; a reply's is the request's opcode, then the result."""

    opcode: int
    operand: bytes = b""

    @classmethod
    def decode(cls, data: bytes, e2e: bool) -> Self:
        reader = Reader(strip_crc(data, e2e))
        opcode = reader.u8()
        message = cls(opcode, reader.take(_OPERAND_SIZES.get(opcode, reader.remaining)))
        # Nordic's sample sends the interval in 16 bits, where the specification has 8.
        if opcode == Operation.INTERVAL and reader.remaining == 1 and reader.u8():
            raise GattDecodeError("value", "an interval of over 255 minutes")
        reader.finish()
        return message

    def encode(self, e2e: bool) -> bytes:
        return add_crc(u8(self.opcode) + self.operand, e2e)
