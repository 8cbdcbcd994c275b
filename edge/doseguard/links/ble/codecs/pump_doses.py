"""How the Insulin Delivery service writes a bolus and a temporary rate, wherever they appear."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from doseguard.links.ble.codecs.fields import (
    SFLOAT,
    Reader,
    bit,
    flags_of,
    optional_u8,
    optional_u16,
    u8,
    u16,
)


class RateType(IntEnum):
    UNDETERMINED = 0x0F
    ABSOLUTE = 0x33
    RELATIVE = 0x3C


class Context(IntEnum):
    UNDETERMINED = 0x0F
    DEVICE = 0x33
    REMOTE_CONTROL = 0x3C
    CONTROLLER = 0x55


class BolusType(IntEnum):
    UNDETERMINED = 0x0F
    FAST = 0x33
    EXTENDED = 0x3C
    MULTIWAVE = 0x55


class Activation(IntEnum):
    UNDETERMINED = 0x0F
    MANUAL = 0x33
    RECOMMENDED = 0x3C
    RECOMMENDED_THEN_CHANGED = 0x55
    COMMANDED = 0x5A


@dataclass(frozen=True)
class TemporaryRate:
    type: RateType
    value: float  # U/h if absolute, a factor on the schedule if relative
    duration_min: int

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.choice(RateType), reader.amount(), reader.u16())

    def pack(self) -> bytes:
        return u8(self.type) + SFLOAT.pack(self.value) + u16(self.duration_min)

    def u_per_h(self, scheduled_u_per_h: float) -> float:
        return self.value * scheduled_u_per_h if self.type is RateType.RELATIVE else self.value


@dataclass(frozen=True)
class Bolus:
    type: BolusType
    fast_u: float
    extended_u: float = 0.0
    duration_min: int = 0

    @property
    def total_u(self) -> float:
        return self.fast_u + self.extended_u

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.choice(BolusType), reader.amount(), reader.amount(), reader.u16())

    def pack(self) -> bytes:
        amounts = SFLOAT.pack(self.fast_u) + SFLOAT.pack(self.extended_u)
        return u8(self.type) + amounts + u16(self.duration_min)


@dataclass(frozen=True)
class BolusExtras:
    delay_min: int | None = None
    template: int | None = None
    activation: Activation | None = None

    @classmethod
    def read(cls, reader: Reader, flags: int) -> Self:
        return cls(
            reader.u16() if bit(flags, 0) else None,
            reader.u8() if bit(flags, 1) else None,
            reader.choice(Activation) if bit(flags, 2) else None,
        )

    def flags(self) -> bytes:
        fields = (self.delay_min, self.template, self.activation)
        return flags_of(*(field is not None for field in fields))

    def pack(self) -> bytes:
        delay = optional_u16(self.delay_min)
        return delay + optional_u8(self.template) + optional_u8(self.activation)
