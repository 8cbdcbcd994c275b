"""A glucose sensor with the standard Continuous Glucose Monitoring service."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial

from bumble import att
from bumble.device import Device

from doseguard.events import Glucose
from doseguard.links.ble.codecs import cgm, record_access
from doseguard.links.ble.codecs.e2e import add_crc
from doseguard.links.ble.codecs.fields import GattDecodeError, Special, ZonedTime, u16
from doseguard.links.ble.codecs.uuids import Characteristic, Service
from doseguard_host.rig.ble.peripheral import Access, Peripheral, Properties, Security
from doseguard_host.rig.ble.record_server import RecordServer

MINUTE = timedelta(minutes=1)
SESSION_H = 14 * 24
BAD_CRC = 0x81
INTERSTITIAL_FLUID, SUBCUTANEOUS = 9, 5
RECORDS_PER_NOTIFICATION = 2  # as many as the smallest MTU holds
_WITHOUT_VALUE = {
    "below_range": (Special.NEGATIVE_INFINITY, cgm.SensorStatus.BELOW_RANGE),
    "above_range": (Special.POSITIVE_INFINITY, cgm.SensorStatus.ABOVE_RANGE),
    "fault": (Special.NAN, cgm.SensorStatus.MALFUNCTION),
}


class Sensor(Peripheral):
    name = "doseguard CGM"
    security = Security.BONDED

    def __init__(self, device: Device, now: Callable[[], datetime]) -> None:
        super().__init__(device)
        self.e2e = True
        self.interval_min = 5
        self.status = cgm.SensorStatus.TIME_SYNC_NEEDED
        self.records = RecordServer(
            self,
            record_access.SENSOR,
            self._stored_since,
            partial(self.send, Characteristic.CGM_MEASUREMENT),
            partial(self.send, Characteristic.CGM_RECORD_ACCESS),
        )
        self._now = now
        self.start_session()

    def start_session(self) -> None:
        """As after inserting a sensor: offsets begin again, and the records are erased."""
        self._started = self._now().astimezone(UTC)
        self._stated_start = ZonedTime.of(self._started)
        self._stored: list[cgm.Record] = []

    async def publish(self, reading: Glucose) -> int:
        if self._offset_min(self._now()) >= SESSION_H * 60:
            self.start_session()
        offset_min = self._offset_min(reading.at or reading.t)
        if offset_min < 0 or (self._stored and offset_min <= self._stored[-1].offset_min):
            return 0  # the profile has room for one reading a minute, in order
        value, status = _WITHOUT_VALUE.get(reading.status, (reading.mgdl or 0.0, 0))
        record = cgm.Record(value, offset_min, status)
        self._stored.append(record)
        await self.records.idle()
        await self.send(Characteristic.CGM_MEASUREMENT, record.encode(self.e2e))
        return 1

    def services(self) -> Mapping[Service, Mapping[Characteristic, Access]]:
        indicates = Properties.INDICATE
        table = {
            Characteristic.CGM_MEASUREMENT: Access(sends=Properties.NOTIFY),
            Characteristic.CGM_FEATURE: Access(self._feature),
            Characteristic.CGM_STATUS: Access(self._status),
            Characteristic.CGM_SESSION_START: Access(
                lambda: add_crc(self._stated_start.pack(), self.e2e), self._set_time
            ),
            Characteristic.CGM_SESSION_RUN_TIME: Access(lambda: add_crc(u16(SESSION_H), self.e2e)),
            Characteristic.CGM_RECORD_ACCESS: Access(write=self._access_records, sends=indicates),
            Characteristic.CGM_OPERATIONS: Access(write=self._operate, sends=indicates),
        }
        return {Service.CONTINUOUS_GLUCOSE: table}

    def _offset_min(self, moment: datetime) -> int:
        return (moment - self._started) // MINUTE

    def _feature(self) -> bytes:
        return cgm.Feature(cgm.E2E_FEATURE * self.e2e, INTERSTITIAL_FLUID, SUBCUTANEOUS).encode()

    def _status(self) -> bytes:
        return cgm.Status(self._offset_min(self._now()), self.status).encode(self.e2e)

    def _set_time(self, value: bytes) -> None:
        try:
            told = cgm.decode_session_start(value, self.e2e).moment()
        except GattDecodeError:
            raise att.ATT_Error(BAD_CRC) from None
        if told is not None:
            self._stated_start = ZonedTime.of(told - self._offset_min(self._now()) * MINUTE)
            self.status &= ~cgm.SensorStatus.TIME_SYNC_NEEDED

    def _access_records(self, value: bytes) -> None:
        self.require_subscriptions(Characteristic.CGM_MEASUREMENT, Characteristic.CGM_RECORD_ACCESS)
        self.records.handle(value)

    def _stored_since(self, first_min: int) -> list[bytes]:
        first = bisect_left(self._stored, first_min, key=lambda record: record.offset_min)
        values = [record.encode(self.e2e) for record in self._stored[first:]]
        step = RECORDS_PER_NOTIFICATION
        return [b"".join(values[index : index + step]) for index in range(0, len(values), step)]

    def _operate(self, value: bytes) -> None:
        self.require_subscriptions(Characteristic.CGM_OPERATIONS)
        try:
            request = cgm.OperationMessage.decode(value, self.e2e)
        except GattDecodeError:
            raise att.ATT_Error(BAD_CRC) from None
        self.later(self._answer(request))

    async def _answer(self, request: cgm.OperationMessage) -> None:
        result = cgm.OPERATION_UNSUPPORTED
        if request.opcode == cgm.Operation.SET_INTERVAL:
            self.interval_min, result = request.operand[0], cgm.OPERATION_SUCCESS
        reply = cgm.OperationMessage(cgm.Operation.REPLY, bytes([request.opcode, result]))
        if request.opcode == cgm.Operation.GET_INTERVAL:
            reply = cgm.OperationMessage(cgm.Operation.INTERVAL, bytes([self.interval_min]))
        await self.send(Characteristic.CGM_OPERATIONS, reply.encode(self.e2e))
