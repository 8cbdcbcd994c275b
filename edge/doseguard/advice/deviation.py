"""How glucose has moved, against how the therapy settings say that it should have."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from doseguard.flowpipe import Floats
from doseguard.history.curves import InsulinCurve, carbs_remaining
from doseguard.history.view import VIEW_STEPS, View

RECENT_STEPS = 12


@dataclass(frozen=True, slots=True)
class Effects:
    """mg/dL in each of the last twelve steps, oldest first."""

    #: The fall that insulin net of the schedule should have caused.
    insulin: Floats
    #: The rise that announced carbs should have caused.
    carbs: Floats
    #: The change that neither explains. NaN where glucose is unknown.
    deviation: Floats


def effects(view: View, carb_absorption_min: float) -> Effects:
    insulin_shares, carb_shares = _shares(view.curve, carb_absorption_min)
    insulin = insulin_shares @ (view.bolus_u + view.net_basal_u) * view.isf_mgdl_per_u
    carbs = carb_shares @ view.carbs_g * (view.isf_mgdl_per_u / view.carb_ratio_g_per_u)
    change = view.glucose_mgdl[-RECENT_STEPS:] - view.glucose_mgdl[-RECENT_STEPS - 1 : -1]
    return Effects(insulin, carbs, change + insulin - carbs)


@cache
def _shares(curve: InsulinCurve, carb_absorption_min: float) -> tuple[Floats, Floats]:
    """The share of each step's dose (columns) that acts in each recent step (rows)."""
    steps = np.arange(VIEW_STEPS)
    age_min = 5.0 * (steps[-RECENT_STEPS:, None] - steps)
    carbs_left = np.vectorize(carbs_remaining, otypes=[float])
    return (
        curve.remaining(age_min - 5) - curve.remaining(age_min),
        carbs_left(age_min - 5, carb_absorption_min) - carbs_left(age_min, carb_absorption_min),
    )
