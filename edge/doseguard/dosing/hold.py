"""The rate that the guard has put in place of the one wanted, and what it does about it unasked."""

from dataclasses import dataclass

from doseguard.decision import Action, Reason, Verdict
from doseguard.dosing.dose import OWN_RATE_MIN, Dose
from doseguard.dosing.judge import Judged
from doseguard.dosing.situation import Situation
from doseguard.units import MINUTE_S

RESEND_S = 4.5 * MINUTE_S  # each 5-minute reading renews it, so a lost message costs one step
SAME_RATE_U_PER_H = 0.051  # the pump may have rounded it


@dataclass(frozen=True, slots=True)
class Hold:
    u_per_h: float
    sent_s: float
    #: What would run without the guard, until the schedule takes over. Never above the schedule:
    #: only a new proposal can bring a high rate back.
    wanted_u_per_h: float
    wanted_until_s: float

    def is_running(self, running: Dose) -> bool:
        return (
            running.minutes > 0 and abs((running.u_per_h or 0) - self.u_per_h) < SAME_RATE_U_PER_H
        )


def standing_dose(hold: Hold | None, situation: Situation) -> Dose:
    """The proposal that stands while no new one comes."""
    running = situation.running
    if hold is None or not hold.is_running(running):
        return Dose(running.u_per_h, min(running.minutes, OWN_RATE_MIN))
    minutes = (hold.wanted_until_s - situation.now_s) // MINUTE_S
    if minutes < 1 or hold.wanted_u_per_h >= situation.least_scheduled_u_per_h:
        return Dose(situation.scheduled_u_per_h, 0.0)
    return Dose(hold.wanted_u_per_h, min(minutes, OWN_RATE_MIN))


def unasked(judged: Judged, standing: Dose, hold: Hold | None, situation: Situation) -> Verdict:
    """What to send, if anything, now that the standing dose has been judged."""
    dose, reasons = judged.ruling.dose, judged.ruling.reasons
    held = hold if hold and hold.is_running(situation.running) else None
    if judged.action == "pass" or (judged.action != "suspend" and dose.u_per_h == standing.u_per_h):
        if held:
            text = "The cause for the guard's own rate has passed."
            reasons += (Reason("rate_restored", text),)
            action: Action = "raise" if dose.bolus_u else "pass"
            return Verdict(action, standing.u_per_h, standing.minutes, dose.bolus_u, reasons)
        return Verdict("raise", None, None, dose.bolus_u, reasons) if dose.bolus_u else Verdict()
    assert dose.u_per_h is not None
    if judged.action != "raise" and dose.u_per_h >= situation.least_scheduled_u_per_h:
        return Verdict("reduce", situation.scheduled_u_per_h, 0.0, dose.bolus_u, reasons)
    fresh = held and held.u_per_h == dose.u_per_h and situation.now_s - held.sent_s < RESEND_S
    if fresh and not dose.bolus_u:
        return Verdict()
    return Verdict(judged.action, dose.u_per_h, OWN_RATE_MIN, dose.bolus_u, reasons)


def next_hold(
    hold: Hold | None, sent: Verdict, proposed: Dose | None, situation: Situation
) -> Hold | None:
    """`proposed` is the command's dose, or None if the guard acted unasked."""
    if sent.basal_u_per_h is None:
        return hold
    now_s = situation.now_s
    if proposed is not None and proposed.u_per_h is not None:
        wanted_u_per_h, until_s = proposed.u_per_h, now_s + proposed.minutes * MINUTE_S
    elif hold and hold.is_running(situation.running):
        wanted_u_per_h, until_s = hold.wanted_u_per_h, hold.wanted_until_s
    else:
        running = situation.running
        wanted_u_per_h, until_s = running.u_per_h or 0.0, now_s + running.minutes * MINUTE_S
    usual_u_per_h = wanted_u_per_h if until_s > now_s else situation.scheduled_u_per_h
    below_usual = sent.basal_u_per_h < min(usual_u_per_h, situation.scheduled_u_per_h)
    withholds = below_usual or sent.action == "suspend"
    adds = sent.basal_u_per_h > usual_u_per_h
    if sent.action != "pass" and sent.minutes and (withholds or adds):
        return Hold(sent.basal_u_per_h, now_s, wanted_u_per_h, until_s)
    return None
