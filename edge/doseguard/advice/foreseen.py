"""Alerts about what is coming, under the dose that goes out."""

import math
from collections.abc import Iterator

from doseguard.advice import owed_bolus
from doseguard.advice.explain import explain, lowest_point
from doseguard.advice.hazards import TOO_LITTLE, Hazards
from doseguard.advice.situation import Situation
from doseguard.decision import Alert, Reason, Urgency
from doseguard.dose import Dose
from doseguard.units import LOW_MGDL, glucose_text

URGENCY_OF_SEVERITY: dict[str, Urgency] = {
    "info": "notice",
    "warning": "warning",
    "critical": "urgent",
}
TREND_STEPS = 6  # without a model, the trend is carried on for half an hour
RESCUE_TO_MGDL = 90.0
SUSPENSION_HELPS_H = 1.5  # basal withheld later than this acts too late
LEAST_RESCUE_G = 5
MOST_RESCUE_G = 60  # at once; the next readings say if more is needed


def foreseen_alerts(
    dose: Dose, hazards: Hazards, coming_low: Reason | None, withholding: bool
) -> Iterator[Alert]:
    situation = hazards.situation
    glucose_mgdl = situation.sensor.glucose_mgdl
    is_low = glucose_mgdl is not None and glucose_mgdl < LOW_MGDL
    if coming_low:
        yield Alert(coming_low, "notice" if is_low else "warning")
    if (coming_low or is_low) and (rescue := _rescue(dose, situation)):
        yield Alert(rescue, "warning")
    if not (dose.bolus_u or withholding or coming_low) and owed_bolus.due_u(situation):
        yield Alert(owed_bolus.reminder(), "warning")
    # Too much insulin is answered by the dose. And while a low is feared, nobody should be told
    # that there is too little.
    responses = ("alert",) if withholding or coming_low or is_low else ("alert", TOO_LITTLE)
    violations = [each for response in responses for each in hazards.violations(dose, response)]
    severities = {each.code: each.severity for each in reversed(violations)}
    for reason in explain(violations, dose, hazards):
        yield Alert(reason, URGENCY_OF_SEVERITY[severities[reason.code]])


def low_ahead(dose: Dose, hazards: Hazards) -> Reason | None:
    sensor, units = hazards.situation.sensor, hazards.situation.profile.units
    flowpipe = hazards.flowpipe(dose)
    if flowpipe and hazards.outlook:
        if not hazards.outlook.warns_of_low(flowpipe):
            return None
        values = lowest_point(flowpipe)
    elif sensor.glucose_mgdl is not None and sensor.change_mgdl is not None:
        low_mgdl = sensor.glucose_mgdl + TREND_STEPS * sensor.change_mgdl
        if low_mgdl >= LOW_MGDL:
            return None
        values = {"low_mgdl": round(max(low_mgdl, 20)), "minutes": 5 * TREND_STEPS}
    else:
        return None
    low = glucose_text(values["low_mgdl"], units)
    text = f"Glucose may fall to {low} in {values['minutes']} min. Keep carbs at hand."
    return Reason("hypo_predicted", text, values)


def _rescue(dose: Dose, situation: Situation) -> Reason | None:
    """The carbohydrate needed where stopping insulin is not enough."""
    eventual, glucose_mgdl = situation.eventual, situation.sensor.glucose_mgdl
    if eventual is None or glucose_mgdl is None:
        return None
    withheld_mgdl = situation.isf_mgdl_per_u * situation.scheduled_u_per_h * SUSPENSION_HELPS_H
    lowest_mgdl = min(glucose_mgdl, eventual.under(dose.bolus_u) + withheld_mgdl)
    if lowest_mgdl >= LOW_MGDL:
        return None
    grams = (RESCUE_TO_MGDL - lowest_mgdl) / eventual.mgdl_per_g
    grams = min(math.ceil(grams / LEAST_RESCUE_G) * LEAST_RESCUE_G, MOST_RESCUE_G)
    text = f"Stopping insulin is not enough. Take about {grams} g of fast carbs, and enter them."
    return Reason("carbs_needed", text, {"g": grams})
