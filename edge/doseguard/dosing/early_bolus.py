"""Moving a meal's bolus ahead of the meal, in `adaptive` and with the wearer's consent."""

from doseguard.decision import Reason
from doseguard.dosing.dose import Dose, Ruling, round_down
from doseguard.dosing.hazards import Hazards
from doseguard.dosing.situation import Situation
from doseguard.history import History
from doseguard.history.meals import LATE_S, Plan
from doseguard.units import LOW_MGDL, MINUTE_S, STEP_S

CODE = "early_bolus"
DEDUCTED_CODE = "early_bolus_deducted"
MEAL_ACTS_AFTER_S = 10 * MINUTE_S


def due_plan(history: History) -> Plan | None:
    """A plan that is still ahead, and has had no bolus."""
    now_s = history.timeline.now_s
    plans = history.meals.open_plans(now_s)
    return next((plan for plan in plans if plan.bolus_id is None and plan.time_s > now_s), None)


def give_early(ruling: Ruling, plan: Plan, situation: Situation) -> Ruling:
    meal_u = min(plan.g / situation.carb_ratio_g_per_u, situation.explained_u)
    bolus_u = min(meal_u, situation.profile.limits.max_bolus_u)
    minutes = round((plan.time_s - situation.now_s) / MINUTE_S)
    text = f"The bolus for the planned {plan.g:g} g is given now. Eat within {minutes} min."
    reason = Reason(CODE, text, {"meal": plan.id, "g": plan.g, "minutes": minutes})
    step_u = situation.profile.pump.bolus_step_u
    return ruling.changed_to(ruling.dose.with_bolus(round_down(bolus_u, step_u)), reason)


def is_too_early(dose: Dose, plan: Plan, hazards: Hazards) -> bool:
    """Whether the bolus could cause a low before the meal acts. Nearer to the meal, it may not."""
    flowpipe = hazards.flowpipe(dose)
    steps = round((plan.time_s + MEAL_ACTS_AFTER_S - hazards.situation.now_s) / STEP_S)
    return flowpipe is None or bool(flowpipe.low[:steps].min() <= LOW_MGDL)


def deduct_early(ruling: Ruling, history: History) -> Ruling:
    """The controller does not know of the early bolus, so its own would be a second one."""
    for plan in history.meals.plans:
        given = history.insulin.boluses.find(plan.bolus_id, None)
        if given and history.timeline.now_s <= plan.time_s + LATE_S:
            deducted_u = min(max(given.units - plan.deducted_u, 0.0), ruling.dose.bolus_u)
            text = f"{deducted_u:.2f} U of this bolus went in ahead of the meal."
            reason = Reason(DEDUCTED_CODE, text, {"meal": plan.id, "deducted_u": deducted_u})
            dose = ruling.dose.with_bolus(round(ruling.dose.bolus_u - deducted_u, 6))
            ruling = ruling.changed_to(dose, reason) if deducted_u else ruling
    return ruling


def record(reasons: tuple[Reason, ...], sent_id: str, bolus_u: float, history: History) -> None:
    """Note on the plans what a decision gave early, or deducted."""
    plans = {plan.id: plan for plan in history.meals.plans}
    for reason in reasons:
        plan = plans.get(reason.values.get("meal", ""))
        if plan and reason.code == CODE and bolus_u > 0:
            plan.bolus_id = sent_id
        elif plan and reason.code == DEDUCTED_CODE:
            plan.deducted_u += reason.values["deducted_u"]
