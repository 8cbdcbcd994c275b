"""How strongly insulin acts now, against what the settings say.

If insulin is `s` times as strong, each 5-minute prediction from the settings is too high by
(s - 1) times the effect of all insulin acting, basal included. So the errors, summed over hours
and divided by that effect, estimate s - 1. Errors of timing cancel in the sum.
"""

import math

from doseguard.advice.deviation import Effects
from doseguard.history.view import View
from doseguard.units import HOUR_S, STEP_S

DOSING_MEMORY_S = 16 * HOUR_S
SETTINGS_MEMORY_S = 72 * HOUR_S  # a person should hear of their settings, not of one odd day
PRIOR_H = 3.0  # hours of basal that count as evidence for the settings
FIRST_HOURS = 7.0  # at the start, one dip must not weigh as much as a whole day
ARTEFACT_MGDL = 35.0  # in one step, this is the sensor and not the insulin
NOISE = 0.08
STRONGEST = 2.5
SETTLING_PER_STEP = 0.01  # the share of its distance from rest that glucose makes up unaided
RESTING_MGDL = 120.0
# Near a low the liver pushes back much harder, and so hides how strong the insulin is.
DEFENDED_MGDL = 80.0
DEFENCE_PER_STEP = 0.4
DEFENCE_DEPTH_MGDL = 12.0


class Sensitivity:
    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._time_s = 0.0
        self._error_mgdl = 0.0
        self._effect_mgdl = 0.0
        self._prior_mgdl = 1.0
        self.evidence_s = 0.0

    def observe(self, view: View, recent: Effects) -> None:
        """Take the steps since the last call."""
        passed_s = view.time_s - self._time_s
        steps = min(round(passed_s / STEP_S), 3)
        if steps < 1:
            return
        kept = math.exp(-passed_s / self._memory_s)
        self._time_s = view.time_s
        self._error_mgdl *= kept
        self._effect_mgdl *= kept
        self.evidence_s *= kept
        basal_mgdl = view.isf_mgdl_per_u * view.basal_u_per_h * STEP_S / HOUR_S
        self._prior_mgdl = max(basal_mgdl * PRIOR_H * HOUR_S / STEP_S, 30.0)
        for step in range(-steps, 0):
            if abs(recent.deviation[step]) < ARTEFACT_MGDL:  # and so not NaN
                glucose_mgdl = float(view.glucose_mgdl[step])
                settling_mgdl = SETTLING_PER_STEP * (RESTING_MGDL - glucose_mgdl)
                depth_mgdl = min(max(DEFENDED_MGDL - glucose_mgdl, 0.0), DEFENCE_DEPTH_MGDL)
                settling_mgdl += DEFENCE_PER_STEP * depth_mgdl
                self._error_mgdl += float(settling_mgdl - recent.deviation[step])
                self._effect_mgdl += float(basal_mgdl + recent.insulin[step])
                self.evidence_s += STEP_S

    @property
    def estimate(self) -> float:
        """Above 1 if insulin acts more strongly than the settings say, and below 1 if less."""
        evidence_mgdl = max(self._effect_mgdl, FIRST_HOURS * self._prior_mgdl / PRIOR_H)
        return 1 + self._error_mgdl / (evidence_mgdl + self._prior_mgdl)

    @property
    def caution(self) -> float:
        """The estimate as dosing uses it: it can only ever mean less insulin."""
        return min(max(self.estimate - NOISE, 1.0), STRONGEST)

    def state(self) -> list[float]:
        sums = [self._error_mgdl, self._effect_mgdl, self._prior_mgdl]
        return [self._time_s, self.evidence_s, *sums]

    def restore(self, state: list[float]) -> None:
        self._time_s, self.evidence_s, *sums = state
        self._error_mgdl, self._effect_mgdl, self._prior_mgdl = sums
