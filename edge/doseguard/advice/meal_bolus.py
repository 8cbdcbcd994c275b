"""The room that a meal gives a bolus. Carbs are guessed, and doses are rounded."""

from doseguard.advice.situation import Situation

MARGIN = 1.2
OVERSHOOT = 0.5  # of the meal's own insulin
WITHHOLDABLE_H = 3.0  # basal withheld for longer acts too late to make up for a bolus
FADES_BY = 0.15  # no allowance is left once insulin seems this much stronger


def explained_with_margin_u(situation: Situation) -> float:
    return situation.explained_u * MARGIN


def allowance_mgdl(situation: Situation) -> float:
    """How far below its floor a bolus may take eventual glucose, with the basal to make it up.

    A meal that nobody entered looks just like a faulty controller on a drifting sensor, so only a
    profile that asks for it gets room for one.
    """
    assert situation.eventual is not None
    withholdable_u = situation.scheduled_u_per_h * WITHHOLDABLE_H
    if situation.profile.dosing.unlogged_meals:
        mgdl = withholdable_u * situation.isf_mgdl_per_u + situation.eventual.unannounced_mgdl
    else:
        mgdl = min(withholdable_u, situation.explained_u * OVERSHOOT) * situation.isf_mgdl_per_u
    return mgdl * max(1 - (situation.sensitivity - 1) / FADES_BY, 0.0)
