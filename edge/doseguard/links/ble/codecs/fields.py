"""The field types that the profiles share: integers, medical floats, dates and enumerations."""

import struct
from dataclasses import astuple, dataclass
from datetime import UTC, datetime, timedelta
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from enum import Enum, IntEnum
from typing import Literal, Self, TypeVar

from doseguard.links.base import LinkError

Choice = TypeVar("Choice", bound=IntEnum)


class GattDecodeError(LinkError):
    """A characteristic's value breaks its profile's layout."""

    def __init__(self, kind: Literal["length", "crc", "counter", "value"], detail: str) -> None:
        super().__init__(f"the device sent a bad {kind}: {detail}")
        self.kind = kind


class Special(Enum):
    """A float that is no number. Not IEEE NaN, so that it cannot slip into arithmetic."""

    NAN = "nan"
    NOT_AT_THIS_RESOLUTION = "nres"
    POSITIVE_INFINITY = "+inf"
    NEGATIVE_INFINITY = "-inf"
    RESERVED = "reserved"


Measured = float | Special

# Specials sit around the middle of the mantissa's range, with an exponent of zero.
_SPECIAL_AT = {
    -2: Special.POSITIVE_INFINITY,
    -1: Special.NAN,
    0: Special.NOT_AT_THIS_RESOLUTION,
    1: Special.RESERVED,
    2: Special.NEGATIVE_INFINITY,
}
_OFFSET_OF = {special: offset for offset, special in _SPECIAL_AT.items()}


def _signed(value: int, bits: int) -> int:
    return value - (1 << bits) if value >> (bits - 1) else value


@dataclass(frozen=True)
class MedicalFloat:
    """An IEEE 11073 float: a signed power of ten above a signed mantissa."""

    exponent_bits: int
    mantissa_bits: int

    @property
    def size(self) -> int:
        return (self.exponent_bits + self.mantissa_bits) // 8

    def decode(self, word: int) -> Measured:
        special = _SPECIAL_AT.get(word - (1 << (self.mantissa_bits - 1)))
        if special is not None:
            return special
        exponent = _signed(word >> self.mantissa_bits, self.exponent_bits)
        mantissa = _signed(word & ((1 << self.mantissa_bits) - 1), self.mantissa_bits)
        # Dividing gives the nearest double; 3 * 0.1 does not.
        return float(mantissa / 10**-exponent if exponent < 0 else mantissa * 10**exponent)

    def pack(self, value: Measured) -> bytes:
        """The nearest value that the format holds, to a thousandth at best."""
        return self._word(value, ROUND_HALF_EVEN).to_bytes(self.size, "little")

    def nearest(self, value: float) -> float:
        """What `value` becomes on the wire."""
        return self._number(self._word(value, ROUND_HALF_EVEN))

    def at_most(self, value: float) -> float:
        """The largest value on the wire that is not above `value`: how doses are rounded."""
        return self._number(self._word(round(value, 9), ROUND_FLOOR))

    def _number(self, word: int) -> float:
        value = self.decode(word)
        assert not isinstance(value, Special)
        return value

    def _word(self, value: Measured, rounding: str) -> int:
        middle = 1 << (self.mantissa_bits - 1)
        if isinstance(value, Special):
            return middle + _OFFSET_OF[value]
        exact = Decimal(repr(float(value)))
        for exponent in range(-3, 8) if exact.is_finite() else ():
            mantissa = int(exact.scaleb(-exponent).to_integral_value(rounding))
            if abs(mantissa) < (middle - 2 if exponent == 0 else middle):
                top = exponent % (1 << self.exponent_bits)
                return top << self.mantissa_bits | mantissa % (1 << self.mantissa_bits)
        raise ValueError(f"{value} does not fit a {self.size}-byte medical float")


SFLOAT = MedicalFloat(exponent_bits=4, mantissa_bits=12)
FLOAT = MedicalFloat(exponent_bits=8, mantissa_bits=24)


def u8(value: int) -> bytes:
    return value.to_bytes(1, "little")


def u16(value: int) -> bytes:
    return value.to_bytes(2, "little")


