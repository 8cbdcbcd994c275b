"""The Heart Rate, Blood Pressure and Health Thermometer measurements.

Bytes after the last announced field are ignored, as later versions of a profile may add some.
"""

from dataclasses import dataclass
from typing import Self

from doseguard.links.ble.codecs.fields import (
    FLOAT,
    SFLOAT,
    DateTime,
    Measured,
    Reader,
    bit,
    flags_of,
    optional_sfloat,
    optional_u8,
    optional_u16,
    u8,
    u16,
)


@dataclass(frozen=True)
class HeartRate:
    bpm: int
    contact: bool | None = None  # None if the strap cannot sense it
    energy_kj: int | None = None
    rr_1024ths_s: tuple[int, ...] = ()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = Reader(data)
        flags = reader.u8()
        bpm = reader.u16() if bit(flags, 0) else reader.u8()
        energy_kj = reader.u16() if bit(flags, 3) else None
        intervals = [reader.u16()] if bit(flags, 4) else []
        while intervals and reader.remaining:
            intervals.append(reader.u16())
        return cls(bpm, bit(flags, 1) if bit(flags, 2) else None, energy_kj, tuple(intervals))

    def encode(self) -> bytes:
        wide = self.bpm > 0xFF
        flags = flags_of(
            wide,
            bool(self.contact),
            self.contact is not None,
            self.energy_kj is not None,
            bool(self.rr_1024ths_s),
        )
        head = flags + (u16(self.bpm) if wide else u8(self.bpm)) + optional_u16(self.energy_kj)
        return head + b"".join(map(u16, self.rr_1024ths_s))


@dataclass(frozen=True)
class BloodPressure:
    systolic: Measured
    diastolic: Measured
    mean: Measured
    in_kpa: bool = False  # else mmHg
    time: DateTime | None = None
    pulse_bpm: Measured | None = None
    user: int | None = None
    status: int | None = None

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = Reader(data)
        flags = reader.u8()
        return cls(
            systolic=reader.measured(),
            diastolic=reader.measured(),
            mean=reader.measured(),
            in_kpa=bit(flags, 0),
            time=DateTime.read(reader) if bit(flags, 1) else None,
            pulse_bpm=reader.measured() if bit(flags, 2) else None,
            user=reader.u8() if bit(flags, 3) else None,
            status=reader.u16() if bit(flags, 4) else None,
        )

    def encode(self) -> bytes:
        optional = (self.time, self.pulse_bpm, self.user, self.status)
        return (
            flags_of(self.in_kpa, *(field is not None for field in optional))
            + b"".join(map(SFLOAT.pack, (self.systolic, self.diastolic, self.mean)))
            + (self.time.pack() if self.time else b"")
            + optional_sfloat(self.pulse_bpm)
            + optional_u8(self.user)
            + optional_u16(self.status)
        )


@dataclass(frozen=True)
class Temperature:
    value: Measured
    in_fahrenheit: bool = False  # else Celsius
    time: DateTime | None = None
    site: int | None = None

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = Reader(data)
        flags = reader.u8()
        return cls(
            value=reader.measured(FLOAT),
            in_fahrenheit=bit(flags, 0),
            time=DateTime.read(reader) if bit(flags, 1) else None,
            site=reader.u8() if bit(flags, 2) else None,
        )

    def encode(self) -> bytes:
        flags = flags_of(self.in_fahrenheit, self.time is not None, self.site is not None)
        time = self.time.pack() if self.time else b""
        return flags + FLOAT.pack(self.value) + time + optional_u8(self.site)
