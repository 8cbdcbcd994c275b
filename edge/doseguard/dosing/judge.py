"""The stages that every dose goes through, and the word for what came of it."""

from dataclasses import dataclass

from doseguard.decision import Action
from doseguard.dosing import (
    adaptive,
    early_bolus,
    interlocks,
    limits,
    mitigation,
    owed_bolus,
    stlu_adaptive,
)
from doseguard.dosing.dose import Dose, Ruling
from doseguard.dosing.hazards import TOO_MUCH, Hazards
from doseguard.dosing.least_change import least_change
from doseguard.history import History


@dataclass(frozen=True, slots=True)
class Judged:
    ruling: Ruling
    action: Action
    latch: str | None


def judge(
    proposed: Dose, hazards: Hazards, history: History, latch: str | None, own_bolus: bool
) -> Judged:
    """Only the strategy can add insulin. Each stage after it can only take some away.

    `own_bolus` lets `adaptive` give a bolus that nobody proposed.
    """
    situation = hazards.situation
    profile = situation.profile
    may_add = profile.mode == "adaptive" and interlocks.may_add(situation)
    # Before the deduction, which must not turn a mistaken bolus into a plausible one.
    ruling = limits.refuse_mistakes(Ruling(proposed), profile.limits)
    ruling = early_bolus.deduct_early(ruling, history)
    if profile.dosing.strategy == "mitigation":
        latch = mitigation.next_latch(latch, ruling.dose, hazards)
        ruling = mitigation.mitigate(ruling, latch, hazards, may_add)
    else:
        ruling = _adapt(ruling, hazards, history, may_add, own_bolus)
    ruling = interlocks.interlock(ruling, situation)
    ruling = least_change(ruling, hazards)
    ruling = limits.within_limits(ruling, situation, history)
    dose = limits.on_pump_steps(ruling.dose, proposed, profile.pump)
    untouched = limits.on_pump_steps(proposed, proposed, profile.pump)
    if dose == untouched:
        return Judged(Ruling(dose), "pass", latch)
    return Judged(Ruling(dose, ruling.reasons), _action(untouched, dose), latch)


def _adapt(
    ruling: Ruling, hazards: Hazards, history: History, may_add: bool, own_bolus: bool
) -> Ruling:
    situation = hazards.situation
    as_paper = situation.profile.dosing.strategy == "stlu_adaptive"
    if situation.profile.mode != "adaptive" and not as_paper:
        return ruling
    # The monitor that fears a low wins: nothing is added to a dose that is already too much.
    may_add = may_add and not hazards.violations(ruling.dose, TOO_MUCH)
    plan = early_bolus.due_plan(history) if may_add and own_bolus else None
    margins_mgdl = stlu_adaptive.margins_mgdl(ruling.dose, hazards) if plan else None
    if plan and margins_mgdl and margins_mgdl[0] > 0:
        early = early_bolus.give_early(ruling, plan, situation)
        if as_paper or not early_bolus.is_too_early(early.dose, plan, hazards):
            return early
    if as_paper:
        return stlu_adaptive.adapt_basal(ruling, hazards, may_add)
    if may_add and own_bolus and (units := owed_bolus.due_u(situation)):
        return owed_bolus.give_owed(ruling, units)
    return adaptive.steer(ruling, situation, may_add, own_bolus)


def _action(proposed: Dose, dose: Dose) -> Action:
    """Where the rate and the bolus fare differently, the word is for the graver change."""
    if dose.u_per_h == 0 and (proposed.u_per_h != 0 or dose.minutes > proposed.minutes):
        return "suspend"
    if proposed.bolus_u > 0 == dose.bolus_u:
        return "refuse"
    if dose.bolus_u > proposed.bolus_u or (dose.u_per_h or 0.0) > (proposed.u_per_h or 0.0):
        return "raise"
    return "reduce"
