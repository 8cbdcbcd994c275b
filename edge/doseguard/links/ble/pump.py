"""The driver for a pump with the standard Insulin Delivery service.

No pump on sale is known to offer it openly, so this is for the rig and for research pumps.
"""

import asyncio
from collections import deque
from collections.abc import Sequence

from doseguard.events import Delivered
from doseguard.links.base import (
    QUIET_POLL_S,
    BolusOrder,
    LinkContext,
    LinkError,
    Outcome,
    PumpLink,
    PumpStatus,
    Rate,
    RateOrder,
    Receipt,
)
from doseguard.links.ble.bonds import authenticated_addresses
from doseguard.links.ble.codecs import pump_control as control
from doseguard.links.ble.codecs import pump_doses as doses
from doseguard.links.ble.codecs import pump_status as state
from doseguard.links.ble.codecs.fields import SFLOAT, Special
from doseguard.links.ble.codecs.pump_control import Opcode, Result
from doseguard.links.ble.codecs.pump_history import HistoryRecord
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.links.ble.driver import BluetoothLink
from doseguard.links.ble.pump_client import PumpClient
from doseguard.links.ble.pump_ledger import Attempt, Ledger, unbroken_start

CATCH_UP_S = 3.0  # a bolus cannot be interrupted, so it must not keep a suspension waiting
MAX_AMOUNT = 2000.0
MAX_MINUTES = 0xFFFF
#: Every kind of change but the reservoir's and the daily total's, which come with each stroke.
NEWS = 0b1110_1011
ACCEPTED = Receipt(Outcome.ACCEPTED)


def _refused(cause: str | Result) -> Receipt:
    return Receipt(Outcome.REFUSED, cause if isinstance(cause, str) else cause.name.lower())


def _fault_text(alarm: state.Annunciation | None) -> str:
    if alarm is None or alarm.state is state.AnnunciationState.CONFIRMED:
        return ""
    name = state.ANNUNCIATION_NAMES.get(alarm.type)
    return f"it has raised an alarm: {name}" if name else ""


