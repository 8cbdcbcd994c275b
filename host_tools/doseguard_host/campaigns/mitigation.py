"""The paper's Algorithm 1, which turns any baseline's alerts into doses."""

import numpy as np

from doseguard_host.campaigns.context import Detector, Dosing, Settings, make_context
from doseguard_host.sim.control import Dose, Observation, Prescription, Verdict, rate_under
from doseguard_host.sim.person import STEP_MIN


class Mitigation:
    """An alert sets a latch: no insulin against a low, or the top basal rate against a high.

    The latch clears once the alert is over and glucose no longer moves the wrong way.
    """

    def __init__(self, detector: Detector, prescription: Prescription, steps: int) -> None:
        self._detector, self._prescription = detector, prescription
        self._settings = Settings.prescribed(prescription)
        self._series = np.zeros((len(Dosing._fields), steps))
        self._low = self._high = False

    def plan(self, step: int, meal_step: int, carbs_g: float) -> None:
        """The paper has no meals."""

    def review(self, seen: Observation, proposal: Dose | None) -> Verdict:
        step, scheduled = seen.step, self._prescription.therapy.basal_u_per_h
        bolus_u = proposal.bolus_u if proposal else 0.0
        rate = rate_under(proposal, seen.basal_u_per_h, scheduled)
        dosing = Dosing(*self._series[:, : step + 1])
        self._series[:, step] = seen.glucose_mgdl, seen.carbs_g, rate, bolus_u, rate, bolus_u
        if step > 0:
            dosing.basal_u_per_h[-2], dosing.bolus_u[-2] = (
                seen.last_basal_u_per_h,
                seen.last_bolus_u,
            )
        context = make_context(dosing, self._settings)
        alerts, change = (
            self._detector.alerts(context, np.array([step])),
            context.glucose_change[-1],
        )
        self._low = bool(alerts.low[0] or (self._low and change < 0))
        self._high = bool(alerts.high[0] or (self._high and change > 0)) and not self._low
        if self._low:
            return Verdict(Dose(0.0, STEP_MIN), fears_low=True)
        if self._high:
            dose = Dose(self._prescription.max_basal_u_per_h, STEP_MIN, bolus_u)
            return Verdict(dose, fears_high=True)
        return Verdict(proposal)
