"""An Insulin Delivery pump without its radio: the procedures, and the history that they leave."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from doseguard.links.ble.codecs import pump_control as control
from doseguard.links.ble.codecs import pump_doses as doses
from doseguard.links.ble.codecs import pump_history as history
from doseguard.links.ble.codecs.fields import SFLOAT, ZonedTime
from doseguard.links.ble.codecs.pump_control import Message, Opcode, Result
from doseguard.links.ble.codecs.pump_history import EndReason, EventType, HistoryRecord
from doseguard.links.ble.codecs.pump_status import Therapy
from doseguard_host.rig.pump import MeteredPump

MAX_BOLUS_U = 50.0
MAX_RATE_U_PER_H = 35.0
MAX_RATE_MIN = 24 * 60
REFERENCE_EVERY = timedelta(hours=1)


@dataclass
class RunningBolus:
    bolus: doses.Bolus
    extras: doses.BolusExtras
    given_u: float = 0.0


class PumpCore:
    def __init__(self, meter: MeteredPump) -> None:
        self.meter = meter
        self.history: list[HistoryRecord] = []
        self.boluses: dict[int, RunningBolus] = {}
        self.bolus_total_u = 0.0
        #: By default a bolus goes in as soon as any time passes.
        self.bolus_u_per_s = math.inf
        #: How far the pump's clock is ahead of the truth.
        self.clock_error = timedelta(0)
        self.on_record: Callable[[], None] = lambda: None
        self._next_bolus_id = 1
        self._rate: doses.TemporaryRate | None = None
        self._reference: datetime | None = None

    async def run(self, seconds: float) -> float:
        for bolus_id, running in list(self.boluses.items()):
            left_u = round(running.bolus.total_u - running.given_u, 3)
            step_u = min(left_u, self.bolus_u_per_s * seconds)
            self.meter.give_bolus(step_u)
            running.given_u = round(running.given_u + step_u, 3)
            self.bolus_total_u = round(self.bolus_total_u + step_u, 3)
            if step_u == left_u:
                self._end_bolus(bolus_id, EndReason.COMPLETED)
        insulin_u = await self.meter.run(seconds)
        if self.meter.temporary is None:
            self._end_rate(EndReason.COMPLETED)
        return insulin_u

    def answer(self, request: Message) -> Message | Result:
        match request.opcode, request.operand:
            case Opcode.GET_ACTIVE_RATE, _:
                return self._active_rate()
            case Opcode.GET_BOLUS_IDS, _:
                return Message(Opcode.BOLUS_IDS, control.BolusIds(tuple(self.boluses)))
            case Opcode.GET_ACTIVE_BOLUS, control.BolusQuery() as query:
                return self._active_bolus(query)
            case Opcode.SET_RATE, control.SetRate() as order:
                return self.set_rate(order)
            case Opcode.CANCEL_RATE, _:
                return self._end_rate(EndReason.CANCELLED)
            case Opcode.SET_BOLUS, control.SetBolus() as bolus:
                return self.start_bolus(bolus)
            case Opcode.CANCEL_BOLUS, control.Word(bolus_id):
                return self._end_bolus(bolus_id, EndReason.CANCELLED)
        return Result.UNSUPPORTED

    def bolus_by_wearer(self, bolus_u: float) -> None:
        extras = doses.BolusExtras(activation=doses.Activation.MANUAL)
        self.start_bolus(control.SetBolus(doses.Bolus(doses.BolusType.FAST, bolus_u), extras))

    def stop_by_wearer(self, stopped: bool) -> None:
        self.meter.stopped_by_wearer = stopped
        old, new = (Therapy.RUN, Therapy.STOP) if stopped else (Therapy.STOP, Therapy.RUN)
        self.record(EventType.THERAPY_CHANGED, history.TherapyChange(old, new))
        if stopped:
            self._end_rate(EndReason.CANCELLED)
            for bolus_id in list(self.boluses):
                self._end_bolus(bolus_id, EndReason.CANCELLED)

    def lose_history(self) -> None:
        """As after a memory failure: the records are gone, and numbering starts again."""
        self.history.clear()
        self._reference = None

    def set_rate(self, order: control.SetRate) -> Result:
        rate = order.rate
        if self.meter.stopped_by_wearer or order.change != (self._rate is not None):
            return Result.NOT_APPLICABLE
        if rate.type is not doses.RateType.ABSOLUTE:
            return Result.INVALID_OPERAND
        if rate.value > MAX_RATE_U_PER_H or not 0 < rate.duration_min <= MAX_RATE_MIN:
            return Result.OUT_OF_RANGE
        before_u_per_h = self._rate.value if self._rate else self.meter.scheduled_u_per_h
        if self._rate:
            self.record(EventType.RATE_CHANGED, history.RateSet(rate, self._elapsed_min()))
        else:
            self.record(EventType.RATE_STARTED, history.RateSet(rate))
        change = history.BasalChange(before_u_per_h, rate.value, order.context)
        self.record(EventType.BASAL_CHANGED, change)
        self._rate = rate
        self.meter.set_rate(rate.value, rate.duration_min)
        return Result.SUCCESS

    def start_bolus(self, order: control.SetBolus) -> Message | Result:
        if self.meter.stopped_by_wearer:
            return Result.NOT_APPLICABLE
        if order.bolus.type is not doses.BolusType.FAST:
            return Result.INVALID_OPERAND
        if not 0 < order.bolus.total_u <= MAX_BOLUS_U:
            return Result.OUT_OF_RANGE
        if self.boluses:
            return Result.TOO_MANY_BOLUSES
        bolus_id, self._next_bolus_id = self._next_bolus_id, self._next_bolus_id % 0xFFFF + 1
        self.boluses[bolus_id] = RunningBolus(order.bolus, order.extras)
        self.record(EventType.BOLUS_PROGRAMMED, history.BolusAmount(bolus_id, order.bolus))
        self.record(EventType.BOLUS_PROGRAMMED_PART_2, history.BolusOrigin(order.extras))
        return Message(Opcode.BOLUS_ACCEPTED, control.Word(bolus_id))

    def _active_rate(self) -> Message | Result:
        if self.meter.stopped_by_wearer:
            return Result.NOT_APPLICABLE
        temporary = self.meter.temporary
        remaining_min = temporary.minutes if temporary else None
        active = control.ActiveRate(1, self.meter.scheduled_u_per_h, self._rate, remaining_min)
        return Message(Opcode.ACTIVE_RATE, active)

    def _active_bolus(self, query: control.BolusQuery) -> Message | Result:
        running = self.boluses.get(query.bolus_id)
        if running is None:
            return Result.NOT_APPLICABLE
        bolus_u = {
            control.Selection.PROGRAMMED: running.bolus.total_u,
            control.Selection.DELIVERED: running.given_u,
            control.Selection.REMAINING: running.bolus.total_u - running.given_u,
        }[query.selection]
        bolus = replace(running.bolus, fast_u=bolus_u)
        active = control.ActiveBolus(query.bolus_id, bolus, running.extras)
        return Message(Opcode.ACTIVE_BOLUS, active)

    def _end_bolus(self, bolus_id: int, reason: EndReason) -> Message | Result:
        running = self.boluses.pop(bolus_id, None)
        if running is None:
            return Result.NOT_APPLICABLE
        given = replace(running.bolus, fast_u=SFLOAT.nearest(running.given_u))
        self.record(EventType.BOLUS_DELIVERED, history.BolusAmount(bolus_id, given))
        ending = history.BolusEnd(0, running.extras.activation, reason)
        self.record(EventType.BOLUS_DELIVERED_PART_2, ending)
        return Message(Opcode.BOLUS_CANCELLED, control.Word(bolus_id))

    def _end_rate(self, reason: EndReason) -> Result:
        if self._rate is None:
            return Result.NOT_APPLICABLE
        ending = history.RateEnd(self._rate.type, self._elapsed_min(), reason)
        self.record(EventType.RATE_ENDED, ending)
        change = history.BasalChange(self._rate.value, self.meter.scheduled_u_per_h)
        self.record(EventType.BASAL_CHANGED, change)
        self._rate = None
        self.meter.cancel_rate()
        return Result.SUCCESS

    def _elapsed_min(self) -> int:
        temporary = self.meter.temporary
        return (self._rate.duration_min if self._rate else 0) - (
            temporary.minutes if temporary else 0
        )

    def record(self, event: EventType, detail: history.Detail) -> None:
        now = (self.meter.now + self.clock_error).replace(microsecond=0)
        if self._reference is None or not timedelta(0) <= now - self._reference < REFERENCE_EVERY:
            self._reference = now
            time = history.ReferenceTime(history.TimeReason.PERIODIC, ZonedTime.of(now))
            self.record(EventType.REFERENCE_TIME, time)
        sequence = self.history[-1].sequence + 1 if self.history else 1
        offset_s = int((now - self._reference).total_seconds())
        self.history.append(HistoryRecord(event, sequence, offset_s, detail))
        self.on_record()
