"""Hazard mitigation: Algorithm 1 of Zhou et al., DSN 2021.

A violated context rule sets a latch. While it is set, too much insulin (H1) is answered with none,
and too little (H2) with the top rate, which only `adaptive` may send.
"""

from doseguard.decision import Reason
from doseguard.dosing.dose import OWN_RATE_MIN, Dose, Ruling
from doseguard.dosing.hazards import ACTIONS, TOO_LITTLE, TOO_MUCH, Hazards
from doseguard.dosing.meal_bolus import explained_with_margin_u

STEADY_MGDL = 0.3  # per step; exact zeros never occur


def next_latch(latch: str | None, dose: Dose, hazards: Hazards) -> str | None:
    """It clears once none of its hazard's rules fires and glucose has stopped going that way."""
    fired = {each.response for each in hazards.violations(dose) if each.reads & ACTIONS}
    change_mgdl = hazards.situation.sensor.change_mgdl or 0.0
    if TOO_MUCH in fired or (latch == TOO_MUCH and change_mgdl < -STEADY_MGDL):
        return TOO_MUCH
    if TOO_LITTLE in fired or (latch == TOO_LITTLE and change_mgdl > STEADY_MGDL):
        return TOO_LITTLE
    return None


def mitigate(ruling: Ruling, latch: str | None, hazards: Hazards, may_add: bool) -> Ruling:
    situation, dose = hazards.situation, ruling.dose
    if latch == TOO_MUCH:
        stopped = Dose(0.0, OWN_RATE_MIN, min(dose.bolus_u, explained_with_margin_u(situation)))
        text = "A context rule found too much insulin, so it is stopped until glucose levels off."
        return ruling.changed_to(stopped, Reason("mitigation", text, {"hazard": "H1"}))
    if latch == TOO_LITTLE and may_add:
        top = Dose(situation.profile.limits.max_basal_u_per_h, OWN_RATE_MIN, dose.bolus_u)
        text = "A context rule found too little insulin, so it is raised until glucose levels off."
        return ruling.changed_to(top, Reason("mitigation", text, {"hazard": "H2"}))
    return ruling
