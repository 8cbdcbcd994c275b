"""The Insulin Delivery service (183A): the characteristics that a collector reads."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

from doseguard.links.ble.codecs.e2e import CRC_UNSUPPORTED, crc
from doseguard.links.ble.codecs.fields import (
    SFLOAT,
    GattDecodeError,
    Measured,
    Reader,
    bit,
    flags_of,
    u8,
    u16,
    u24,
)


class Feature(IntFlag):
    E2E = 1 << 0
    BASAL = 1 << 1
    ABSOLUTE_RATE = 1 << 2
    RELATIVE_RATE = 1 << 3
    FAST_BOLUS = 1 << 5
    ACTIVATION_TYPE = 1 << 10


class Therapy(IntEnum):
    UNDETERMINED = 0x0F
    STOP = 0x33
    PAUSE = 0x3C
    RUN = 0x55


class Operational(IntEnum):
    UNDETERMINED = 0x0F
    OFF = 0x33
    STANDBY = 0x3C
    PREPARING = 0x55
    PRIMING = 0x5A
    WAITING = 0x66
    READY = 0x96


class AnnunciationState(IntEnum):
    UNDETERMINED = 0x0F
    PENDING = 0x33
    SNOOZED = 0x3C
    CONFIRMED = 0x55


ANNUNCIATION_NAMES = {
    0x000F: "system fault",
    0x0033: "mechanical fault",
    0x003C: "occlusion",
    0x0055: "reservoir fault",
    0x005A: "reservoir empty",
    0x0066: "reservoir low",
    0x0069: "priming fault",
    0x0096: "infusion set incomplete",
    0x0099: "infusion set detached",
    0x00A5: "power too weak",
    0x00AA: "battery empty",
    0x00C3: "battery low",
    0x00FF: "temperature out of range",
    0x0303: "air pressure out of range",
    0x0356: "maximum delivery reached",
    0x0359: "clock fault",
}
_MAX_FEATURE_BYTES = 16


@dataclass(frozen=True)
class Features:
    """Unlike every other value, this one leads with its CRC and counter."""

    counter: int
    concentration_u_per_ml: Measured
    flags: int

    @property
    def e2e(self) -> bool:
        return bool(self.flags & Feature.E2E)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        reader = Reader(data)
        check, counter, concentration = reader.take(2), reader.u8(), reader.measured()
        flags, size = reader.unsigned(3), 3
        while bit(flags, 8 * size - 1) and size < _MAX_FEATURE_BYTES:
            flags |= reader.u8() << 8 * size
            size += 1
        reader.finish()
        features = cls(counter, concentration, flags)
        if (features.e2e or check != CRC_UNSUPPORTED) and check != u16(crc(data[2:])):
            raise GattDecodeError("crc", "the CRC does not match the features")
        return features

    def encode(self) -> bytes:
        body = u8(self.counter) + SFLOAT.pack(self.concentration_u_per_ml) + u24(self.flags)
        return (u16(crc(body)) if self.e2e else CRC_UNSUPPORTED) + body


@dataclass(frozen=True)
class Status:
    therapy: Therapy
    operational: Operational
    reservoir_u: Measured
    reservoir_attached: bool

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        reader = Reader(payload)
        therapy, operational = reader.choice(Therapy), reader.choice(Operational)
        status = cls(therapy, operational, reader.measured(), bit(reader.u8(), 0))
        reader.finish()
        return status

    def encode(self) -> bytes:
        states = u8(self.therapy) + u8(self.operational)
        return states + SFLOAT.pack(self.reservoir_u) + flags_of(self.reservoir_attached)


def decode_changed(payload: bytes) -> int:
    reader = Reader(payload)
    changed = reader.u16()
    reader.finish()
    return changed


@dataclass(frozen=True)
class Annunciation:
    id: int
    type: int
    state: AnnunciationState
    details: tuple[int, ...] = ()


def decode_annunciation(payload: bytes) -> Annunciation | None:
    reader = Reader(payload)
    flags = reader.u8()
    annunciation = None
    if bit(flags, 0):
        number, kind, state = reader.u16(), reader.u16(), reader.choice(AnnunciationState)
        details = tuple(reader.u16() for position in range(1, 6) if bit(flags, position))
        annunciation = Annunciation(number, kind, state, details)
    reader.finish()
    return annunciation


def encode_annunciation(annunciation: Annunciation | None) -> bytes:
    if annunciation is None:
        return u8(0)
    flags = flags_of(True, *(True for _ in annunciation.details))
    head = flags + u16(annunciation.id) + u16(annunciation.type) + u8(annunciation.state)
    return head + b"".join(map(u16, annunciation.details))
