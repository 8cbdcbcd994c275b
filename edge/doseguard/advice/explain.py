"""Violated policies as reasons that a person can check and act on."""

from collections.abc import Sequence
from typing import Any

from doseguard.advice.hazards import TOO_LITTLE, TOO_MUCH, Hazards
from doseguard.advice.situation import Situation
from doseguard.decision import Reason
from doseguard.dose import Dose
from doseguard.flowpipe import Flowpipe
from doseguard.history.readings import FLOOR_MGDL
from doseguard.monitors import Violation
from doseguard.units import glucose_text

WORTH_A_MENTION_MGDL = 5.0


def explain(violations: Sequence[Violation], dose: Dose, hazards: Hazards) -> list[Reason]:
    """One reason for each code, with the numbers behind it under this dose."""
    first: dict[str, Violation] = {}
    for violation in violations:
        first.setdefault(violation.code, violation)
    return [_reason(violation, dose, hazards) for violation in first.values()]


def lowest_point(flowpipe: Flowpipe) -> dict[str, int]:
    step = int(flowpipe.low.argmin())
    return {"low_mgdl": round(flowpipe.low[step]), "minutes": 5 * (step + 1)}


def _reason(violation: Violation, dose: Dose, hazards: Hazards) -> Reason:
    units = hazards.situation.profile.units
    text = violation.message
    values: dict[str, Any] = {"policy": violation.name}
    values |= {name: round(value, 2) for name, value in violation.values.items()}
    flowpipe = hazards.flowpipe(dose) if "flowpipe" in violation.reads else None
    if flowpipe and violation.response == TOO_MUCH:
        values |= lowest_point(flowpipe)
        reached = glucose_text(values["low_mgdl"], units)
        text += f" It may reach {reached} in {values['minutes']} min."
    elif flowpipe and violation.response == TOO_LITTLE:
        values["high_mgdl"] = round(flowpipe.mean.max())
        text += f" It is expected to reach {glucose_text(values['high_mgdl'], units)}."
    elif "eventual_glucose" in violation.reads and hazards.situation.eventual:
        values["eventual_mgdl"] = round(hazards.signals(dose)["eventual_glucose"])
        text += _sum_in_words(values["eventual_mgdl"], hazards.situation)
    return Reason(violation.code, text, values)


def _sum_in_words(end_mgdl: float, situation: Situation) -> str:
    eventual = situation.eventual
    assert eventual is not None
    parts = ["this dose"]
    if situation.iob_u * situation.isf_mgdl_per_u > WORTH_A_MENTION_MGDL:
        parts.append(f"{situation.iob_u:.1f} U on board")
    if eventual.cob_g * eventual.mgdl_per_g > WORTH_A_MENTION_MGDL:
        parts.append(f"{eventual.cob_g:.0f} g of carbs to come")
    if eventual.fall_mgdl > WORTH_A_MENTION_MGDL:
        parts.append("a fall that the settings do not explain")
    if situation.sensitivity > 1.02:
        parts.append(f"insulin that has lately been {situation.sensitivity - 1:.0%} stronger")
    causes = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    end = glucose_text(max(end_mgdl, FLOOR_MGDL), situation.profile.units)
    return f" With {causes}, it is heading for {'under ' * (end_mgdl < FLOOR_MGDL)}{end}."
