"""What `adaptive` does by default. It is only a proposal, and is judged like any other."""

from doseguard.decision import Reason
from doseguard.dosing.dose import OWN_RATE_MIN, Dose, Ruling, round_down
from doseguard.dosing.situation import Situation
from doseguard.units import glucose_text

BAND_MGDL = 20.0  # either side of the target, the proposal stands
BASAL_SHARE = 0.5  # of the missing insulin, given over the next half hour
MOST_TIMES_SCHEDULE = 3.0
BOLUS_ABOVE_MGDL = 250.0
BOLUS_SHARE = 0.1  # of what the top rate cannot give

_HOURS = OWN_RATE_MIN / 60


def steer(ruling: Ruling, situation: Situation, may_add: bool, may_bolus: bool) -> Ruling:
    """Bring eventual glucose into a band around the target."""
    dose, eventual = ruling.dose, situation.eventual
    if dose.u_per_h is None or eventual is None:
        return ruling
    # Acting on a rise that is only expected to go on causes lows after meals.
    end_mgdl = eventual.warily_under(dose.bolus_u, situation.explained_u) - eventual.rise_mgdl
    over_mgdl = end_mgdl - situation.target_mgdl - BAND_MGDL
    if may_add and over_mgdl > 0:
        dose = _raised(dose, over_mgdl / eventual.wary_mgdl_per_u, situation)
        dose = dose if may_bolus else dose.with_bolus(ruling.dose.bolus_u)
        code, change = "high_correction", "added"
    else:
        end_mgdl = eventual.under(dose.bolus_u) + eventual.planned_mgdl
        spare_u = (situation.target_mgdl - BAND_MGDL - end_mgdl) / eventual.mgdl_per_u
        if spare_u > 0:
            dose = dose.capped(max(situation.scheduled_u_per_h - spare_u / _HOURS, 0.0))
        code, change = "low_correction", "withheld"
    end = glucose_text(max(end_mgdl, 0), situation.profile.units)
    text = f"Glucose is heading for {end}, so insulin is {change}."
    return ruling.changed_to(dose, Reason(code, text, {"eventual_mgdl": round(end_mgdl)}))


def _raised(dose: Dose, missing_u: float, situation: Situation) -> Dose:
    limits, pump = situation.profile.limits, situation.profile.pump
    glucose_mgdl = situation.sensor.glucose_mgdl or 0.0
    if glucose_mgdl < situation.target_mgdl:
        return dose
    wanted_u_per_h = situation.scheduled_u_per_h + BASAL_SHARE * missing_u / _HOURS
    top_u_per_h = min(MOST_TIMES_SCHEDULE * situation.scheduled_u_per_h, limits.max_basal_u_per_h)
    u_per_h = round_down(min(wanted_u_per_h, top_u_per_h), pump.basal_step_u_per_h)
    if u_per_h > (dose.u_per_h or 0.0):
        dose = Dose(u_per_h, OWN_RATE_MIN, dose.bolus_u)
    beyond_u = (wanted_u_per_h - top_u_per_h) * _HOURS
    if dose.bolus_u == 0 and glucose_mgdl > BOLUS_ABOVE_MGDL and beyond_u > 0:
        bolus_u = min(BOLUS_SHARE * beyond_u, limits.max_bolus_u)
        dose = dose.with_bolus(round_down(bolus_u, pump.bolus_step_u))
    return dose
