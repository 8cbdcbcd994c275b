"""The basal rates that count. Until the pump confirms a change, the higher rate counts.

Each order replaces the one before it. An unconfirmed order therefore carries along every rate
that could still be running, and whether the schedule could be.
"""

from bisect import bisect_right
from dataclasses import astuple, dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from doseguard.flowpipe import Floats
from doseguard.history.timeline import Timeline
from doseguard.schedule import Schedule
from doseguard.units import DAY_S, HOUR_S, MINUTE_S

LONGEST_S = 2 * DAY_S

_START = attrgetter("start_s")


@dataclass(slots=True)
class Order:
    """A temporary rate. One that ends as it starts is a cancel."""

    start_s: float
    end_s: float
    u_per_h: float
    confirmed: bool
    id: str | None = None
    pump_id: str | None = None
    #: [end, rate] of each temporary rate that may be running once this order is given.
    possible: list[list[float]] = field(default_factory=list)
    schedule_possible_s: float = 0.0
    #: [start, end, U/h above the schedule] that count if no other order follows.
    pieces: list[list[float]] = field(default_factory=list)


class Rates:
    def __init__(self, timeline: Timeline, schedule: Schedule) -> None:
        self._timeline = timeline
        self._schedule = schedule
        self.orders: list[Order] = []
        self._closed: list[list[list[float]]] = []  # each order's pieces, cut where the next starts
        self._table: Floats | None = None

    def table(self) -> Floats:
        """Rows of start, end and U/h above the schedule, oldest first. It reaches past now."""
        if self._table is None:
            for index in range(len(self._closed), len(self.orders) - 1):
                cut_s = self.orders[index + 1].start_s
                pieces = self.orders[index].pieces
                self._closed.append([[a, min(b, cut_s), net] for a, b, net in pieces if a < cut_s])
            numbers = [number for pieces in self._closed for piece in pieces for number in piece]
            if self.orders:
                numbers += [number for piece in self.orders[-1].pieces for number in piece]
            self._table = np.array(numbers, float).reshape(-1, 3)
        return self._table

    def running(self) -> Order | None:
        """The temporary rate that was last asked for or reported, unless it has ended."""
        if self.orders and self.orders[-1].end_s > self._timeline.now_s:
            return self.orders[-1]
        return None

    def zero_for_s(self) -> float:
        """How long the rate has been meant to be zero, over any breaks of under a minute."""
        since_s = until_s = self._timeline.now_s
        for order in reversed(self.orders):
            if order.u_per_h == 0 and min(order.end_s, until_s) >= since_s - MINUTE_S:
                since_s = order.start_s if order.end_s > order.start_s else since_s
            elif order.start_s < since_s - MINUTE_S or order is self.orders[-1]:
                break
            until_s = order.start_s
        return self._timeline.now_s - since_s

    def add(self, order: Order) -> None:
        order.end_s = min(order.end_s, order.start_s + LONGEST_S)
        index = bisect_right(self.orders, order.start_s, key=_START)
        self.orders.insert(index, order)
        self._rebuild(index)

    def find(self, command_id: str | None, pump_id: str | None) -> Order | None:
        for order in reversed(self.orders):
            if order.pump_id == pump_id is not None:
                return order
            if order.id == command_id is not None and None in (pump_id, order.pump_id):
                return order
        return None

    def replace(self, old: Order, new: Order) -> None:
        index = next(i for i in range(len(self.orders) - 1, -1, -1) if self.orders[i] is old)
        if new.start_s == old.start_s:  # it keeps its place among orders of the same moment
            new.end_s = min(new.end_s, new.start_s + LONGEST_S)
            self.orders[index] = new
            self._rebuild(index)
        else:
            del self.orders[index]
            self._rebuild(index)
            self.add(new)

    def excess_ahead_u(self, u_per_h: float | None, seconds: float) -> float:
        """The insulin above the schedule that may yet go in, if this rate, or none, is sent now."""
        now_s = self._timeline.now_s
        last = self.orders[-1] if self.orders else None
        if u_per_h is not None:
            last = self._worked_out(Order(now_s, now_s + seconds, u_per_h, False), last)
        pieces = last.pieces if last else []
        return sum(max(net, 0) * max(b - max(a, now_s), 0) for a, b, net in pieces) / HOUR_S

    def _rebuild(self, index: int) -> None:
        for later in range(index, len(self.orders)):
            self._worked_out(self.orders[later], self.orders[later - 1] if later else None)
        del self._closed[max(index - 1, 0) :]
        self._table = None

    def _worked_out(self, order: Order, before: Order | None) -> Order:
        possible = [[order.end_s, order.u_per_h]]
        order.schedule_possible_s = order.end_s
        if not order.confirmed:
            possible += before.possible if before else []
            earlier_s = before.schedule_possible_s if before else order.start_s
            order.schedule_possible_s = max(order.start_s, min(order.end_s, earlier_s))
        order.possible, order.pieces = [], []
        from_s = order.start_s
        for end_s, u_per_h in sorted(possible, key=lambda each: (-each[1], -each[0])):
            if end_s > from_s:  # otherwise a higher rate outlasts it
                order.possible.append([end_s, u_per_h])
                order.pieces += self._pieces(from_s, end_s, u_per_h, order.schedule_possible_s)
                from_s = end_s
        return order

    def _pieces(
        self, start_s: float, end_s: float, u_per_h: float, schedule_possible_s: float
    ) -> list[list[float]]:
        pieces = []
        for from_s, to_s, scheduled in self._timeline.spans(self._schedule, start_s, end_s):
            until_s = to_s if u_per_h > scheduled else min(to_s, schedule_possible_s)
            if until_s > from_s and u_per_h != scheduled:
                pieces.append([from_s, until_s, u_per_h - scheduled])
        return pieces

    def move(self, up_to_s: float, by_s: float) -> None:
        for order in self.orders:
            if order.start_s <= up_to_s:
                order.start_s += by_s
                order.end_s += by_s
        self.orders.sort(key=_START)
        self._rebuild(0)

    def forget_before(self, time_s: float) -> None:
        old = max(bisect_right(self.orders, time_s, key=_START) - 1, 0)
        del self.orders[:old], self._closed[:old]
        self._table = None

    def state(self) -> list[Any]:
        return [astuple(order) for order in self.orders]

    def restore(self, state: list[Any]) -> None:
        self.orders = [Order(*row) for row in state]
        self._closed, self._table = [], None
