"""Where glucose ends up once all insulin and carbs on board have acted.

Insulin acts for hours, far beyond the forecast. The textbook sum is glucose, less insulin on
board, plus carbs on board. This one also heeds what glucose has lately done, and how strong insulin
has lately seemed. docs/dosing.md gives the evidence for the constants.
"""

from dataclasses import dataclass

import numpy as np

from doseguard.advice.deviation import Effects
from doseguard.history.view import View

MOMENTUM_STEPS = 6  # the deviation is averaged over these,
RISE_LASTS_STEPS = 3.0  # and is expected to go on for these
FALL_LASTS_STEPS = 6.0
EXCESS_BASAL_H = 4.0  # how much of a basal that is too strong counts as on board
EXCESS_BASAL_MOST_MGDL = 55.0  # so that an estimate alone never stops the basal at high glucose
MEAL_BENEFIT_MGDL = 60.0  # a meal is believed until a rise of about this much has failed to come
LEAST_MGDL_PER_G = 3.0  # settings that imply less understate what a unit does

# If an unexplained rise is a meal that nobody entered, more of it is to come.
UNANNOUNCED_LASTS_STEPS = 36.0
# People who bolus well above this are mostly eating, and no likelier to go low than at other times.
UNANNOUNCED_ABOVE_MGDL = 100.0
UNANNOUNCED_TIMES_EXCESS = 3.0
UNANNOUNCED_MOST_MGDL = 250.0


@dataclass(frozen=True, slots=True)
class Eventual:
    #: With no more than the schedule from now on.
    mgdl: float
    #: What each further unit takes off.
    mgdl_per_u: float
    mgdl_per_g: float
    #: What a meal that is planned, and may be dosed for, will add. It is not in `mgdl`.
    planned_mgdl: float
    #: The same for a meal that seems to have been eaten unannounced.
    unannounced_mgdl: float
    #: How much of `mgdl` is a rise, or a fall, that is only expected to go on.
    rise_mgdl: float
    fall_mgdl: float
    #: The carbs on board that are believed.
    cob_g: float
    #: `mgdl` and `mgdl_per_u` for insulin that nothing calls for, which gets no benefit of doubt.
    wary_mgdl: float
    wary_mgdl_per_u: float
    #: How much of `mgdl` counts twice if a recent rise was those carbs, acting early.
    early_carbs_mgdl: float

    def under(self, extra_u: float) -> float:
        return self.mgdl - self.mgdl_per_u * extra_u

    def warily_under(self, extra_u: float, explained_u: float) -> float:
        beyond_u = max(extra_u - explained_u, 0.0)
        within_mgdl = self.mgdl_per_u * (extra_u - beyond_u)
        return self.wary_mgdl - within_mgdl - self.wary_mgdl_per_u * beyond_u


def eventual_glucose(
    view: View, recent: Effects, iob_u: float, cob_g: float, planned_g: float, sensitivity: float
) -> Eventual:
    """`sensitivity` is how much stronger than the settings say insulin seems to be, from 1 up."""
    isf, glucose_mgdl = view.isf_mgdl_per_u, float(view.glucose_mgdl[-1])
    mgdl_per_g = isf / view.carb_ratio_g_per_u
    deviation = np.where(np.isnan(recent.deviation), 0.0, recent.deviation).tolist()
    per_step_mgdl = sum(deviation[-MOMENTUM_STEPS:]) / MOMENTUM_STEPS
    rise_mgdl = max(per_step_mgdl, 0.0) * RISE_LASTS_STEPS
    fall_mgdl = max(-per_step_mgdl, 0.0) * FALL_LASTS_STEPS
    cob_g = _believed_g(cob_g, float(view.carbs_g[-1]), sum(deviation), float(recent.carbs.sum()))
    # Withheld basal is not made stronger, or a higher sensitivity could loosen the guard.
    excess_mgdl = (sensitivity - 1) * isf * view.basal_u_per_h * EXCESS_BASAL_H
    insulin_mgdl = isf * (iob_u + (sensitivity - 1) * max(iob_u, 0.0))
    insulin_mgdl += min(excess_mgdl, EXCESS_BASAL_MOST_MGDL)
    mgdl = glucose_mgdl - insulin_mgdl + mgdl_per_g * cob_g + rise_mgdl - fall_mgdl
    wary_isf = max(isf, LEAST_MGDL_PER_G * view.carb_ratio_g_per_u)
    unexplained_u = max(iob_u - cob_g / view.carb_ratio_g_per_u, 0.0)
    return Eventual(
        mgdl=mgdl,
        mgdl_per_u=isf * sensitivity,
        mgdl_per_g=mgdl_per_g,
        planned_mgdl=mgdl_per_g * planned_g,
        unannounced_mgdl=_unannounced_mgdl(glucose_mgdl, deviation),
        rise_mgdl=rise_mgdl,
        fall_mgdl=fall_mgdl,
        cob_g=cob_g,
        wary_mgdl=mgdl + isf * min(iob_u, 0.0) - (wary_isf - isf) * unexplained_u,
        wary_mgdl_per_u=wary_isf * sensitivity,
        early_carbs_mgdl=min(max(sum(deviation), 0.0), mgdl_per_g * cob_g),
    )


def _believed_g(cob_g: float, just_eaten_g: float, deviation_mgdl: float, due_mgdl: float) -> float:
    """Carbs that have not shown in glucose over the last hour may have been left on the plate."""
    shown = min(max(1 + deviation_mgdl / (due_mgdl + MEAL_BENEFIT_MGDL), 0.0), 1.0)
    fresh_g = min(just_eaten_g, cob_g)
    return fresh_g + (cob_g - fresh_g) * shown


def _unannounced_mgdl(glucose_mgdl: float, deviation: list[float]) -> float:
    per_step_mgdl = max(sum(deviation[-3:]) / 3, sum(deviation) / len(deviation), 0.0)
    by_level_mgdl = max(glucose_mgdl - UNANNOUNCED_ABOVE_MGDL, 0.0) * UNANNOUNCED_TIMES_EXCESS
    return min(per_step_mgdl * UNANNOUNCED_LASTS_STEPS + by_level_mgdl, UNANNOUNCED_MOST_MGDL)
