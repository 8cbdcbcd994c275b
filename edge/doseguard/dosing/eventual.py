"""Where glucose ends up once all insulin and carbs on board have acted.

Insulin acts for hours, far beyond the forecast. To the textbook sum this adds what glucose has
lately done that the settings do not explain.
"""

from dataclasses import dataclass

import numpy as np

from doseguard.dosing.deviation import Effects
from doseguard.history.view import View

MOMENTUM_STEPS = 4  # the deviation is averaged over these
RISE_LASTS_STEPS = 6.0  # and is expected to go on for these
FALL_LASTS_STEPS = 6.0
EXCESS_BASAL_H = 2.0  # how much of a basal that is too strong counts as on board


@dataclass(frozen=True, slots=True)
class Eventual:
    #: With no more than the schedule from now on.
    mgdl: float
    #: What each further unit takes off.
    mgdl_per_u: float
    mgdl_per_g: float
    #: What a meal that is planned, and may be dosed for, will add. It is not in `mgdl`.
    planned_mgdl: float

    def under(self, extra_u: float) -> float:
        return self.mgdl - self.mgdl_per_u * extra_u


def eventual_glucose(
    view: View, recent: Effects, iob_u: float, cob_g: float, planned_g: float, sensitivity: float
) -> Eventual:
    """`sensitivity` is how much stronger than the settings say insulin seems to be, from 1 up."""
    isf_mgdl_per_u = view.isf_mgdl_per_u
    mgdl_per_g = isf_mgdl_per_u / view.carb_ratio_g_per_u
    # Withheld basal is not made stronger, or a higher sensitivity could loosen the guard.
    excess_u = max(iob_u, 0.0) + view.basal_u_per_h * EXCESS_BASAL_H
    insulin_mgdl = isf_mgdl_per_u * (iob_u + (sensitivity - 1) * excess_u)
    mgdl = view.glucose_mgdl[-1] - insulin_mgdl + mgdl_per_g * cob_g + _momentum_mgdl(recent)
    return Eventual(float(mgdl), isf_mgdl_per_u * sensitivity, mgdl_per_g, mgdl_per_g * planned_g)


def _momentum_mgdl(recent: Effects) -> float:
    per_step_mgdl = float(np.nansum(recent.deviation[-MOMENTUM_STEPS:])) / MOMENTUM_STEPS
    return per_step_mgdl * (RISE_LASTS_STEPS if per_step_mgdl > 0 else FALL_LASTS_STEPS)
