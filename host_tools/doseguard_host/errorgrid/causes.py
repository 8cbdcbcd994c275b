"""The likely cause of each time that a loop left the acceptable zones."""

from collections.abc import Sequence

from doseguard.basics.units import HOUR_S
from doseguard.wearer.words import span_text
from doseguard_host.account import Account, Intervention
from doseguard_host.errorgrid.grid import Excursion
from doseguard_host.errorgrid.watching import Alert
from doseguard_host.report.wording import amount

_FINDINGS = {
    "insulin_not_acting": "Insulin seems not to have acted",
    "sensor_off": "The sensor may be off",
    "controller_mistuned": "The controller may be mistuned",
}
_BEFORE_S = 4 * HOUR_S
_LONG_STOP_H = 0.75
_TELLING_SHARE = 0.2


def likely_cause(excursion: Excursion, account: Account, alerts: Sequence[Alert]) -> str:
    """A bolus that the guard cut, what the loop watch found meanwhile, or else what came before."""
    before = account.between(excursion.start_s - _BEFORE_S, excursion.start_s + 1)
    causes = _withheld(before) if excursion.worst_zone.endswith("+") else []
    for alert in alerts:
        if alert.start_s <= excursion.end_s and alert.end_s >= excursion.start_s:
            causes.append(_FINDINGS.get(alert.finding.cause, alert.finding.text))
            break
    return ". ".join(causes) or _recorded(excursion, before)


def _withheld(before: Account) -> list[str]:
    """Only if it was a good part of the boluses, and was not made up for by another."""
    cut = [b for b in before.boluses if b.allowed_u is not None and b.allowed_u < (b.asked_u or 0)]
    if not cut:
        return []
    most = max(cut, key=lambda bolus: (bolus.asked_u or 0) - bolus.units)
    since_u = sum(bolus.units for bolus in before.boluses if bolus.time_s >= most.time_s)
    asked_u, allowed_u = most.asked_u or 0, most.allowed_u or 0
    if asked_u - since_u < _TELLING_SHARE * (asked_u + before.totals().bolus_u - since_u):
        return []
    words = f"The guard refused a bolus of {amount(asked_u)} U"
    if allowed_u:
        words = f"The guard cut a bolus from {amount(asked_u)} to {amount(allowed_u)} U"
    carbs_g = before.totals().carbs_g
    return [words + f", with {carbs_g:.0f} g of carbs" * bool(carbs_g)]


def _recorded(excursion: Excursion, before: Account) -> str:
    totals = before.totals()
    if not (totals.bolus_u or totals.carbs_g) and totals.basal_u is None:
        return "Unknown: no insulin or carbs were recorded in the 4 hours before"
    bolus, meal = f"{amount(totals.bolus_u)} U of bolus", f"{totals.carbs_g:.0f} g of carbs"
    if excursion.worst_zone.endswith("-"):
        if totals.bolus_u:
            return f"Too much insulin: {bolus} with {meal if totals.carbs_g else 'no carbs'}"
        return "Basal or activity: no bolus in the 4 hours before"
    if totals.carbs_g:
        return f"A meal: {meal} with {bolus if totals.bolus_u else 'no bolus'}"
    if (stopped_h := float(before.basal.hours()[before.basal.u_per_h == 0].sum())) >= _LONG_STOP_H:
        ours = (each for each in before.carried_in + before.begun if isinstance(each, Intervention))
        by_guard = any(each.acted and each.action == "suspend" for each in ours)
        stop = f"Too little insulin: no basal for {span_text(stopped_h * HOUR_S)}"
        return stop + ", with a suspension by the guard" * by_guard
    return "A meal that was not entered, or too little basal"
