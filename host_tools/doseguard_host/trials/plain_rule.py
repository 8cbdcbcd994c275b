"""The rule that a sceptic would write instead of the guard.

Cap insulin so that eventual glucose stays above 80 mg/dL, and suspend on a falling trend.
"""

from collections import deque

import numpy as np

from doseguard_host.sim.control import (
    TEMP_RATE_MIN,
    Dose,
    Observation,
    Prescription,
    Verdict,
    rate_under,
)
from doseguard_host.sim.person import STEP_MIN, STEPS_PER_HOUR
from doseguard_host.trials.on_board import BASAL_LEFT, BOLUS_LEFT, CARBS_LEFT, WINDOW_STEPS

FLOOR_MGDL = 80.0
_TREND_STEPS = 3
_LOOK_AHEAD_STEPS = 6
_LEFT = np.array([BOLUS_LEFT, BASAL_LEFT, CARBS_LEFT])


class PlainRule:
    def __init__(self, prescription: Prescription) -> None:
        self._prescription = prescription
        self._glucose: deque[float] = deque(maxlen=_TREND_STEPS + 1)
        self._by_age = np.zeros((len(_LEFT), WINDOW_STEPS))

    def plan(self, step: int, meal_step: int, carbs_g: float) -> None:
        """It acts on meals only once they are announced."""

    def review(self, seen: Observation, proposal: Dose | None) -> Verdict:
        scheduled, steps = self._prescription.therapy.basal_u_per_h, self._prescription.pump_steps
        room_u = self._room_u(seen)
        proposed = proposal or Dose()
        allowed = proposed
        if proposed.bolus_u > max(room_u, 0.0):
            allowed = allowed._replace(bolus_u=steps.bolus(room_u))
        highest_u_per_h = scheduled + (room_u - allowed.bolus_u) * 60 / TEMP_RATE_MIN
        falling = self._is_heading_low(seen)
        highest_u_per_h = 0.0 if falling else steps.rate(highest_u_per_h)
        if rate_under(proposal, seen.basal_u_per_h, scheduled) > highest_u_per_h:
            allowed = Dose(highest_u_per_h, STEP_MIN, allowed.bolus_u)
        if allowed == proposed:
            return Verdict(allowed)
        return Verdict(allowed, fears_low=1, reasons=("falling" if falling else "eventual_low",))

    def _room_u(self, seen: Observation) -> float:
        """The insulin that would bring eventual glucose down to the floor."""
        therapy, by_age = self._prescription.therapy, self._by_age
        net_basal_u = (seen.last_basal_u_per_h - therapy.basal_u_per_h) / STEPS_PER_HOUR
        by_age[:2, 0] = seen.last_bolus_u, net_basal_u
        by_age[:, 1:] = by_age[:, :-1].copy()
        by_age[2, 0] = -seen.carbs_g / therapy.carb_ratio_g_per_u
        unexplained_u = float(np.vdot(by_age, _LEFT))
        return (seen.glucose_mgdl - FLOOR_MGDL) / therapy.isf_mgdl_per_u - unexplained_u

    def _is_heading_low(self, seen: Observation) -> bool:
        self._glucose.append(seen.glucose_mgdl)
        change_per_step = (seen.glucose_mgdl - self._glucose[0]) / _TREND_STEPS
        return seen.glucose_mgdl + _LOOK_AHEAD_STEPS * min(change_per_step, 0.0) < FLOOR_MGDL