def u24(value: int) -> bytes:
    return value.to_bytes(3, "little")


def u32(value: int) -> bytes:
    return value.to_bytes(4, "little")


def flags_of(*present: bool) -> bytes:
    """A flags byte, from its bits in rising order."""
    return u8(sum(1 << position for position, is_set in enumerate(present) if is_set))


def optional_u8(value: int | None) -> bytes:
    return b"" if value is None else u8(value)


def optional_u16(value: int | None) -> bytes:
    return b"" if value is None else u16(value)


def optional_sfloat(value: Measured | None) -> bytes:
    return b"" if value is None else SFLOAT.pack(value)


def bit(flags: int, position: int) -> bool:
    return bool(flags >> position & 1)


def member(choices: type[Choice], code: int) -> Choice:
    try:
        return choices(code)
    except ValueError:
        raise GattDecodeError("value", f"{code:#x} is no {choices.__name__}") from None


class Reader:
    """Takes little-endian fields off the front of a value."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._position

    def take(self, size: int) -> bytes:
        if size > self.remaining:
            raise GattDecodeError("length", f"{len(self._data)} bytes end inside a field")
        self._position += size
        return self._data[self._position - size : self._position]

    def rest(self) -> bytes:
        return self.take(self.remaining)

    def finish(self) -> None:
        if self.remaining:
            raise GattDecodeError("length", f"{self.remaining} bytes follow the last field")

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def signed(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=True)

    def u8(self) -> int:
        return self.unsigned(1)

    def u16(self) -> int:
        return self.unsigned(2)

    def u32(self) -> int:
        return self.unsigned(4)

    def measured(self, kind: MedicalFloat = SFLOAT) -> Measured:
        return kind.decode(self.unsigned(kind.size))

    def amount(self, kind: MedicalFloat = SFLOAT) -> float:
        """An amount or rate of insulin, which is never special or negative."""
        value = self.measured(kind)
        if isinstance(value, Special) or value < 0:
            raise GattDecodeError("value", f"{value} is no amount of insulin")
        return value

    def choice(self, choices: type[Choice]) -> Choice:
        return member(choices, self.u8())


@dataclass(frozen=True)
class DateTime:
    """A device's own calendar time. A year, month or day of 0 is unknown."""

    year: int
    month: int
    day: int
    hour: int
    minute: int
    second: int

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(*struct.unpack("<H5B", reader.take(7)))

    @classmethod
    def of(cls, moment: datetime) -> Self:
        return cls(*moment.timetuple()[:6])

    def pack(self) -> bytes:
        return struct.pack("<H5B", *astuple(self))

    def minus_offset(self, offset_min: int) -> datetime | None:
        """The moment in UTC, or None if the fields name no real date."""
        try:
            return datetime(*astuple(self)).replace(tzinfo=UTC) - timedelta(minutes=offset_min)
        except (ValueError, OverflowError):
            return None


_UNKNOWN_ZONE = -128
_UNKNOWN_DST = 255


@dataclass(frozen=True)
class ZonedTime:
    time: DateTime
    zone_min: int | None
    dst_min: int | None

    @classmethod
    def read(cls, reader: Reader) -> Self:
        time, zone, dst = DateTime.read(reader), reader.signed(1), reader.u8()
        return cls(
            time,
            None if zone == _UNKNOWN_ZONE else zone * 15,
            None if dst == _UNKNOWN_DST else dst * 15,
        )

    @classmethod
    def of(cls, moment: datetime) -> Self:
        return cls(DateTime.of(moment.astimezone(UTC)), 0, 0)

    def pack(self) -> bytes:
        zone = _UNKNOWN_ZONE if self.zone_min is None else self.zone_min // 15
        dst = _UNKNOWN_DST if self.dst_min is None else self.dst_min // 15
        return self.time.pack() + struct.pack("<bB", zone, dst)

    def moment(self) -> datetime | None:
        """The moment on the device's clock, with an unknown zone or summer time taken as 0."""
        return self.time.minus_offset((self.zone_min or 0) + (self.dst_min or 0))
