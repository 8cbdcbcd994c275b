"""The driver for a sensor with the standard Continuous Glucose Monitoring service."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from doseguard.events import Glucose
from doseguard.links.base import LinkContext, LinkError, SourceLink
from doseguard.links.ble.cgm_session import SensorSession
from doseguard.links.ble.codecs import cgm
from doseguard.links.ble.codecs import record_access as racp
from doseguard.links.ble.codecs.e2e import add_crc
from doseguard.links.ble.codecs.fields import GattDecodeError, ZonedTime
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.connection import NoAnswer
from doseguard.links.ble.driver import BluetoothLink
from doseguard.links.ble.inbox import Inbox

DEFAULT_INTERVAL_MIN = 5
FASTEST_INTERVAL = 255
SAVE_AFTER_S = 1.0  # late enough not to hold up the order that a reading leads to
QUIET_S = 360.0
log = logging.getLogger(__name__)


class CgmLink(BluetoothLink, SourceLink):
    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(address, context)
        self._session = SensorSession("", self.now())
        self._e2e = False
        self._interval_min = DEFAULT_INTERVAL_MIN
        # Records, and between them the replies that end a download.
        self._inbox: Inbox[tuple[Characteristic, bytes]] = Inbox()

    async def connect(self) -> None:
        await self.open(bonded=True)
        self.require(Characteristic.CGM_MEASUREMENT, "glucose monitoring")
        feature = cgm.Feature.decode(await self.connection.read(Characteristic.CGM_FEATURE))
        if feature.sample_type == cgm.CONTROL_SOLUTION:
            raise LinkError("the sensor is measuring a control solution, not a person")
        self._e2e = feature.e2e
        if (await self._status()).status & cgm.SensorStatus.TIME_SYNC_NEEDED:
            await self._tell_time(self.now())
        start = await self.connection.read(Characteristic.CGM_SESSION_START)
        identity = cgm.decode_session_start(start, self._e2e).pack().hex()
        if identity != self._session.identity:
            saved = self.context.memory.get("session")
            self._session = SensorSession.resume(saved, identity, self.now())
        self._interval_min = await self._ask_interval_min()
        self._inbox = Inbox()
        inbox = self._inbox
        records, replies = Characteristic.CGM_MEASUREMENT, Characteristic.CGM_RECORD_ACCESS
        await self.connection.subscribe(records, lambda value: inbox.put((records, value)))
        await self.connection.subscribe(replies, lambda value: inbox.put((replies, value)))

    async def listen(self) -> None:
        await self._hand_over([], backfill=True)
        while True:
            if not await self._hears_within(SAVE_AFTER_S):
                self._save()
                if not await self._hears_within(QUIET_S):
                    # Proves that the link lives, and fetches what was never notified.
                    await self._hand_over([], backfill=True)
                    continue
            records: list[cgm.Record] = []
            intact = [self._collect(*item, records) for item in self._inbox.take_all()]
            await self._hand_over(records, backfill=not all(intact))

    async def close(self) -> None:
        self._save()
        await super().close()

    async def _hand_over(self, records: list[cgm.Record], backfill: bool) -> None:
        # No flag tells a live record from a stored one, so only the sensor's clock gives its age.
        status = await self._align()
        offset_now_min = status.offset_min
        first_min = self._session.first_wanted_min(offset_now_min)
        backfill = backfill or self._session.misses_some(records, self._interval_min)
        try:
            if backfill and first_min <= offset_now_min:
                await self._download(first_min, records)
                await self._align()
        finally:
            # A stopped session's clock may stand still, and old records would then seem fresh.
            stopped = status.status & cgm.SensorStatus.SESSION_STOPPED
            records = [replace(each, status=each.status | stopped) for each in records]
            low_mgdl = self.context.profile.limits.suspend_below_mgdl
            readings = self._session.readings(records, self.now(), low_mgdl)
            if not (readings or stopped) and status.status & cgm.SensorStatus.BELOW_RANGE:
                readings = [Glucose(self.now(), status="below_range")]  # it may store no record
            for reading in readings:
                self.context.emit(reading)

    async def _download(self, first_min: int, records: list[cgm.Record]) -> None:
        request = racp.SENSOR.encode(racp.SENSOR.since(first_min))
        await self.connection.write(Characteristic.CGM_RECORD_ACCESS, request)
        while True:
            if not self._inbox:
                await self.connection.wait(self._inbox.filled(), "waiting for stored readings")
            source, value = self._inbox.take()
            if source is Characteristic.CGM_RECORD_ACCESS:
                break
            self._collect(source, value, records)
        reply = racp.SENSOR.decode(value)
        answers = (racp.Result.SUCCESS, racp.Result.NO_RECORDS)
        if not isinstance(reply, racp.Reply) or reply.result not in answers:
            log.warning("the sensor did not send its stored readings: %s", reply)

    def _collect(self, source: Characteristic, value: bytes, records: list[cgm.Record]) -> bool:
        """Add a notification's records. False if it is spoilt, and must be asked for again."""
        try:
            if source is Characteristic.CGM_MEASUREMENT:
                records += cgm.decode_measurement(value, self._e2e)
        except GattDecodeError as error:
            log.warning("dropped a notification from the sensor: %s", error)
            return False
        return True

    async def _hears_within(self, seconds: float) -> bool:
        try:
            await self.connection.wait_up_to(seconds, self._inbox.filled(), "listening")
        except NoAnswer:
            return False
        return True

    async def _status(self) -> cgm.Status:
        return cgm.Status.decode(await self.connection.read(Characteristic.CGM_STATUS), self._e2e)

    async def _align(self) -> cgm.Status:
        status = await self._status()
        self._session.align(self.now(), status.offset_min)
        return status

    async def _tell_time(self, now: datetime) -> None:
        # The sensor takes the present time, and subtracts its own offset.
        value = add_crc(ZonedTime.of(now).pack(), self._e2e)
        await self.connection.write(Characteristic.CGM_SESSION_START, value)

    async def _ask_interval_min(self) -> int:
        """It only tells when a reading is missing, so a sensor that cannot say is still used."""
        if not self.connection.offers(Characteristic.CGM_OPERATIONS):
            return DEFAULT_INTERVAL_MIN
        with suppress(GattDecodeError, NoAnswer):
            reply = await self._operate(cgm.OperationMessage(cgm.Operation.GET_INTERVAL))
            if reply.opcode == cgm.Operation.INTERVAL and (minutes := reply.operand[0]):
                return 1 if minutes == FASTEST_INTERVAL else minutes
            if reply.opcode == cgm.Operation.INTERVAL:  # periodic notifications are switched off
                interval = bytes([DEFAULT_INTERVAL_MIN])
                await self._operate(cgm.OperationMessage(cgm.Operation.SET_INTERVAL, interval))
        return DEFAULT_INTERVAL_MIN

    async def _operate(self, request: cgm.OperationMessage) -> cgm.OperationMessage:
        replies: Inbox[bytes] = Inbox()
        await self.connection.subscribe(Characteristic.CGM_OPERATIONS, replies.put)
        await self.connection.write(Characteristic.CGM_OPERATIONS, request.encode(self._e2e))
        await self.connection.wait(replies.filled(), "waiting for the sensor's reply")
        return cgm.OperationMessage.decode(replies.take(), self._e2e)

    def _save(self) -> None:
        if self._session.identity and self.context.memory.get("session") != self._session.saved():
            self.context.memory.set("session", self._session.saved())
