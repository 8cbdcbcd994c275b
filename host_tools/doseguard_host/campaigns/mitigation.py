"""A baseline's alerts turned into doses, by the guard's own copy of the paper's Algorithm 1."""

from collections.abc import Sequence

import numpy as np

from doseguard.advice.hazards import TOO_LITTLE, TOO_MUCH
from doseguard.advice.mitigation import next_latch
from doseguard_host.campaigns.context import Context, Detector, Dosing, Settings, make_context
from doseguard_host.campaigns.lockstep import Asked
from doseguard_host.sim.control import Dose, Prescription, Verdict, rate_under
from doseguard_host.sim.person import STEP_MIN


class Mitigation:
    """Reviews one person's runs side by side, so that the detector is called once a step."""

    def __init__(
        self, detector: Detector, prescription: Prescription, steps: int, runs: int
    ) -> None:
        self._detector, self._prescription = detector, prescription
        self._settings = Settings.prescribed(prescription)
        self._dosing = np.zeros((len(Dosing._fields), steps, runs))
        self._context = np.zeros((len(Context._fields), steps, runs))
        self._latches: list[str | None] = [None] * runs

    def __call__(self, _: object, asked: Sequence[Asked]) -> list[Verdict]:
        context = self._extend(asked)
        low, high = self._detector.alerts(context, len(context.glucose) - 1)
        now = (series[-1].tolist() for series in (low, high, context.glucose_change))
        self._latches = list(map(next_latch, self._latches, *now))
        return list(map(self._verdict, self._latches, (proposal for _, proposal in asked)))

    def _extend(self, asked: Sequence[Asked]) -> Context:
        """Add this step, and put what the pump gave in the last in place of what was proposed."""
        step, scheduled = asked[0][0].step, self._prescription.therapy.basal_u_per_h
        glucose, carbs_g, rate, bolus_u, last_rate, last_bolus_u = np.transpose(
            [
                (
                    seen.glucose_mgdl,
                    seen.carbs_g,
                    rate_under(proposal, seen.basal_u_per_h, scheduled),
                    proposal.bolus_u if proposal else 0.0,
                    seen.last_basal_u_per_h,
                    seen.last_bolus_u,
                )
                for seen, proposal in asked
            ]
        )
        self._dosing[:, step] = Dosing(glucose, carbs_g, rate, bolus_u, rate, bolus_u)
        dosing, last = Dosing(*self._dosing[:, : step + 1]), max(step - 1, 0)
        if step > 0:
            dosing.basal_u_per_h[last], dosing.bolus_u[last] = last_rate, last_bolus_u
        self._context[:, last : step + 1] = make_context(dosing, self._settings, last)
        return Context(*self._context[:, : step + 1])

    def _verdict(self, latch: str | None, proposal: Dose | None) -> Verdict:
        if latch == TOO_MUCH:
            return Verdict(Dose(0.0, STEP_MIN), fears_low=1)
        if latch == TOO_LITTLE:
            bolus_u = proposal.bolus_u if proposal else 0.0
            top = Dose(self._prescription.max_basal_u_per_h, STEP_MIN, bolus_u)
            return Verdict(top, fears_high=1)
        return Verdict(proposal)
