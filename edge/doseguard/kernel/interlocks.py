"""No insulin in a low, and nothing beyond the schedule and announced meals while in doubt."""

from doseguard.decision import Reason, Verdict
from doseguard.dose import OWN_RATE_MIN, Dose
from doseguard.history import Account
from doseguard.kernel import reasons
from doseguard.kernel.limits import is_above_schedule


def interlock(verdict: Verdict, account: Account, unadvised: bool) -> Verdict:
    sensor = account.sensor
    if sensor.low:  # invariant 1
        return _suspended(verdict, account, 0.0, reasons.low(sensor, account.profile.units))
    if sensor.low_feared:  # invariant 3
        verdict = _suspended(verdict, account, account.explained_u, reasons.low_feared())
    if "delivery_uncertain" in account.faults:  # invariant 4
        verdict = _to_schedule(verdict, account, 0.0, reasons.fault("delivery_uncertain", account))
    for reason in _doubts(account) + [reasons.advice_failed()] * unadvised:  # invariants 3 and 9
        verdict = _to_schedule(verdict, account, account.explained_u, reason)
    return verdict


def unrecorded(verdict: Verdict, account: Account) -> Verdict:
    """Invariant 7: what is left of a dose that cannot be journalled."""
    dose = _at_most_schedule(verdict.dose, account).with_bolus(0.0)
    return verdict.changed_to(dose, reasons.journal_unwritable())


def is_clear(account: Account) -> bool:
    """Whether the evidence is good enough for the guard to add insulin of its own."""
    return account.sensor.settled and not (account.sensor.low or _doubts(account))


def _doubts(account: Account) -> list[Reason]:
    sensor = account.sensor
    doubts = [reasons.fault(code, account) for code in account.faults]
    if sensor.stale:
        doubts.append(reasons.stale(sensor))
    if sensor.suspicion:
        doubts.append(reasons.suspect(sensor))
    if account.clock_astray:
        doubts.append(reasons.clock_astray())
    return doubts


def _suspended(verdict: Verdict, account: Account, bolus_u: float, reason: Reason) -> Verdict:
    dose = verdict.dose.capped(bolus_u=bolus_u)
    if dose.u_per_h is not None or account.running.u_per_h:
        minutes = max(dose.minutes, OWN_RATE_MIN) if dose.u_per_h == 0 else OWN_RATE_MIN
        dose = Dose(0.0, minutes, dose.bolus_u)
    return verdict.changed_to(dose, reason)


def _to_schedule(verdict: Verdict, account: Account, bolus_u: float, reason: Reason) -> Verdict:
    """A command that names no rate does not leave a high one running."""
    dose = verdict.dose.capped(bolus_u=bolus_u)
    if dose.u_per_h is None and is_above_schedule(account.running, account):
        dose = account.running.with_bolus(dose.bolus_u)
    return verdict.changed_to(_at_most_schedule(dose, account), reason)


def _at_most_schedule(dose: Dose, account: Account) -> Dose:
    if dose.u_per_h is None or not is_above_schedule(dose, account):
        return dose
    u_per_h = min(dose.u_per_h, account.least_scheduled_u_per_h)
    return Dose(u_per_h, min(dose.minutes, OWN_RATE_MIN), dose.bolus_u)
