"""A pump with the standard Insulin Delivery service, as strict as the specification allows."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from bumble import att
from bumble.device import Device

from doseguard.links.ble.codecs import pump_status as state
from doseguard.links.ble.codecs import record_access
from doseguard.links.ble.codecs.e2e import Channel
from doseguard.links.ble.codecs.fields import GattDecodeError, u16
from doseguard.links.ble.codecs.pump_control import Message, Opcode, Outcome, Result, Word
from doseguard.links.ble.codecs.uuids import Characteristic, Service
from doseguard_host.rig.ble.peripheral import (
    PROCEDURE_RUNNING,
    Access,
    Peripheral,
    Properties,
    Security,
)
from doseguard_host.rig.ble.pump_core import PumpCore
from doseguard_host.rig.ble.record_server import VALUE_NOT_ALLOWED, RecordServer
from doseguard_host.rig.pump import MeteredPump

ATT_ERRORS = {"crc": 0x81, "counter": 0x82}
RESERVOIR_U = 200.0  # it never runs down
FEATURES = (
    state.Feature.E2E
    | state.Feature.BASAL
    | state.Feature.ABSOLUTE_RATE
    | state.Feature.FAST_BOLUS
    | state.Feature.ACTIVATION_TYPE
)
RECORDS, CHANGED = Characteristic.PUMP_RECORD_ACCESS, Characteristic.PUMP_STATUS_CHANGED
HISTORY_CHANGED = 1 << 7
_GENERAL_REPLY = {
    Characteristic.PUMP_STATUS_READER: Opcode.READER_REPLY,
    Characteristic.PUMP_COMMAND: Opcode.COMMAND_REPLY,
}


class InsulinPump(Peripheral):
    name = "doseguard pump"
    security = Security.AUTHENTICATED

    def __init__(self, device: Device, meter: MeteredPump) -> None:
        super().__init__(device)
        self.core = PumpCore(meter)
        self.core.on_record = self._tell_of_record
        self._changed = 0
        self.features = FEATURES
        self.annunciation: state.Annunciation | None = None
        self.records = RecordServer(
            self,
            record_access.PUMP,
            self._stored_since,
            partial(self.send, Characteristic.PUMP_HISTORY),
            partial(self._indicate, RECORDS),
        )
        self.on_connected()

    @property
    def e2e(self) -> bool:
        return state.Feature.E2E in self.features

    async def run(self, seconds: float) -> float:
        return await self.core.run(seconds)

    def on_connected(self) -> None:
        self._channels: dict[Characteristic, Channel] = defaultdict(lambda: Channel(self.e2e))

    def services(self) -> Mapping[Service, Mapping[Characteristic, Access]]:
        indicates, notifies = Properties.INDICATE, Access(sends=Properties.NOTIFY)
        table = {
            CHANGED: Access(self._changes, sends=indicates),
            Characteristic.PUMP_STATUS: Access(self._status),
            Characteristic.PUMP_ANNUNCIATION: Access(self._annunciation),
            Characteristic.PUMP_FEATURES: Access(self._features),
            Characteristic.PUMP_COMMAND_DATA: notifies,
            Characteristic.PUMP_HISTORY: notifies,
            RECORDS: Access(write=self._access_records, sends=indicates),
        }
        for point in _GENERAL_REPLY:
            table[point] = Access(write=partial(self._request, point), sends=indicates)
        return {Service.INSULIN_DELIVERY: table}

    def _features(self) -> bytes:
        counter = self._channels[Characteristic.PUMP_FEATURES].next_counter()
        return state.Features(counter or 0, 100.0, self.features).encode()

    def _changes(self) -> bytes:
        return self._channels[CHANGED].wrap(u16(self._changed))

    def _status(self) -> bytes:
        therapy = state.Therapy.STOP if self.core.meter.stopped_by_wearer else state.Therapy.RUN
        status = state.Status(therapy, state.Operational.READY, RESERVOIR_U, True)
        return self._channels[Characteristic.PUMP_STATUS].wrap(status.encode())

    def _annunciation(self) -> bytes:
        payload = state.encode_annunciation(self.annunciation)
        return self._channels[Characteristic.PUMP_ANNUNCIATION].wrap(payload)

    def _request(self, point: Characteristic, value: bytes) -> None:
        self.require_subscriptions(point)
        if self.records.busy:
            raise att.ATT_Error(PROCEDURE_RUNNING)
        try:
            request = Message.decode(self._unwrap(point, value))
        except GattDecodeError:
            raise att.ATT_Error(VALUE_NOT_ALLOWED) from None
        reply: Message | Result = Result.SUCCESS
        if request.opcode == Opcode.RESET_STATUS and isinstance(request.operand, Word):
            self._changed &= ~request.operand.value
        else:
            reply = self.core.answer(request)
        if isinstance(reply, Result):
            reply = Message(_GENERAL_REPLY[point], Outcome(request.opcode, reply))
        self.later(self._indicate(point, reply.encode()))

    def _tell_of_record(self) -> None:
        before, self._changed = self._changed, self._changed | HISTORY_CHANGED
        if self._changed != before and self.subscribed(CHANGED):
            self.later(self._indicate(CHANGED, u16(self._changed)))

    def _access_records(self, value: bytes) -> None:
        self.require_subscriptions(RECORDS, Characteristic.PUMP_HISTORY)
        self.records.handle(self._unwrap(RECORDS, value))

    def _stored_since(self, sequence: int) -> list[bytes]:
        first = bisect_left(self.core.history, sequence, key=lambda record: record.sequence)
        return [record.encode(self.e2e) for record in self.core.history[first:]]

    def _unwrap(self, point: Characteristic, value: bytes) -> bytes:
        try:
            return self._channels[point].unwrap(value)
        except GattDecodeError as error:
            raise att.ATT_Error(ATT_ERRORS.get(error.kind, VALUE_NOT_ALLOWED)) from None

    async def _indicate(self, point: Characteristic, payload: bytes) -> None:
        await self.send(point, self._channels[point].wrap(payload))
