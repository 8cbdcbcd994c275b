"""Carries decisions out on the pump, and finds out what became of each.

No bolus waits for later: it goes out now or is refused, and the guard is told which.
"""

import asyncio
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from doseguard.decision import Decision
from doseguard.events import Delivered
from doseguard.links.base import BolusOrder, Buzzer, LinkError, Outcome, PumpLink, Rate, RateOrder
from doseguard.profile import Profile
from doseguard.runtime.pump_watch import Desk, PumpWatch
from doseguard.runtime.supervisor import abandon, result_of, within

BOLUS_POLL_S = 2.0
BOLUS_FRESH = timedelta(seconds=15)
# After this long the pump will not tell. The bolus stays counted in full, but blocks no other.
GIVE_UP = timedelta(hours=1)


class Dispatcher:
    def __init__(self, link: PumpLink, desk: Desk, *, polls: bool = True) -> None:
        """Without `polls`, the pump is read only when `settle` asks."""
        self.unsettled: dict[str, BolusOrder] = {}
        #: When the last complete reading of the pump's history began.
        self.polled: datetime | None = None
        self._link = link
        self._desk = desk
        self._polls = polls
        self._watch = PumpWatch(desk)
        self._rate: tuple[RateOrder, datetime] | None = None
        self._boluses: deque[BolusOrder] = deque()
        self._doubtful: set[str] = set()
        self._buzzer = Buzzer.OFF
        self._sounding: Buzzer | None = None
        self._serving = self._poll_due = False
        self._timer: asyncio.TimerHandle | None = None
        self._work, self._urgent, self._idle = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._idle.set()
        if polls:
            link.changed = self.poll_soon

    @property
    def has_open_boluses(self) -> bool:
        return bool(self.unsettled or self._boluses)

    def inherit(self, orders: Iterable[BolusOrder]) -> None:
        """Take on boluses that were journalled before a restart. They are never sent again."""
        for order in orders:
            self.unsettled[order.id] = replace(order, bolus_u=order.bolus_u / self._desk.strength)

    def carry_out(self, decision: Decision) -> None:
        if decision.id is None:
            return
        strength = self._desk.strength
        if decision.basal_u_per_h is not None or decision.minutes == 0:
            rate = None
            if decision.basal_u_per_h is not None and decision.minutes:
                rate = Rate(decision.basal_u_per_h / strength, max(1, int(decision.minutes)))
            self._rate = RateOrder(decision.id, rate), decision.time
            if self._adds_nothing(rate):
                self._urgent.set()
        if decision.bolus_u > 0:
            self._boluses.append(
                BolusOrder(decision.id, decision.time, decision.bolus_u / strength)
            )
        if self._serving:
            self._wake()
        else:
            self._turn_back()

    def clock_set(self, moved: timedelta) -> None:
        """Keep the age of each order as it is."""
        self._rate = self._rate and (self._rate[0], self._rate[1] + moved)
        self._boluses = deque(replace(order, t=order.t + moved) for order in self._boluses)
        self.unsettled = {o.id: replace(o, t=o.t + moved) for o in self.unsettled.values()}
        self.polled = self.polled and self.polled + moved
        self._watch.clock_set(moved)

    def heard(self, event: Delivered) -> None:
        if event.id in self.unsettled and event.final and event.bolus_u is not None:
            del self.unsettled[event.id]

    def sound(self, level: Buzzer) -> None:
        self._buzzer = level
        self._wake()

    def objections(self, profile: Profile) -> list[str]:
        return self._link.objections(profile)

    def poll_soon(self) -> None:
        self._poll_due = True
        self._wake()

    async def settle(self, *, poll: bool = False) -> None:
        """Wait until every order has been answered, or the link is lost."""
        self._poll_due |= poll
        self._wake()
        await self._idle.wait()

    async def serve(self) -> None:
        """Work for as long as the link lives."""
        self._serving = self._poll_due = True
        self._sounding = None
        self._idle.clear()
        try:
            while True:
                await self._next_job()
        finally:
            self._serving = False
            self._watch.doubt()
            self._turn_back()
            self.doubt_all()
            self._idle.set()

    async def _next_job(self) -> None:
        link = self._link
        self._urgent.clear()
        if self._rate:
            await self._send_rate(*self._rate)
        elif self._boluses:
            await self._send_bolus()
        elif self._sounding != (level := self._buzzer):
            await within(link.deadlines.order_s, link.sound(level))
            self._sounding = level
        elif self._poll_due:
            self._poll_due = False
            status = await within(link.deadlines.order_s, link.status())
            self._watch.observe(status, outdated=self._rate is not None)
            if self._rate is None and (cancel := self._watch.overdue(status)):
                self._rate = cancel, self._desk.now()
            if not await self._reconcile():
                self._poll_due = True
        else:
            await self._rest()

    async def _rest(self) -> None:
        self._idle.set()
        self._work.clear()
        poll_s = min(BOLUS_POLL_S, self._link.poll_s) if self.unsettled else self._link.poll_s
        loop = asyncio.get_running_loop()
        if self._polls and (self._timer is None or self._timer.when() > loop.time() + poll_s):
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_later(poll_s, self._poll_now)
        await self._work.wait()

    def _poll_now(self) -> None:
        self._timer = None
        self.poll_soon()

    def _wake(self) -> None:
        if self._serving:
            self._idle.clear()
            self._work.set()

    async def _send_rate(self, order: RateOrder, decided: datetime) -> None:
        link, job = self._link, order
        waited_min = int((self._desk.now() - decided).total_seconds() // 60)
        if order.rate:  # a low rate that waited for the link still ends when it was meant to
            if waited_min >= order.rate.minutes:
                self._rate = None
                return
            order = RateOrder(order.id, Rate(order.rate.u_per_h, order.rate.minutes - waited_min))
        receipt = await within(link.deadlines.order_s, link.set_rate(order))
        if self._rate and self._rate[0] is job:
            self._rate = None
        status = await within(link.deadlines.order_s, link.status())
        outdated, late = self._rate is not None, waited_min > 0
        if not (outdated and late):
            self._watch.read_back(order, receipt, status, late=late)
        self._watch.observe(status, outdated=outdated)

    async def _send_bolus(self) -> None:
        overtaken = bool(self.unsettled) and not await self._reconcile()
        order = self._boluses.popleft()
        if overtaken:
            self._refuse(order, "a lower rate was ordered first")
        elif self.unsettled:
            self._refuse(order, "busy with an earlier bolus")
        elif self._desk.now() - order.t > BOLUS_FRESH:
            self._refuse(order, "the pump was too slow to take it")
        else:
            self.unsettled[order.id] = order
            receipt = await within(self._link.deadlines.order_s, self._link.give_bolus(order))
            if receipt.outcome is Outcome.REFUSED:
                self._refuse(order, receipt.cause)
            elif receipt.outcome is Outcome.UNCERTAIN:
                self.doubt_all()
                self._poll_due = True

    async def _reconcile(self) -> bool:
        """Read the history. False if that gave way to an order that lowers insulin."""
        deadlines, began = self._link.deadlines, self._desk.now()
        download = asyncio.create_task(self._link.reconcile(list(self.unsettled.values())))
        urgent = asyncio.create_task(self._urgent.wait())
        try:
            done, _ = await asyncio.wait(
                [download, urgent], timeout=deadlines.refresh_s, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            urgent.cancel()
            abandon(download)
        if done == {urgent}:
            await asyncio.wait([download], timeout=deadlines.close_s)
            if not download.done():
                raise LinkError("the history download would not stop")
            return False
        result_of(download)
        now = self._desk.now()
        self.polled = min(began, now)
        self.unsettled = {o.id: o for o in self.unsettled.values() if abs(now - o.t) < GIVE_UP}
        self._doubtful &= self.unsettled.keys()
        self._show_doubt()
        return True

    def _adds_nothing(self, rate: Rate | None) -> bool:
        return rate is None or rate.u_per_h <= self._desk.scheduled_u_per_h()

    def _turn_back(self) -> None:
        """With no link, only an order that adds no insulin may wait for it."""
        if self._rate and not self._adds_nothing(self._rate[0].rate):
            self._rate = None
        while self._boluses:
            self._refuse(self._boluses.popleft(), "the pump is unreachable")

    def _refuse(self, order: BolusOrder, cause: str) -> None:
        self._desk.emit(Delivered(self._desk.now(), order.id, bolus_u=0.0))
        self._watch.refused(f"A bolus of {order.bolus_u * self._desk.strength:g} U", cause)

    def doubt_all(self) -> None:
        """Raise the alert for each bolus that the pump has not answered for."""
        self._doubtful = set(self.unsettled)
        self._show_doubt()

    def _show_doubt(self) -> None:
        text = "A bolus may not have gone in. It counts in full until the pump tells."
        self._desk.alert("delivery_uncertain", text if self._doubtful else "")
