"""The default correction: the largest dose, up to the proposal, that satisfies the policies."""

from doseguard.alerts.explain import explain
from doseguard.dosing.dose import OWN_RATE_MIN, Dose, Ruling, largest
from doseguard.dosing.hazards import TOO_MUCH, Hazards


def least_change(ruling: Ruling, hazards: Hazards) -> Ruling:
    """The bolus comes first, as a person is waiting on it; the rate gets the room that is left."""
    return _lower_rate(_lower_bolus(ruling, hazards), hazards)


def _lower_bolus(ruling: Ruling, hazards: Hazards) -> Ruling:
    dose, situation = ruling.dose, hazards.situation
    if dose.bolus_u == 0:
        return ruling
    # A low rate lends the bolus nothing, as the next command can take it back.
    beside = Dose(situation.scheduled_u_per_h, 0.0)
    if dose.u_per_h is None and (situation.running.u_per_h or 0.0) > situation.scheduled_u_per_h:
        beside = situation.running
    proposed = beside.with_bolus(dose.bolus_u)
    violations = hazards.against_bolus(proposed)
    if not violations:
        return ruling
    bolus_u = largest(
        lambda units: not hazards.against_bolus(beside.with_bolus(units)),
        dose.bolus_u,
        situation.profile.pump.bolus_step_u,
    )
    return ruling.changed_to(dose.with_bolus(bolus_u), *explain(violations, proposed, hazards))


def _lower_rate(ruling: Ruling, hazards: Hazards) -> Ruling:
    dose = ruling.dose
    if not dose.u_per_h:
        return ruling
    # Every rate is judged as if it ran for the same time. Otherwise a long low rate would borrow
    # on withholding that may never happen, and a brief high one could be repeated unseen.
    proposed = Dose(dose.u_per_h, OWN_RATE_MIN, dose.bolus_u)
    violations = hazards.violations(proposed, TOO_MUCH)
    if not violations:
        return ruling
    u_per_h = largest(
        lambda rate: not hazards.violations(proposed.with_rate(rate), TOO_MUCH),
        dose.u_per_h,
        hazards.situation.profile.pump.basal_step_u_per_h,
    )
    withholds = u_per_h < hazards.situation.least_scheduled_u_per_h
    lowered = (proposed if withholds else dose).with_rate(u_per_h)
    return ruling.changed_to(lowered, *explain(violations, proposed, hazards))
