"""What `adaptive` does by default. It is only a proposal, and is judged like any other."""

from doseguard.advice.situation import Situation
from doseguard.decision import Reason, Verdict
from doseguard.dose import OWN_RATE_MIN, Dose, round_down
from doseguard.units import glucose_text

BAND_MGDL = 20.0  # either side of the target, the proposal stands
# Of the insulin that is missing or spare, this much is made up in the next half hour. More
# oscillates where a unit does several times what the settings say.
BASAL_SHARE = 0.25
MOST_TIMES_SCHEDULE = 2.5
BOLUS_ABOVE_MGDL = 250.0
BOLUS_SHARE = 0.25  # of what the top rate cannot give

_HOURS = OWN_RATE_MIN / 60
_CHANGES = {
    "basal_restored": "no more basal is withheld",
    "high_correction": "insulin is added",
    "low_correction": "insulin is withheld",
}


def steer(verdict: Verdict, situation: Situation, may_add: bool, may_bolus: bool) -> Verdict:
    """Bring eventual glucose into a band around the target."""
    dose, eventual = verdict.dose, situation.eventual
    if dose.u_per_h is None or eventual is None:
        return verdict
    scheduled_u_per_h, target_mgdl = situation.scheduled_u_per_h, situation.target_mgdl
    # Acting on a rise that is only expected, or that a dosed meal explains, causes lows afterwards.
    doubtful_mgdl = eventual.rise_mgdl + eventual.early_carbs_mgdl
    least_mgdl = eventual.warily_under(dose.bolus_u, situation.explained_u) - doubtful_mgdl
    end_mgdl = eventual.under(dose.bolus_u) + eventual.planned_mgdl
    missing_u = (least_mgdl - target_mgdl - BAND_MGDL) / eventual.wary_mgdl_per_u
    spare_u = (target_mgdl - BAND_MGDL - end_mgdl) / eventual.wary_mgdl_per_u
    withheld = situation.iob_u < 0 and dose.u_per_h < scheduled_u_per_h
    if may_add and withheld and end_mgdl > target_mgdl:
        restored = Dose(scheduled_u_per_h, 0.0, dose.bolus_u)
        verdict = verdict.changed_to(restored, _reason("basal_restored", end_mgdl, situation))
    if may_add and missing_u > 0:
        raised = _raised(verdict.dose, missing_u, situation)
        raised = raised if may_bolus else raised.with_bolus(dose.bolus_u)
        return verdict.changed_to(raised, _reason("high_correction", least_mgdl, situation))
    if spare_u > 0:
        lowered = dose.capped(max(scheduled_u_per_h - BASAL_SHARE * spare_u / _HOURS, 0.0))
        return verdict.changed_to(lowered, _reason("low_correction", end_mgdl, situation))
    return verdict


def _reason(code: str, end_mgdl: float, situation: Situation) -> Reason:
    end = glucose_text(max(end_mgdl, 0), situation.profile.units)
    text = f"Glucose is heading for {end}, so {_CHANGES[code]}."
    return Reason(code, text, {"eventual_mgdl": round(end_mgdl)})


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