class InsulinPumpLink(BluetoothLink, PumpLink):
    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(address, context)
        self._ledger = Ledger.resume(context.memory.get("ledger"), self.now())
        self._client: PumpClient | None = None
        self._rate_runs = False
        #: The pump tells of a kind of change only once, until it is told that we have heard.
        self._owes_reset = self._has_told = False
        self._spoilt: deque[bytes] = deque(maxlen=256)

    @property
    def client(self) -> PumpClient:
        if self._client is None:
            raise LinkError("not connected")
        return self._client

    async def connect(self) -> None:
        if self.address not in authenticated_addresses():
            raise LinkError(
                f"a pump must be paired with its passkey; run `doseguard pair {self.address}`"
            )
        await self.open(bonded=True)
        self.require(Characteristic.PUMP_FEATURES, "insulin delivery")
        self.require(Characteristic.PUMP_COMMAND, "insulin delivery command")
        self.require(Characteristic.PUMP_HISTORY, "insulin delivery history")
        client = await PumpClient.start(self.connection, self._spoilt)
        if not client.features.flags & state.Feature.ABSOLUTE_RATE:
            raise LinkError("the pump cannot run a temporary rate in U/h")
        stated = client.features.concentration_u_per_ml
        if self.context.profile.pump.insulin_u_per_ml != 100 and stated != 100:
            raise LinkError(
                "the pump counts its own insulin's concentration, so doses would be converted"
                " twice; remove pump.insulin_u_per_ml from the profile"
            )
        self._client, self._has_told, self.poll_s = client, False, type(self).poll_s
        self.connection.when_dropped(self.changed)
        self._owes_reset = self.connection.offers(Characteristic.PUMP_STATUS_CHANGED)
        if self._owes_reset:
            await self.connection.subscribe(Characteristic.PUMP_STATUS_CHANGED, self._hear)

    async def close(self) -> None:
        self._client = None
        await super().close()

    async def status(self) -> PumpStatus:
        if self._owes_reset:  # first, so that a change during the reading is told anew
            self._owes_reset = False
            result = await self.client.request(Opcode.RESET_STATUS, control.Word(NEWS))
            tells = self._has_told and result is Result.SUCCESS
            self.poll_s = QUIET_POLL_S if tells else type(self).poll_s
        status = state.Status.decode(await self.client.read(Characteristic.PUMP_STATUS))
        alarm = state.decode_annunciation(await self.client.read(Characteristic.PUMP_ANNUNCIATION))
        active = await self._active_rate()
        temporary = None
        if active and active.temporary:
            u_per_h = active.temporary.u_per_h(active.scheduled_u_per_h)
            temporary = Rate(u_per_h, active.remaining_min or 0)
        return PumpStatus(
            temporary,
            active.scheduled_u_per_h if active else None,
            stopped_by_wearer=status.therapy in (state.Therapy.STOP, state.Therapy.PAUSE),
            fault=_fault_text(alarm),
            reservoir_u=None if isinstance(status.reservoir_u, Special) else status.reservoir_u,
        )

    async def set_rate(self, order: RateOrder) -> Receipt:
        """A suspension is a rate of zero: a paused pump would give what it missed afterwards."""
        if order.rate is None:
            result = await self._command(Opcode.CANCEL_RATE)
            if result not in (Result.SUCCESS, Result.NOT_APPLICABLE):
                return _refused(result)
            self._rate_runs = False
            return ACCEPTED
        if not (0 <= order.rate.u_per_h <= MAX_AMOUNT and 0 < order.rate.minutes <= MAX_MINUTES):
            return _refused("unencodable")
        u_per_h = SFLOAT.at_most(order.rate.u_per_h)
        rate = doses.TemporaryRate(doses.RateType.ABSOLUTE, u_per_h, order.rate.minutes)
        result = await self._set_rate(rate)
        if result is Result.NOT_APPLICABLE:  # a rate began or ran out since the last look
            await self._active_rate()
            result = await self._set_rate(rate)
        self._rate_runs |= result is Result.SUCCESS
        return ACCEPTED if result is Result.SUCCESS else _refused(result)

    async def give_bolus(self, order: BolusOrder) -> Receipt:
        if order.id in self._ledger.attempts:
            return Receipt(Outcome.UNCERTAIN, "already_sent")
        if not 0 < order.bolus_u <= MAX_AMOUNT:
            return _refused("unencodable")
        try:
            async with asyncio.timeout(CATCH_UP_S):
                await self._read_history()
        except TimeoutError:
            return _refused("busy")
        attempt = self._ledger.begin(order.id, SFLOAT.at_most(order.bolus_u))
        if not self._save():
            attempt.delivered_u = 0.0
            return _refused("disk_unwritable")
        return await self._send_bolus(attempt)

    async def cancel_bolus(self, order_id: str) -> bool:
        """Stop a bolus that is going in. False if it is not. The history says how much went."""
        attempt = self._ledger.attempts.get(order_id)
        return attempt is not None and await self._cancel(attempt)

    async def reconcile(self, unsettled: Sequence[BolusOrder]) -> None:
        await self._read_history()
        if any(attempt.delivered_u is None for attempt in self._ledger.attempts.values()):
            await self._settle_vanished()
        for order in unsettled:
            attempt = self._ledger.attempts.get(order.id)
            if attempt is not None:
                delivered_u = attempt.delivered_u
            else:  # never sent, unless the note of it went with an earlier ledger
                delivered_u = 0.0 if order.t.timestamp() > self._ledger.since_s else order.bolus_u
            if delivered_u is not None:
                self.context.emit(Delivered(self.now(), order.id, bolus_u=delivered_u))

    def _hear(self, value: bytes) -> None:
        """This only hastens a poll, so a spoilt value can do no harm and is not checked."""
        if int.from_bytes(value[:2], "little") & NEWS:
            self._owes_reset = self._has_told = True
            self.changed()

    async def _send_bolus(self, attempt: Attempt) -> Receipt:
        labelled = self.client.features.flags & state.Feature.ACTIVATION_TYPE
        extras = doses.BolusExtras(activation=doses.Activation.COMMANDED if labelled else None)
        bolus = control.SetBolus(doses.Bolus(doses.BolusType.FAST, attempt.bolus_u), extras)
        reply = await self.client.request(Opcode.SET_BOLUS, bolus)
        if isinstance(reply, control.Word):
            attempt.bolus_id = reply.value
            self._save()
            await self._stop_if_larger(attempt, reply.value)
            return ACCEPTED
        if not isinstance(reply, Result) or reply in (Result.SUCCESS, Result.NOT_COMPLETED):
            return Receipt(Outcome.UNCERTAIN, "not_completed")
        attempt.delivered_u = 0.0
        self._save()
        return _refused(reply)

    async def _stop_if_larger(self, attempt: Attempt, bolus_id: int) -> None:
        """Pumps have been seen to run something other than what they accepted."""
        query = control.BolusQuery(bolus_id, control.Selection.PROGRAMMED)
        active = await self.client.request(Opcode.GET_ACTIVE_BOLUS, query)
        if isinstance(active, control.ActiveBolus) and active.bolus.total_u > attempt.bolus_u:
            await self._cancel(attempt)

    async def _cancel(self, attempt: Attempt) -> bool:
        if attempt.bolus_id is None or attempt.delivered_u is not None:
            return False
        reply = await self.client.request(Opcode.CANCEL_BOLUS, control.Word(attempt.bolus_id))
        return isinstance(reply, control.Word)

    async def _settle_vanished(self) -> None:
        """Settle each attempt that is neither running nor, on a second look, in the history."""
        active = await self.client.request(Opcode.GET_BOLUS_IDS)
        if not isinstance(active, control.BolusIds):
            return
        known = {each.bolus_id for each in self._ledger.attempts.values()}
        known |= set(map(int, self._ledger.running))
        waiting = [each for each in self._ledger.attempts.values() if each.delivered_u is None]
        vanished = [each for each in waiting if each.bolus_id not in active.ids]
        if not vanished or not known.issuperset(active.ids):
            return
        await self._read_history()
        for attempt in vanished:
            if attempt.delivered_u is None and attempt.unprovable:
                attempt.delivered_u = attempt.bolus_u
            elif attempt.delivered_u is None and attempt.bolus_id is None:
                attempt.delivered_u = 0.0
        self._save()

    async def _read_history(self) -> None:
        records = await self._download()
        if not self._ledger.continues(records):
            self._ledger.start_over()
            records = await self._download()
        if unbroken_start(records, self._first_due()) != records:
            # A gap is the pump's own only if it is there again. Else a notification was lost.
            merged = {record.sequence: record for record in records + await self._download()}
            records = [merged[sequence] for sequence in sorted(merged)]
        self._take_in(records, whole=True)

    async def _download(self) -> list[HistoryRecord]:
        records: list[HistoryRecord] = []
        try:
            await self.client.download(self._ledger.first_wanted, records)
        except BaseException:
            # Keeping what came lets a long history finish, however often it is interrupted.
            # From a pump that sends the newest first, that would move the cursor past the rest.
            start = unbroken_start(records, self._first_due())
            if len(start) > 1 and self._ledger.continues(records):
                self._take_in(start, whole=False)
            raise
        return sorted(records, key=lambda record: record.sequence)

    def _first_due(self) -> int | None:
        return self._ledger.first_wanted if self._ledger.newest else None

    def _take_in(self, records: list[HistoryRecord], whole: bool) -> None:
        now, before = self.now(), (self._ledger.newest, self._ledger.read_s is None)
        for event in self._ledger.read(records, now):
            self.context.emit(event)
        if whole:
            self._ledger.read_s = now.timestamp()
        if (self._ledger.newest, self._ledger.read_s is None) != before:
            self._save()

    async def _active_rate(self) -> control.ActiveRate | None:
        reply = await self.client.request(Opcode.GET_ACTIVE_RATE)
        if not isinstance(reply, control.ActiveRate) and reply is not Result.NOT_APPLICABLE:
            raise LinkError(f"the pump does not tell its basal rate ({reply})")
        active = reply if isinstance(reply, control.ActiveRate) else None
        self._rate_runs = active is not None and active.temporary is not None
        return active

    async def _set_rate(self, rate: doses.TemporaryRate) -> Result:
        order = control.SetRate(rate, self._rate_runs, context=doses.Context.CONTROLLER)
        return await self._command(Opcode.SET_RATE, order)

    async def _command(self, opcode: Opcode, operand: control.Operand | None = None) -> Result:
        result = await self.client.request(opcode, operand)
        if not isinstance(result, Result) or result is Result.NOT_COMPLETED:
            raise LinkError(f"the pump did not complete {opcode.name}")
        return result

    def _save(self) -> bool:
        return self.context.memory.set("ledger", self._ledger.saved())
