"""What a timeline shows, gathered from events and their decisions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from doseguard.decision import Decision, Reason
from doseguard.events import Command, Event, Glucose
from doseguard.flowpipe import Flowpipe
from doseguard.profile import Profile
from doseguard.units import MINUTE_S
from doseguard_host.importers.journal import DEFAULT_RATE_MINUTES, EventLog
from doseguard_host.report.episodes import Episodes

RIBBON_STEP = 5  # the ribbon shows the forecast for 30 minutes ahead


@dataclass
class Alert:
    code: str
    start_s: float
    end_s: float
    reason: Reason | None


class Rates:
    """Temporary rates as steps in time, NaN where none runs."""

    def __init__(self) -> None:
        self.time_s: list[float] = []
        self.u_per_h: list[float] = []

    def set(self, time_s: float, u_per_h: float | None, minutes: float | None) -> None:
        if u_per_h is None and minutes != 0:
            return
        while self.time_s and self.time_s[-1] >= time_s:
            del self.time_s[-1], self.u_per_h[-1]
        if u_per_h is not None and minutes != 0:
            self.time_s.append(time_s)
            self.u_per_h.append(u_per_h)
            time_s += (minutes or DEFAULT_RATE_MINUTES) * MINUTE_S
        self.time_s.append(time_s)
        self.u_per_h.append(math.nan)


class Timeline:
    """Add each event with its decision, in order, then pass this to `render_timeline`."""

    def __init__(self, profile: Profile, steps: Iterable[tuple[Event, Decision]] = ()) -> None:
        self.profile = profile
        self.log = EventLog()
        self.proposed_rates = Rates()
        self.shadow_rates = Rates()
        self.ribbon: list[tuple[float, float, float]] = []  # when it was made, low, high
        self.latest_forecast: tuple[float, float, Flowpipe] | None = None  # when, from where
        self.alerts: list[Alert] = []
        self._active: dict[str, Alert] = {}
        self._runs = Episodes()
        self.episodes = self._runs.all
        self.end_s = -math.inf
        self._count = 0
        for event, decision in steps:
            self.add(event, decision)

    def add(self, event: Event, decision: Decision) -> None:
        self._count += 1
        self.log.add(self._count, event, decision)
        time_s = decision.t.timestamp()
        self.end_s = max(self.end_s, time_s)
        proposal = event if isinstance(event, Command) else None
        if proposal:
            self.proposed_rates.set(time_s, proposal.basal_u_per_h, proposal.minutes)
        if would := decision.would:
            self.shadow_rates.set(time_s, would.basal_u_per_h, would.minutes)
        if (forecast := decision.forecast) and decision.glucose_mgdl is not None:
            self.latest_forecast = time_s, decision.glucose_mgdl, forecast
            if isinstance(event, Glucose) and event.at in (None, event.t):
                self.ribbon.append((time_s, forecast.low[RIBBON_STEP], forecast.high[RIBBON_STEP]))
        self._runs.add(event, decision)
        if decision.alerts or self._active:
            self._follow_alerts(time_s, decision)

    def _follow_alerts(self, time_s: float, decision: Decision) -> None:
        for alert in self._active.values():
            alert.end_s = max(alert.end_s, time_s)
        self._active = {c: alert for c, alert in self._active.items() if c in decision.alerts}
        for code in decision.alerts:
            if code not in self._active:
                self._active[code] = Alert(code, time_s, time_s, _reason_for(code, decision))
                self.alerts.append(self._active[code])


def _reason_for(code: str, decision: Decision) -> Reason | None:
    announced = [Reason(each.code, each.text) for each in decision.announce]
    reasons = (*decision.reasons, *(decision.would.reasons if decision.would else ()), *announced)
    return next((reason for reason in reasons if reason.code == code), None)
