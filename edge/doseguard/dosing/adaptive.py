"""What `adaptive` adds by default. All of it is only a proposal, and is judged like any other."""

from doseguard.decision import Reason
from doseguard.dosing.dose import OWN_RATE_MIN, Dose, Ruling, round_down
from doseguard.dosing.hazards import Hazards
from doseguard.units import HIGH_MGDL, glucose_text

BAND_MGDL = 20.0  # nothing is added for less than this above the target
BASAL_SHARE = 1.0  # of the missing insulin, given over the next half hour
BOLUS_SHARE = 0.3  # of what the rate cannot give


def correct_high(ruling: Ruling, hazards: Hazards, may_bolus: bool) -> Ruling:
    """Make up the insulin that is missing for glucose to end at its target."""
    situation, dose = hazards.situation, ruling.dose
    glucose_mgdl, eventual = situation.sensor.glucose_mgdl, situation.eventual
    if dose.u_per_h is None or eventual is None or glucose_mgdl is None:
        return ruling
    end_mgdl = eventual.under(dose.bolus_u)
    missing_u = (end_mgdl - situation.target_mgdl - BAND_MGDL) / eventual.mgdl_per_u
    if missing_u <= 0 or glucose_mgdl < situation.target_mgdl:
        return ruling
    limits, pump = situation.profile.limits, situation.profile.pump
    hours = OWN_RATE_MIN / 60
    wanted_u_per_h = situation.scheduled_u_per_h + BASAL_SHARE * missing_u / hours
    u_per_h = round_down(min(wanted_u_per_h, limits.max_basal_u_per_h), pump.basal_step_u_per_h)
    if u_per_h > dose.u_per_h:
        dose = Dose(u_per_h, OWN_RATE_MIN, dose.bolus_u)
    if may_bolus and dose.bolus_u == 0 and glucose_mgdl > HIGH_MGDL:
        beyond_u = (wanted_u_per_h - max(dose.u_per_h or 0.0, limits.max_basal_u_per_h)) * hours
        bolus_u = min(max(BOLUS_SHARE * beyond_u, 0.0), limits.max_bolus_u)
        dose = dose.with_bolus(round_down(bolus_u, pump.bolus_step_u))
    end = glucose_text(end_mgdl, situation.profile.units)
    text = f"Glucose is heading for {end}, so insulin is added."
    values = {"eventual_mgdl": round(end_mgdl), "missing_u": round(missing_u, 2)}
    return ruling.changed_to(dose, Reason("high_correction", text, values))
