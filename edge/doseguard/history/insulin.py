"""Insulin on board, and the totals that the limits count."""

from typing import Any

import numpy as np

from doseguard.events import Delivered
from doseguard.flowpipe import Floats
from doseguard.history.boluses import Bolus, Boluses
from doseguard.history.curves import insulin_curve
from doseguard.history.rates import LONGEST_S, Order, Rates
from doseguard.history.timeline import Timeline
from doseguard.profile import Therapy
from doseguard.units import HOUR_S, MINUTE_S

DEFAULT_RATE_MIN = 30.0


class Insulin:
    def __init__(self, timeline: Timeline, therapy: Therapy) -> None:
        self._timeline = timeline
        self.curve = insulin_curve(therapy.insulin_peak_min, therapy.insulin_duration_min)
        self.boluses = Boluses()
        self.rates = Rates(timeline, therapy.basal_u_per_h)
        #: When the wearer stopped the pump, if it is stopped.
        self.stopped_s: float | None = None
        self._pump_state_s: float | None = None

    def sent(
        self, sent_id: str, u_per_h: float | None, minutes: float | None, bolus_u: float
    ) -> None:
        now_s = self._timeline.now_s
        if bolus_u > 0:
            self.boluses.add(Bolus(now_s, bolus_u, sent_id, sent=True))
        if self.stopped_s is None and (u_per_h is not None or minutes == 0):
            seconds = (DEFAULT_RATE_MIN if minutes is None else minutes) * MINUTE_S
            self.rates.add(Order(now_s, now_s + seconds, u_per_h or 0.0, False, sent_id))

    def report(self, word: Delivered, time_s: float) -> None:
        if word.bolus_u is not None:
            self.boluses.report(word, word.bolus_u, time_s)
        if word.basal_u_per_h is not None or word.minutes == 0:
            self._report_rate(word, time_s)

    def _report_rate(self, word: Delivered, time_s: float) -> None:
        known = self.rates.find(word.id, word.pump_id)
        start_s = known.start_s if known and word.at is None else time_s
        if self.stopped_s is not None and start_s >= self.stopped_s:
            return
        if word.minutes is not None:
            seconds = word.minutes * MINUTE_S
        else:
            seconds = known.end_s - known.start_s if known else DEFAULT_RATE_MIN * MINUTE_S
        order = Order(
            start_s, start_s + seconds, word.basal_u_per_h or 0.0, True, word.id, word.pump_id
        )
        if not word.final:  # it cannot lower what counts, so it joins the possibilities
            order.confirmed = False
            self.rates.add(order)
        elif known:
            order.id, order.pump_id = known.id or word.id, known.pump_id or word.pump_id
            self.rates.replace(known, order)
        else:
            self.rates.add(order)

    def pump_state(self, stopped: bool, time_s: float) -> None:
        superseded = self._pump_state_s is not None and time_s < self._pump_state_s
        if superseded:
            return
        self._pump_state_s = time_s
        if stopped == (self.stopped_s is not None):
            return
        self.stopped_s = time_s if stopped else None
        self.rates.add(Order(time_s, time_s + (LONGEST_S if stopped else 0.0), 0.0, True))

    def on_board_u(self, time_s: float) -> float:
        """Net of the schedule, so withheld basal lowers it. It counts no dose after `time_s`."""
        times_s, units = self.boluses.arrays()
        left = self.curve.remaining((time_s - times_s) / MINUTE_S) * (times_s <= time_s)
        table = self.rates.table()
        return float(units @ left) + self._basal_left_u(table[:, :2], table[:, 2], time_s)

    def counted_on_board_u(self) -> float:
        """What the limit counts. Withheld basal earns no room, and a silence ages nothing."""
        times_s, units = self.boluses.arrays()
        table = self.rates.table()
        excess = np.maximum(table[:, 2], 0.0)
        total_u, from_s = 0.0, -np.inf
        for until_s in [*(start_s for start_s, _ in self._timeline.doubts), self._timeline.now_s]:
            within = (times_s > from_s) & (times_s <= until_s)
            total_u += float((units * within) @ self.curve.remaining((until_s - times_s) / 60))
            total_u += self._basal_left_u(np.maximum(table[:, :2], from_s), excess, until_s)
            from_s = until_s
        return total_u

    def counted_last_hour_u(self) -> float:
        """Boluses and basal above the schedule, in an hour that a silence does not use up."""
        doubts = self._timeline.doubts
        from_s = (doubts[0][0] if doubts else self._timeline.now_s) - HOUR_S
        times_s, units = self.boluses.arrays()
        return float(units @ (times_s >= from_s)) + self.excess_basal_u(from_s)

    def excess_basal_u(self, from_s: float) -> float:
        table = self.rates.table()
        spans_s = np.minimum(np.maximum(table[:, :2], from_s), self._timeline.now_s)
        return float((spans_s[:, 1] - spans_s[:, 0]) @ np.maximum(table[:, 2], 0.0)) / HOUR_S

    def totals_u(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Running totals of boluses and of net basal at these times, from an arbitrary zero."""
        bolus_times_s, units = self.boluses.arrays()
        running_u = np.concatenate([[0.0], np.cumsum(units)])
        bolus_u = running_u[np.searchsorted(bolus_times_s, times_s, side="right")]
        table = self.rates.table()
        if not len(table):
            return bolus_u, np.zeros(len(times_s))
        amounts_u = (table[:, 1] - table[:, 0]) * table[:, 2] / HOUR_S
        edges_u = np.repeat(np.cumsum(amounts_u), 2)
        edges_u[::2] -= amounts_u
        return bolus_u, np.interp(times_s, table[:, :2].ravel(), edges_u)

    def _basal_left_u(self, spans_s: Floats, u_per_h: Floats, time_s: float) -> float:
        area_min = self.curve.remaining_area_min((time_s - spans_s) / MINUTE_S)
        return float((area_min[:, 0] - area_min[:, 1]) @ u_per_h) / 60

    def state(self) -> list[Any]:
        return [self.boluses.state(), self.rates.state(), self.stopped_s, self._pump_state_s]

    def restore(self, state: list[Any]) -> None:
        boluses, rates, self.stopped_s, self._pump_state_s = state
        self.boluses.restore(boluses)
        self.rates.restore(rates)
