"""One person's figures. The command and the host both get them here."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from doseguard.basics.units import DAY_S, HOUR_S, STEP_S
from doseguard.recording import Clock, Series
from doseguard.session.survey import Watch
from doseguard_host.account import Account
from doseguard_host.account.log import Logged, log_of
from doseguard_host.consensus import Period, consensus, elapsed_s
from doseguard_host.metrics import READING_GAP_S, hazards, onsets
from doseguard_host.study.plan import WHOLE, Plan

Row = dict[str, Any]


@dataclass
class Person:
    name: str
    #: The row of all their days, and then one for each period.
    rows: list[Row]
    #: With each entry, its time on the person's clock.
    log: list[tuple[str, Logged]] = field(default_factory=list)
    #: What their files left out or left open.
    remarks: list[str] = field(default_factory=list)


def person_of(name: str, account: Account, zone: str | Clock, plan: Plan, now_s: float) -> Person:
    """`zone` is the person's, or else their file's own clock."""
    moments_s = account.readings.time_s if account.readings else account.moments_s()
    # Harm may well be written down after the sensor has come off.
    moments_s = np.union1d(moments_s, [time_s for time_s, _ in account.adverse_events])
    if not len(moments_s):
        moments_s = np.array([now_s])
    reach_s = moments_s[0] - 366 * DAY_S, moments_s[-1] + 366 * DAY_S  # a period may outlast them
    clock = Clock.of_zone(zone, *reach_s) if isinstance(zone, str) else zone
    whole = plan.dates.closed_by(Period.around(moments_s, clock))
    account = account.between(*whole.edges_s(clock))
    rows = [
        {"name": name, "period": label, "first": str(period.first), "last": str(period.last)}
        | _figures(account, clock, period, now_s)
        for label, period in [(WHOLE, whole), *plan.periods(whole)]
    ]
    log = log_of(account if plan.with_log else Account(adverse_events=account.adverse_events))
    times = clock.texts([entry.start_s for entry in log], clock.zoned)
    return Person(name, rows, list(zip(times, log, strict=True)))


def _figures(account: Account, clock: Clock, period: Period, now_s: float) -> Row:
    start_s, end_s = period.edges_s(clock)
    part = account.between(start_s, end_s)
    totals = part.totals()
    has_insulin = totals.basal_u is not None or totals.bolus_u > 0
    figures = consensus(part.readings, clock, period, now_s) | {
        "insulin_u_per_day": totals.daily_insulin_u,
        "basal_u": totals.basal_u,
        "bolus_u": totals.bolus_u if has_insulin else None,
        "assumed_u": totals.basal_assumed_u + totals.bolus_assumed_u if has_insulin else None,
        "carbs_g": totals.carbs_g or None,
    }
    if part.readings:
        figures |= _hazards(part.readings, totals.sensor_h * HOUR_S / DAY_S)
    # With no guard, there is no count of alerts, and so no zero either.
    if account.begun or account.adverse_events or np.isfinite(account.watch.values).any():
        figures |= _of_the_guard(part, elapsed_s(start_s, end_s, now_s))
    return figures


def _hazards(readings: Series, days: float) -> Row:
    """As a trial counts them, on each unbroken stretch of readings at five-minute steps."""
    counts = np.zeros(2)
    breaks = np.flatnonzero(np.diff(readings.time_s) > READING_GAP_S) + 1
    for time_s in np.split(readings.time_s, breaks):
        steps_s = np.arange(time_s[0], time_s[-1] + 1, STEP_S)
        mgdl = np.interp(steps_s, readings.time_s, readings.values)
        counts += [len(onsets(flags)) for flags in hazards(mgdl)]
    low, high = (counts / days).tolist()
    lowest_mgdl = float(readings.values.min())
    return {"low_hazards_per_day": low, "high_hazards_per_day": high, "lowest_mgdl": lowest_mgdl}


def _of_the_guard(account: Account, span_s: float) -> Row:
    watch = account.watch
    lasts_s = np.diff(watch.time_s, append=watch.time_s[-1:])
    watched_s = {state: float(lasts_s[watch.values == state].sum()) for state in Watch}
    days_running = sum(watched_s.values()) / DAY_S
    made = Counter(each.action for each in account.interventions if each.acted)
    counts = {
        "alerts": len(account.alerts),
        "interventions": made.total(),
        "would_intervene": len(account.interventions) - made.total(),
    }
    return {
        **{f"{k.name.lower()}_percent": min(100 * s / span_s, 100.0) for k, s in watched_s.items()},
        **counts,
        **{f"{k}_per_day": n / days_running if days_running else None for k, n in counts.items()},
        "adverse_events": len(account.adverse_events),
        "alerts_by_code": dict(Counter(alert.reason.code for alert in account.alerts)),
        "interventions_by_action": dict(made),
    }
