"""The Insulin Delivery service's procedures, on one connection.

A pump runs one procedure at a time. Each runs here as a task that outlives a cancelled caller, so
that no reply is ever taken for the answer to a later request; a download is aborted instead.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from doseguard.links.base import LinkError
from doseguard.links.ble.codecs import record_access as racp
from doseguard.links.ble.codecs.e2e import Channel
from doseguard.links.ble.codecs.fields import GattDecodeError
from doseguard.links.ble.codecs.pump_control import Message, Opcode, Operand, Outcome, Result
from doseguard.links.ble.codecs.pump_history import EventType, HistoryRecord, Opaque
from doseguard.links.ble.codecs.pump_status import Features
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.connection import Connection, discard_outcome
from doseguard.links.ble.inbox import Inbox

Value = TypeVar("Value")
READER = Characteristic.PUMP_STATUS_READER
COMMAND = Characteristic.PUMP_COMMAND
RECORDS = Characteristic.PUMP_RECORD_ACCESS
HISTORY = Characteristic.PUMP_HISTORY

# request -> where it is written, and the reply that is not the general one
_PROCEDURES = {
    Opcode.RESET_STATUS: (READER, None),
    Opcode.GET_ACTIVE_RATE: (READER, Opcode.ACTIVE_RATE),
    Opcode.GET_BOLUS_IDS: (READER, Opcode.BOLUS_IDS),
    Opcode.GET_ACTIVE_BOLUS: (READER, Opcode.ACTIVE_BOLUS),
    Opcode.SET_RATE: (COMMAND, None),
    Opcode.CANCEL_RATE: (COMMAND, None),
    Opcode.SET_BOLUS: (COMMAND, Opcode.BOLUS_ACCEPTED),
    Opcode.CANCEL_BOLUS: (COMMAND, Opcode.BOLUS_CANCELLED),
}


class PumpClient:
    def __init__(self, connection: Connection, features: Features, spoilt: deque[bytes]) -> None:
        self._spoilt = spoilt
        self.features = features
        self._connection = connection
        self._channels: dict[Characteristic, Channel] = defaultdict(lambda: Channel(features.e2e))
        self._inbox: Inbox[tuple[Characteristic, bytes] | None] = Inbox()
        self._procedure: asyncio.Task[Any] | None = None
        self._give_way = False

    @classmethod
    async def start(cls, connection: Connection, spoilt: deque[bytes]) -> "PumpClient":
        """`spoilt` holds the history records that failed their check, on any connection."""
        features = Features.decode(await connection.read(Characteristic.PUMP_FEATURES))
        client = cls(connection, features, spoilt)
        for source in (READER, COMMAND, Characteristic.PUMP_COMMAND_DATA, RECORDS, HISTORY):
            await connection.subscribe(source, partial(client._receive, source))
        return client

    async def read(self, characteristic: Characteristic) -> bytes:
        """A readable characteristic's value, checked and without its trailer."""

        async def reading() -> bytes:
            value = await self._connection.read(characteristic)
            return self._channels[characteristic].unwrap(value)

        return await self._alone(reading)

    async def request(self, opcode: Opcode, operand: Operand | None = None) -> Operand | Result:
        """The operand of the request's own reply, or the result in the general one."""
        return await self._alone(partial(self._request, opcode, operand))

    async def download(self, first: int, records: list[HistoryRecord]) -> None:
        """Append the history from sequence number `first` on, as it arrives."""
        await self._alone(partial(self._download, first, records))

    async def _make_way(self) -> None:
        """End whatever a cancelled caller left running."""
        if self._procedure is not None:
            if not self._procedure.done():
                self._give_way = True
                self._inbox.put(None)  # only to wake it
            # If it failed, the counters are in doubt, and every later call fails with it.
            await asyncio.shield(self._procedure)

    async def _alone(self, procedure: Callable[[], Coroutine[Any, Any, Value]]) -> Value:
        await self._make_way()
        self._give_way = False
        self._procedure = task = asyncio.create_task(procedure())
        task.add_done_callback(discard_outcome)
        return await asyncio.shield(task)

    async def _request(self, opcode: Opcode, operand: Operand | None) -> Operand | Result:
        point, own_reply = _PROCEDURES[opcode]
        await self._write(point, Message(opcode, operand).encode())
        while (item := await self._next(point)) is None:
            pass  # only a download can give way
        if item[0] is not point:
            raise LinkError(f"the pump sent {item[0].label} unasked")
        reply = Message.decode(self._channels[point].unwrap(item[1]))
        if isinstance(reply.operand, Outcome) and reply.operand.request == opcode:
            return reply.operand.result
        if reply.opcode == own_reply and reply.operand is not None:
            return reply.operand
        raise LinkError(f"the pump answered {opcode.name} with opcode {reply.opcode:#06x}")

    async def _download(self, first: int, records: list[HistoryRecord]) -> None:
        awaited = racp.Opcode.REPORT
        await self._write(RECORDS, racp.PUMP.encode(racp.PUMP.since(first)))
        while True:
            item = await self._next(RECORDS)
            if item is None:
                if self._give_way and awaited is racp.Opcode.REPORT:
                    awaited = racp.Opcode.ABORT
                    await self._write(RECORDS, racp.PUMP.encode(racp.Request(awaited)))
            elif item[0] is HISTORY:
                records.append(
                    self._record(item[1], records[-1].sequence + 1 if records else first)
                )
            # The report can end just as the abort sets out, and then both are answered.
            elif (reply := self._record_reply(*item)).request is awaited:
                return _check_ending(reply, records)

    def _record(self, value: bytes, due: int) -> HistoryRecord:
        try:
            return HistoryRecord.decode_leniently(value, self.features.e2e)
        except GattDecodeError:
            if value not in self._spoilt:
                self._spoilt.append(value)
                raise
        # The same bad bytes again are the pump's own, and would else end every download for good.
        return HistoryRecord(EventType.DATA_CORRUPTION, due, 0, Opaque(b""))

    def _record_reply(self, source: Characteristic, value: bytes) -> racp.Reply:
        reply = racp.PUMP.decode(self._channels[source].unwrap(value))
        if source is not RECORDS or not isinstance(reply, racp.Reply):
            raise LinkError(f"the pump sent {source.label} unasked")
        return reply

    async def _write(self, point: Characteristic, payload: bytes) -> None:
        await self._connection.write(point, self._channels[point].wrap(payload))

    async def _next(self, point: Characteristic) -> tuple[Characteristic, bytes] | None:
        if not self._inbox:
            await self._connection.wait(self._inbox.filled(), f"waiting for {point.label}")
        return self._inbox.take()

    def _receive(self, source: Characteristic, value: bytes) -> None:
        self._inbox.put((source, value))


def _check_ending(reply: racp.Reply, records: list[HistoryRecord]) -> None:
    if reply.request is racp.Opcode.ABORT:
        if reply.result not in (racp.Result.SUCCESS, racp.Result.NOT_APPLICABLE):
            raise LinkError(f"the pump would not stop its history: {reply.result.name}")
    # Only the pump's own word may mean "none", since that says its history has started again.
    elif reply.result is not (racp.Result.SUCCESS if records else racp.Result.NO_RECORDS):
        raise LinkError(f"{len(records)} history records came, then {reply.result.name}")
