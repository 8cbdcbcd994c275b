"""Requests and replies on the Insulin Delivery service's status reader and command points.

The two control points use separate opcodes, so one table serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from doseguard.links.ble.codecs.fields import (
    FLOAT,
    SFLOAT,
    Reader,
    bit,
    flags_of,
    optional_u8,
    optional_u16,
    u8,
    u16,
)
from doseguard.links.ble.codecs.pump_doses import Bolus, BolusExtras, Context, TemporaryRate


class Opcode(IntEnum):
    READER_REPLY = 0x0303
    RESET_STATUS = 0x030C
    GET_BOLUS_IDS = 0x0330
    BOLUS_IDS = 0x033F
    GET_ACTIVE_BOLUS = 0x0356
    ACTIVE_BOLUS = 0x0359
    GET_ACTIVE_RATE = 0x0365
    ACTIVE_RATE = 0x036A
    GET_TOTALS = 0x03C0
    TOTALS = 0x03CF
    COMMAND_REPLY = 0x0F55
    BASAL_PROFILE = 0x0FC3
    SET_RATE = 0x0FFF
    CANCEL_RATE = 0x1111
    SET_BOLUS = 0x114B
    BOLUS_ACCEPTED = 0x1177
    CANCEL_BOLUS = 0x1178
    BOLUS_CANCELLED = 0x1187


class Result(IntEnum):
    SUCCESS = 0x0F
    UNSUPPORTED = 0x70
    INVALID_OPERAND = 0x71
    NOT_COMPLETED = 0x72
    OUT_OF_RANGE = 0x73
    NOT_APPLICABLE = 0x74
    IMPLAUSIBLE = 0x75
    TOO_MANY_BOLUSES = 0x76


class Selection(IntEnum):
    PROGRAMMED = 0x0F
    REMAINING = 0x33
    DELIVERED = 0x3C


@dataclass(frozen=True)
class Outcome:
    """The general reply, with which any request may end."""

    request: int
    result: Result

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.u16(), reader.choice(Result))

    def pack(self) -> bytes:
        return u16(self.request) + u8(self.result)


@dataclass(frozen=True)
class Word:
    """An operand of one 16-bit number: a bolus id, or the status flags to reset."""

    value: int

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.u16())

    def pack(self) -> bytes:
        return u16(self.value)


@dataclass(frozen=True)
class BolusIds:
    ids: tuple[int, ...]

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(tuple(reader.u16() for _ in range(reader.u8())))

    def pack(self) -> bytes:
        return u8(len(self.ids)) + b"".join(map(u16, self.ids))


@dataclass(frozen=True)
class BolusQuery:
    bolus_id: int
    selection: Selection

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.u16(), reader.choice(Selection))

    def pack(self) -> bytes:
        return u16(self.bolus_id) + u8(self.selection)


@dataclass(frozen=True)
class ActiveBolus:
    bolus_id: int
    bolus: Bolus
    extras: BolusExtras

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.u8()
        return cls(reader.u16(), Bolus.read(reader), BolusExtras.read(reader, flags))

    def pack(self) -> bytes:
        return self.extras.flags() + u16(self.bolus_id) + self.bolus.pack() + self.extras.pack()


@dataclass(frozen=True)
class ActiveRate:
    profile: int
    scheduled_u_per_h: float  # ignores any temporary rate
    temporary: TemporaryRate | None = None
    remaining_min: int | None = None
    template: int | None = None
    context: Context | None = None

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.u8()
        return cls(
            profile=reader.u8(),
            scheduled_u_per_h=reader.amount(),
            temporary=TemporaryRate.read(reader) if bit(flags, 0) else None,
            remaining_min=reader.u16() if bit(flags, 0) else None,
            template=reader.u8() if bit(flags, 0) and bit(flags, 1) else None,
            context=reader.choice(Context) if bit(flags, 2) else None,
        )

    def pack(self) -> bytes:
        optional = (self.temporary, self.template, self.context)
        return (
            flags_of(*(field is not None for field in optional))
            + u8(self.profile)
            + SFLOAT.pack(self.scheduled_u_per_h)
            + (self.temporary.pack() if self.temporary else b"")
            + optional_u16(self.remaining_min)
            + optional_u8(self.template)
            + optional_u8(self.context)
        )


@dataclass(frozen=True)
class Totals:
    bolus_u: float
    basal_u: float

    @classmethod
    def read(cls, reader: Reader) -> Self:
        return cls(reader.amount(FLOAT), reader.amount(FLOAT))

    def pack(self) -> bytes:
        return FLOAT.pack(self.bolus_u) + FLOAT.pack(self.basal_u)


@dataclass(frozen=True)
class SetRate:
    rate: TemporaryRate
    change: bool  # must say whether a temporary rate is running, or the pump refuses
    template: int | None = None
    context: Context | None = None

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.u8()
        return cls(
            rate=TemporaryRate.read(reader),
            change=bit(flags, 2),
            template=reader.u8() if bit(flags, 0) else None,
            context=reader.choice(Context) if bit(flags, 1) else None,
        )

    def pack(self) -> bytes:
        flags = flags_of(self.template is not None, self.context is not None, self.change)
        return flags + self.rate.pack() + optional_u8(self.template) + optional_u8(self.context)


@dataclass(frozen=True)
class SetBolus:
    bolus: Bolus
    extras: BolusExtras

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags = reader.u8()
        return cls(Bolus.read(reader), BolusExtras.read(reader, flags))

    def pack(self) -> bytes:
        return self.extras.flags() + self.bolus.pack() + self.extras.pack()


@dataclass(frozen=True)
class BasalProfile:
    """Up to three blocks of a basal profile, as Command Data notifies them."""

    profile: int
    first_block: int
    blocks: tuple[tuple[int, float], ...]  # minutes, U/h

    @classmethod
    def read(cls, reader: Reader) -> Self:
        flags, profile, first_block = reader.take(3)
        count = 1 + bit(flags, 0) + bit(flags, 1)
        blocks = tuple((reader.u16(), reader.amount()) for _ in range(count))
        return cls(profile, first_block, blocks)

    def pack(self) -> bytes:
        flags = flags_of(len(self.blocks) > 1, len(self.blocks) > 2)
        blocks = b"".join(u16(minutes) + SFLOAT.pack(rate) for minutes, rate in self.blocks)
        return flags + u8(self.profile) + u8(self.first_block) + blocks


Operand = (
    Outcome
    | Word
    | BolusIds
    | BolusQuery
    | ActiveBolus
    | ActiveRate
    | Totals
    | SetRate
    | SetBolus
    | BasalProfile
)
_READERS: dict[int, Callable[[Reader], Operand | None]] = {
    Opcode.READER_REPLY: Outcome.read,
    Opcode.RESET_STATUS: Word.read,
    Opcode.GET_BOLUS_IDS: lambda _: None,
    Opcode.BOLUS_IDS: BolusIds.read,
    Opcode.GET_ACTIVE_BOLUS: BolusQuery.read,
    Opcode.ACTIVE_BOLUS: ActiveBolus.read,
    Opcode.GET_ACTIVE_RATE: lambda _: None,
    Opcode.ACTIVE_RATE: ActiveRate.read,
    Opcode.GET_TOTALS: lambda _: None,
    Opcode.TOTALS: Totals.read,
    Opcode.COMMAND_REPLY: Outcome.read,
    Opcode.BASAL_PROFILE: BasalProfile.read,
    Opcode.SET_RATE: SetRate.read,
    Opcode.CANCEL_RATE: lambda _: None,
    Opcode.SET_BOLUS: SetBolus.read,
    Opcode.BOLUS_ACCEPTED: Word.read,
    Opcode.CANCEL_BOLUS: Word.read,
    Opcode.BOLUS_CANCELLED: Word.read,
}


@dataclass(frozen=True)
class Message:
    """An opcode that is not in the table keeps its number and loses its operand."""

    opcode: int
    operand: Operand | None = None

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        reader = Reader(payload)
        opcode = reader.u16()
        if opcode not in _READERS:
            return cls(opcode)
        message = cls(opcode, _READERS[opcode](reader))
        reader.finish()
        return message

    def encode(self) -> bytes:
        return u16(self.opcode) + (b"" if self.operand is None else self.operand.pack())
