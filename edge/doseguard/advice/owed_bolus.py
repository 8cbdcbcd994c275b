"""A meal whose bolus was refused in a low still needs its insulin once the low is over."""

from doseguard.advice.situation import Situation
from doseguard.decision import Reason, Verdict
from doseguard.dose import round_down
from doseguard.units import HIGH_MGDL

RECOVERED_MGDL = 90.0


def due_u(situation: Situation) -> float:
    """What is owed, as far as it keeps glucose above its target, once glucose is heading high."""
    sensor, eventual = situation.sensor, situation.eventual
    recovered = (sensor.glucose_mgdl or 0.0) >= RECOVERED_MGDL and (sensor.change_mgdl or 0.0) > 0
    if eventual is None or not recovered or eventual.wary_mgdl <= HIGH_MGDL:
        return 0.0
    room_u = (eventual.wary_mgdl - situation.target_mgdl) / eventual.wary_mgdl_per_u
    units = min(situation.owed_u, room_u, situation.profile.limits.max_bolus_u)
    return round_down(max(units, 0.0), situation.profile.pump.bolus_step_u)


def give_owed(verdict: Verdict, units: float) -> Verdict:
    text = "The low is over, so the meal's bolus that was refused goes in now."
    return verdict.changed_to(verdict.dose.with_bolus(units), Reason("owed_bolus", text))


def reminder() -> Reason:
    text = "The low is over, and the meal's bolus was refused. Consider asking for it again."
    return Reason("meal_uncovered", text)
