"""The profile's hard limits. They come last, and depend on no reading, model or policy."""

from doseguard.decision import Reason
from doseguard.dosing.dose import SLACK, Dose, Ruling, largest, round_down
from doseguard.dosing.meal_bolus import explained_with_margin_u
from doseguard.dosing.situation import Situation
from doseguard.history import History
from doseguard.profile import Limits, Pump
from doseguard.units import HOUR_S, MINUTE_S

LONGEST_HIGH_MIN = 30.0
LONGEST_LOW_MIN = 120.0


def refuse_mistakes(ruling: Ruling, limits: Limits) -> Ruling:
    """Someone who typed 15 for 1.5 is not helped by 10, so a bolus over the limit is refused."""
    dose = ruling.dose
    if dose.bolus_u > limits.max_bolus_u:
        text = f"A bolus of {dose.bolus_u:g} U is over the limit of {limits.max_bolus_u:g} U."
        values = {"bolus_u": dose.bolus_u, "limit_u": limits.max_bolus_u}
        reason = Reason("max_bolus", f"{text} Check the amount and enter it again.", values)
        ruling = ruling.changed_to(dose.with_bolus(0.0), reason)
    text = f"The basal rate is limited to {limits.max_basal_u_per_h:g} U/h."
    reason = Reason("max_basal", text, {"limit_u_per_h": limits.max_basal_u_per_h})
    return ruling.changed_to(ruling.dose.capped(limits.max_basal_u_per_h), reason)


def within_limits(ruling: Ruling, situation: Situation, history: History) -> Ruling:
    ruling = refuse_mistakes(ruling, situation.profile.limits)
    ruling = _expiring(ruling, situation, history)
    ruling = _spaced(ruling, situation)
    if ruling.dose.bolus_u or _is_above_schedule(ruling.dose, situation, history):
        for room_u, reason in _rooms(situation, history):
            ruling = ruling.changed_to(_fitted(ruling.dose, room_u, situation, history), reason)
    return ruling


def on_pump_steps(dose: Dose, proposed: Dose, pump: Pump) -> Dose:
    """Round down. Where the pump's steps are only assumed, an untouched proposal stays as it is."""
    if pump.steps_stated or dose.bolus_u != proposed.bolus_u:
        dose = dose.with_bolus(round_down(dose.bolus_u, pump.bolus_step_u))
    if dose.u_per_h and dose.minutes and (pump.steps_stated or dose.u_per_h != proposed.u_per_h):
        dose = Dose(round_down(dose.u_per_h, pump.basal_step_u_per_h), dose.minutes, dose.bolus_u)
    return dose


def _expiring(ruling: Ruling, situation: Situation, history: History) -> Ruling:
    """A dead guard must leave the pump on its schedule."""
    if ruling.dose.minutes <= LONGEST_HIGH_MIN:
        return ruling
    dose = ruling.dose._replace(minutes=min(ruling.dose.minutes, LONGEST_LOW_MIN))
    if _is_above_schedule(dose, situation, history):
        dose = dose._replace(minutes=LONGEST_HIGH_MIN)
    text = f"This rate may run for {dose.minutes:g} min at most. Send it again to go on."
    return ruling.changed_to(dose, Reason("max_duration", text, {"minutes": dose.minutes}))


def _spaced(ruling: Ruling, situation: Situation) -> Ruling:
    """Two boluses in quick succession are most often one bolus asked for twice."""
    gap_min = situation.profile.limits.min_bolus_gap_min
    if situation.minutes_since_bolus >= gap_min:
        return ruling
    text = f"The last bolus was under {gap_min:g} min ago. Wait, or enter the carbs that it is for."
    dose = ruling.dose.capped(bolus_u=explained_with_margin_u(situation))
    return ruling.changed_to(dose, Reason("bolus_too_soon", text, {"gap_min": gap_min}))


def _is_above_schedule(dose: Dose, situation: Situation, history: History) -> bool:
    """At any time while it runs."""
    rates = _scheduled(situation, history, 0.0, dose.minutes * MINUTE_S)
    return dose.u_per_h is not None and any(dose.u_per_h > rate for rate in rates)


def _scheduled(situation: Situation, history: History, from_s: float, to_s: float) -> list[float]:
    schedule, now_s = situation.profile.therapy.basal_u_per_h, situation.now_s
    return [rate for _, _, rate in history.timeline.spans(schedule, now_s + from_s, now_s + to_s)]


def _rooms(situation: Situation, history: History) -> list[tuple[float, Reason]]:
    """The insulin beyond the schedule that each limit still allows."""
    limits = situation.profile.limits
    on_board_u = history.insulin.counted_on_board_u()
    # Every hour that holds this dose lies within an hour either side of now.
    basal_u = max(_scheduled(situation, history, -HOUR_S, HOUR_S + LONGEST_HIGH_MIN * MINUTE_S))
    hour_u = history.insulin.counted_last_hour_u() + basal_u
    return [
        _room("max_iob", "on board", on_board_u, limits.max_iob_u),
        _room("max_hourly", "in this hour", hour_u, limits.max_hourly_u),
    ]


def _room(code: str, where: str, counted_u: float, limit_u: float) -> tuple[float, Reason]:
    text = f"{counted_u:.1f} U count as {where}, and the limit is {limit_u:g} U."
    values = {"counted_u": round(counted_u, 2), "limit_u": limit_u}
    return limit_u - counted_u, Reason(code, text, values)


def _fitted(dose: Dose, room_u: float, situation: Situation, history: History) -> Dose:
    """The bolus gets the room first. A rate counts in full, and so does one that it may not end."""
    rates, pump = history.insulin.rates, situation.profile.pump
    bolus_room_u = max(room_u - rates.excess_ahead_u(None, 0.0), 0.0)
    if dose.bolus_u > bolus_room_u + SLACK:
        dose = dose.with_bolus(round_down(bolus_room_u, pump.bolus_step_u))
    rate_room_u = max(room_u - dose.bolus_u, rates.excess_ahead_u(None, 0.0))

    def fits(u_per_h: float) -> bool:
        return rates.excess_ahead_u(u_per_h, dose.minutes * MINUTE_S) <= rate_room_u + SLACK

    if dose.u_per_h is None or fits(dose.u_per_h):
        return dose
    return dose.with_rate(largest(fits, dose.u_per_h, pump.basal_step_u_per_h))
