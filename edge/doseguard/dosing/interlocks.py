"""What no model, policy or host can switch off: the low-glucose suspension, and no extra insulin
on evidence that cannot be trusted."""

import math

from doseguard.alerts import wording
from doseguard.decision import Reason
from doseguard.dosing.dose import OWN_RATE_MIN, Dose, Ruling, round_down
from doseguard.dosing.situation import Situation


def interlock(ruling: Ruling, situation: Situation) -> Ruling:
    for reason, u_per_h, bolus_u in _ceilings(situation):
        # The schedule itself, given as a cancel, is never above the schedule.
        is_schedule = ruling.dose.minutes == 0 and u_per_h > 0
        dose = ruling.dose.capped(math.inf if is_schedule else u_per_h, bolus_u)
        if dose.u_per_h == u_per_h == 0 < situation.scheduled_u_per_h:
            dose = dose._replace(minutes=max(dose.minutes, OWN_RATE_MIN))  # it must not lapse
        ruling = ruling.changed_to(dose, reason)
    return ruling


def forbids(running: Dose, situation: Situation) -> bool:
    """Whether the running rate may not be left as it is."""
    return interlock(Ruling(running), situation).dose.u_per_h != running.u_per_h


def may_add(situation: Situation) -> bool:
    """Whether the evidence is good enough for the guard to add insulin of its own."""
    doubted = situation.no_extra or situation.no_bolus or is_low(situation)
    return situation.sensor.settled and not doubted


def is_low(situation: Situation) -> bool:
    """Whether the newest reading is low, and still counts."""
    newest = situation.sensor.newest
    counts = not situation.sensor.stale or situation.low_feared
    return bool(newest and counts and newest.mgdl < situation.profile.limits.suspend_below_mgdl)


def _ceilings(situation: Situation) -> list[tuple[Reason, float, float]]:
    """Each cause in force, with the most that it leaves of the rate and of the bolus."""
    sensor, profile = situation.sensor, situation.profile
    schedule_u_per_h = situation.least_scheduled_u_per_h
    meal_u = round_down(situation.explained_u, profile.pump.bolus_step_u)
    ceilings = []
    if is_low(situation):
        ceilings.append((wording.low(sensor, profile.units), 0.0, 0.0))
    elif situation.low_feared:
        ceilings.append((wording.low_feared(), 0.0, meal_u))
    if sensor.stale:
        ceilings.append((wording.stale(sensor, situation.now_s), schedule_u_per_h, meal_u))
    if sensor.suspicion:
        ceilings.append((wording.suspect(sensor), schedule_u_per_h, meal_u))
    ceilings += [(reason, schedule_u_per_h, meal_u) for reason in situation.no_extra]
    ceilings += [(reason, schedule_u_per_h, 0.0) for reason in situation.no_bolus]
    return ceilings
