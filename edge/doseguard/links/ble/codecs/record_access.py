"""The record access control point, in the sensor's dialect and in the pump's.

The two share a grammar but no codes: success is 01 on a sensor and F0 on a pump.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

from doseguard.links.ble.codecs.fields import GattDecodeError, Reader, u8

Named = TypeVar("Named", bound=Enum)


class Opcode(Enum):
    REPORT = auto()
    DELETE = auto()
    ABORT = auto()
    COUNT = auto()
    COUNT_REPLY = auto()
    REPLY = auto()


class Operator(Enum):
    NULL = auto()
    ALL = auto()
    AT_MOST = auto()
    AT_LEAST = auto()
    RANGE = auto()
    FIRST = auto()
    LAST = auto()


class Result(Enum):
    SUCCESS = auto()
    OPCODE_UNSUPPORTED = auto()
    INVALID_OPERATOR = auto()
    OPERATOR_UNSUPPORTED = auto()
    INVALID_OPERAND = auto()
    NO_RECORDS = auto()
    ABORT_FAILED = auto()
    NOT_COMPLETED = auto()
    OPERAND_UNSUPPORTED = auto()
    NOT_APPLICABLE = auto()


@dataclass(frozen=True)
class Request:
    opcode: Opcode
    operator: Operator = Operator.NULL
    filter: int | None = None
    bounds: tuple[int, ...] = ()


@dataclass(frozen=True)
class Reply:
    request: Opcode
    result: Result


@dataclass(frozen=True)
class Count:
    records: int


Message = Request | Reply | Count
_BOUNDS = {Operator.AT_MOST: 1, Operator.AT_LEAST: 1, Operator.RANGE: 2}


def _named(codes: Mapping[Named, int], code: int) -> Named:
    for name, known in codes.items():
        if known == code:
            return name
    raise GattDecodeError("value", f"{code:#x} is no record access code here")


@dataclass(frozen=True)
class Dialect:
    opcodes: Mapping[Opcode, int]
    operators: Mapping[Operator, int]
    results: Mapping[Result, int]
    number_size: int
    plain_filter: int

    def since(self, first: int) -> Request:
        """Ask for every record from a time offset (sensor) or sequence number (pump) on."""
        return Request(Opcode.REPORT, Operator.AT_LEAST, self.plain_filter, (first,))

    def decode(self, payload: bytes) -> Message:
        reader = Reader(payload)
        opcode = _named(self.opcodes, reader.u8())
        operator = _named(self.operators, reader.u8())
        message: Message
        if opcode is Opcode.REPLY:
            message = Reply(_named(self.opcodes, reader.u8()), _named(self.results, reader.u8()))
        elif opcode is Opcode.COUNT_REPLY:
            message = Count(reader.unsigned(self.number_size))
        else:
            count = _BOUNDS.get(operator, 0)
            # The pump's specification is of two minds on whether "all" takes a filter.
            chosen = reader.u8() if count or reader.remaining else None
            bounds = tuple(reader.unsigned(self.number_size) for _ in range(count))
            message = Request(opcode, operator, chosen, bounds)
        reader.finish()
        return message

    def encode(self, message: Message) -> bytes:
        if isinstance(message, Reply):
            operand = u8(self.opcodes[message.request]) + u8(self.results[message.result])
            return self._head(Opcode.REPLY, Operator.NULL) + operand
        if isinstance(message, Count):
            return self._head(Opcode.COUNT_REPLY, Operator.NULL) + self._number(message.records)
        chosen = b"" if message.filter is None else u8(message.filter)
        bounds = b"".join(map(self._number, message.bounds))
        return self._head(message.opcode, message.operator) + chosen + bounds

    def _head(self, opcode: Opcode, operator: Operator) -> bytes:
        return u8(self.opcodes[opcode]) + u8(self.operators[operator])

    def _number(self, value: int) -> bytes:
        return value.to_bytes(self.number_size, "little")


SENSOR = Dialect(
    opcodes=dict(zip(Opcode, range(1, 7), strict=True)),
    operators=dict(zip(Operator, range(7), strict=True)),
    results=dict(zip(Result, range(1, 10), strict=False)),  # a sensor has no "not applicable"
    number_size=2,
    plain_filter=0x01,
)
PUMP = Dialect(
    opcodes=dict(zip(Opcode, (0x33, 0x3C, 0x55, 0x5A, 0x66, 0x0F), strict=True)),
    operators=dict(zip(Operator, (0x0F, 0x33, 0x3C, 0x55, 0x5A, 0x66, 0x69), strict=True)),
    results=dict(zip(Result, (0xF0, *range(2, 11)), strict=True)),
    number_size=4,
    plain_filter=0x0F,
)
