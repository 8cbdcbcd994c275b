"""Alerts about how things stand now."""

from collections.abc import Iterator

from doseguard.alerts import wording
from doseguard.alerts.episodes import Alert
from doseguard.decision import Reason
from doseguard.dosing.sensitivity import Sensitivity
from doseguard.history import History
from doseguard.history.meals import PLAN_GRACE_S
from doseguard.history.readings import CEILING_MGDL
from doseguard.history.sensor import Sensor
from doseguard.units import (
    HIGH_MGDL,
    HOUR_S,
    LOW_MGDL,
    MINUTE_S,
    URGENT_LOW_MGDL,
    VERY_HIGH_MGDL,
    glucose_text,
)

LONG_SUSPENSION_S = 2 * HOUR_S
MEAL_OVERDUE_S = 10 * MINUTE_S
SETTINGS_EVIDENCE_S = 18 * HOUR_S
SETTINGS_STRONGER = 1.2
SETTINGS_WEAKER = 0.6  # further off, as meals that nobody entered look the same
SETTINGS_CLEARED_BY = 0.1  # each meal sways the estimate, and must not start a new episode


def glucose_alerts(sensor: Sensor, low_feared: bool, now_s: float, units: str) -> Iterator[Alert]:
    newest = sensor.newest
    if newest and newest.mgdl < LOW_MGDL and (low_feared or not sensor.stale):
        urgent = newest.mgdl < URGENT_LOW_MGDL or sensor.stale
        yield Alert(wording.low(sensor, units), "urgent" if urgent else "warning")
    elif low_feared:
        yield Alert(wording.low_feared(), "warning")
    if newest and newest.mgdl > HIGH_MGDL and not sensor.stale:
        yield _high(newest.mgdl, units)
    if sensor.stale:
        yield Alert(wording.stale(sensor, now_s), "warning" if newest else "notice")
    if sensor.suspicion:
        lasting = sensor.suspicion in ("stuck", "noisy")
        yield Alert(wording.suspect(sensor), "warning" if lasting else "notice")


def insulin_alerts(history: History) -> Iterator[Alert]:
    now_s = history.timeline.now_s
    if history.insulin.stopped_s is not None:
        yield Alert(wording.pump_stopped(), "notice")
    without_s = history.insulin.rates.zero_for_s()
    if without_s > LONG_SUSPENSION_S and history.settings()[0] > 0:
        minutes = int(without_s / MINUTE_S)
        text = f"There has been no basal insulin for {minutes} min. Check glucose and ketones."
        yield Alert(Reason("long_suspension", text, {"minutes": minutes}), "warning")
    for plan in history.meals.plans:
        overdue = MEAL_OVERDUE_S <= now_s - plan.time_s <= PLAN_GRACE_S + HOUR_S
        if plan.bolus_id and overdue and not history.meals.is_eaten(plan):
            text = f"Insulin went in for a planned {plan.g:g} g. Eat it now, and enter it."
            yield Alert(Reason("meal_missed", text, {"meal": plan.id, "g": plan.g}), "urgent")


def settings_look_wrong(sensitivity: Sensitivity, looked_wrong: bool) -> bool:
    margin = SETTINGS_CLEARED_BY if looked_wrong else 0.0
    plausible = SETTINGS_WEAKER + margin < sensitivity.estimate < SETTINGS_STRONGER - margin
    return sensitivity.evidence_s >= SETTINGS_EVIDENCE_S and not plausible


def settings_alert(estimate: float) -> Alert:
    if estimate > 1:
        text = f"Insulin seems {estimate - 1:.0%} stronger than the settings say. Review them."
    else:
        text = "Insulin seems much weaker than the settings say. Review them, and enter all meals."
    return Alert(Reason("settings_suspect", text, {"sensitivity": round(estimate, 1)}), "notice")


def _high(mgdl: float, units: str) -> Alert:
    above_range = mgdl >= CEILING_MGDL
    level = "above the sensor's range" if above_range else glucose_text(mgdl, units)
    advice = " If it stays there, check ketones and the infusion set." * (mgdl > VERY_HIGH_MGDL)
    values = {"glucose_mgdl": round(mgdl), "above_range": above_range}
    reason = Reason("hyper", f"Glucose is {level}.{advice}", values)
    return Alert(reason, "warning" if mgdl > VERY_HIGH_MGDL else "notice")
