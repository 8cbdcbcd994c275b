"""The verdict on a command, or on a moment with no command, in each mode."""

import math
from dataclasses import dataclass

from doseguard.alerts import wording
from doseguard.decision import Action, Reason, Verdict
from doseguard.dosing.dose import Dose
from doseguard.dosing.hazards import Hazards
from doseguard.dosing.hold import Hold, standing_dose, unasked
from doseguard.dosing.interlocks import forbids
from doseguard.dosing.judge import judge
from doseguard.dosing.situation import Situation
from doseguard.events import Command
from doseguard.guard.commands import proposed_dose, sent_dose
from doseguard.history import History


@dataclass(frozen=True, slots=True)
class Outcome:
    verdict: Verdict
    latch: str | None
    would: Verdict | None = None


def on_command(
    command: Command, repeated: bool, hazards: Hazards, history: History, latch: str | None
) -> Outcome:
    situation = hazards.situation
    shadow = situation.profile.mode == "shadow"
    if blocked := _blocked(repeated, history):
        return Outcome(blocked, latch, blocked if shadow else None)
    proposed = proposed_dose(command, situation.scheduled_u_per_h)
    asked = proposed
    if proposed.u_per_h is None and forbids(situation.running, situation):
        asked = situation.running.with_bolus(proposed.bolus_u)
    judged = judge(asked, hazards, history, latch, own_bolus=False)
    verdict = _verdict(judged.action, judged.ruling.dose, judged.ruling.reasons)
    if not shadow:
        return Outcome(verdict, judged.latch)
    if command.basal_u_per_h is not None:  # even a cancel's rate stays as it was written
        proposed = proposed._replace(u_per_h=command.basal_u_per_h)
    return Outcome(_verdict("pass", proposed, ()), judged.latch, verdict)


def on_own(
    hazards: Hazards, history: History, hold: Hold | None, latch: str | None, new_reading: bool
) -> Outcome:
    situation = hazards.situation
    verdict = Verdict()
    if history.insulin.stopped_s is None:
        standing = standing_dose(hold, situation)
        judged = judge(standing, hazards, history, latch, own_bolus=new_reading)
        verdict, latch = unasked(judged, standing, hold, situation), judged.latch
    if situation.profile.mode == "shadow":
        return Outcome(Verdict(), latch, None if verdict.action == "none" else verdict)
    return Outcome(verdict, latch)


def unrecorded(verdict: Verdict, situation: Situation) -> Verdict:
    """What is left of a verdict that cannot be journalled."""
    dose = sent_dose(verdict)
    allowed = dose.capped(situation.least_scheduled_u_per_h if dose.minutes else math.inf, 0.0)
    if allowed == dose:
        return verdict
    action: Action = "refuse" if dose.bolus_u else "reduce"
    return _verdict(action, allowed, (wording.journal_unwritable(),))


def _blocked(repeated: bool, history: History) -> Verdict | None:
    if repeated:
        text = "This command id has been seen before, so nothing is sent again."
        return Verdict("refuse", reasons=(Reason("repeated_id", text),))
    if history.insulin.stopped_s is not None:
        return Verdict("refuse", reasons=(wording.pump_stopped(),))
    return None


def _verdict(action: Action, dose: Dose, reasons: tuple[Reason, ...]) -> Verdict:
    minutes = None if dose.u_per_h is None else dose.minutes
    return Verdict(action, dose.u_per_h, minutes, dose.bolus_u, reasons)
