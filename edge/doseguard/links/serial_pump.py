"""The pump behind the gate, on a serial port."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta

from doseguard.errors import InputError
from doseguard.events import Acknowledge, Delivered
from doseguard.links.base import (
    QUIET_POLL_S,
    BolusOrder,
    Buzzer,
    LinkContext,
    LinkError,
    Outcome,
    PumpLink,
    PumpStatus,
    Rate,
    RateOrder,
    Receipt,
)
from doseguard.links.gate_key import load_key
from doseguard.links.gate_limits import GateLimits, objections
from doseguard.links.gate_messages import BolusRecord, parse_records, parse_status, thousandths
from doseguard.links.gate_session import GateSession, wire_id
from doseguard.links.serial_port import RECONNECT_S, SerialPort
from doseguard.profile import Profile


class GatePump(PumpLink):
    reconnect_s = RECONNECT_S
    resend_s = 0.25
    attempts = 24
    #: Well within the gate's heartbeat. While its buzzer sounds, its button is read more often.
    poll_s = QUIET_POLL_S

    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(address, context)
        if context.gate_key is None:
            raise InputError("a serial pump needs --gate-key FILE, which `doseguard flash` makes")
        self._key = load_key(context.gate_key)
        self._port = SerialPort(address)
        self._session = GateSession(self._key)
        self._newest_serial = 0
        self._told_time = False
        self._sounding = False
        self._reported: set[int] = set()
        self._flashed: GateLimits | None = None

    async def connect(self) -> None:
        self._port.open()
        self._session = GateSession(self._key)
        await self._exchange(self._session.hello(), self._session.read_welcome)
        # The first request also shuts out any order of an older session that is still on its way.
        await self.status()
        self._flashed = GateLimits.parse(await self._ask("LIMITS"))

    async def close(self) -> None:
        self._port.close()

    async def set_rate(self, order: RateOrder) -> Receipt:
        rate = order.rate or Rate(0.0, 0)
        return await self._order("RATE", order.id, rate.u_per_h, rate.minutes)

    async def give_bolus(self, order: BolusOrder) -> Receipt:
        self._orphans(())
        receipt = await self._order("BOLUS", order.id, order.bolus_u)
        # Something went in under this id before, and the ledger knows how much.
        return Receipt(Outcome.UNCERTAIN, "repeated") if receipt.cause == "repeated" else receipt

    async def status(self) -> PumpStatus:
        local = self.context.now().astimezone(self.context.profile.timezone)
        ms_of_day = (local.hour * 3600 + local.minute * 60 + local.second) * 1000
        status = parse_status(await self._ask("STATUS", ms_of_day + local.microsecond // 1000))
        if status.epoch != self._ledger()[0]:
            self.context.memory.set("ledger", [status.epoch, None, 0])
            self._reported.clear()
        self._newest_serial = status.newest_serial
        if self._sounding and await self._ask("BUTTON") == ["ok", "1"]:
            self.context.emit(Acknowledge(self.context.now()))
        return status.pump

    async def reconcile(self, unsettled: Sequence[BolusOrder]) -> None:
        orphans = self._orphans(unsettled)
        running = [order for order in unsettled if not await self._settle(order, orphans)]
        if running:
            return  # it may end in mid-download, and would then be taken for another's
        epoch, _, cursor = self._ledger()
        if not self._told_time and not unsettled:
            # After a restart the age of a known bolus tells the guard how long it was down.
            cursor = min(cursor, max(self._newest_serial - 1, 0))
        self._told_time = True
        while cursor < self._newest_serial:
            records = parse_records(await self._ask("HISTORY", cursor))
            if not records or records[-1].serial <= cursor:
                return
            for record in records:
                if record.serial not in self._reported:
                    self._report(record)
            cursor = records[-1].serial
            self.context.memory.set("ledger", [epoch, orphans, cursor])
            self._reported = {serial for serial in self._reported if serial > cursor}

    async def sound(self, level: Buzzer) -> bool:
        self._sounding = level != Buzzer.OFF
        self.poll_s = min(type(self).poll_s, PumpLink.poll_s if self._sounding else QUIET_POLL_S)
        return await self._ask("BUZZ", int(level)) == ["ok"]

    def objections(self, profile: Profile) -> list[str]:
        return objections(self._flashed, self.context.profile, profile)

    async def _settle(self, order: BolusOrder, orphans: list[str]) -> bool:
        """False while the bolus runs."""
        result = await self._ask("FIND", wire_id(order.id))
        records = parse_records(result)
        if result[0] == "running":
            return False
        if records:
            self._report(records[0], order.id)
            self._reported.add(records[0].serial)
        elif order.id not in orphans:
            self.context.emit(Delivered(self.context.now(), order.id, bolus_u=0.0))
        return True

    def _report(self, record: BolusRecord, order_id: str | None = None) -> None:
        now = self.context.now()
        at = None if order_id else now - timedelta(seconds=record.age_s)
        pump_id = f"{self._ledger()[0]}-{record.serial}"
        self.context.emit(Delivered(now, order_id, pump_id, record.bolus_u, at=at))

    def _orphans(self, unsettled: Sequence[BolusOrder]) -> list[str]:
        """The boluses that were open when this ledger was first seen. They may have gone into an
        earlier one, so their absence from it proves nothing."""
        epoch, orphans, cursor = self._ledger()
        if orphans is None:
            orphans = [order.id for order in unsettled]
            self.context.memory.set("ledger", [epoch, orphans, cursor])
        return orphans

    def _ledger(self) -> tuple[str, list[str] | None, int]:
        """The gate's ledger: its epoch, its orphans once known, and how far we have read it."""
        epoch, orphans, cursor = self.context.memory.get("ledger", ("", None, 0))
        return epoch, orphans, cursor

    async def _order(self, verb: str, order_id: str, units: float, *more: int) -> Receipt:
        mu = thousandths(units)
        if mu is None:
            return Receipt(Outcome.REFUSED, "unencodable")
        result = await self._ask(verb, wire_id(order_id), self._session.gate_clock_ms, mu, *more)
        return (
            Receipt(Outcome.ACCEPTED) if result == ["ok"] else Receipt(Outcome.REFUSED, result[0])
        )

    async def _ask(self, *fields: str | int) -> list[str]:
        return await self._exchange(self._session.request(*fields), self._session.read_reply)

    async def _exchange(
        self, frame: list[str], read: Callable[[list[str]], list[str] | None]
    ) -> list[str]:
        for _ in range(self.attempts):
            self._port.send(frame)
            with suppress(TimeoutError):
                async with asyncio.timeout(self.resend_s):
                    while (result := read(await self._port.receive())) is None:
                        pass
                    return result
        raise LinkError(f"no answer from the gate on {self.address}")
