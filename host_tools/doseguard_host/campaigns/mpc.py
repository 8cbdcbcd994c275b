"""The paper's model-predictive baseline: alarm if Bergman's model leaves 70 to 180 mg/dL."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from doseguard_host.campaigns.context import Alerts, Context, filtered
from doseguard_host.campaigns.plan import START_MGDL
from doseguard_host.metrics import Floats
from doseguard_host.sim.people import make_person
from doseguard_host.sim.person import STEP_MIN, STEPS_PER_HOUR
from doseguard_host.sim.therapy import TEST_DROP_MGDL, measured_therapy
from doseguard_host.trials.on_board import CARBS_LEFT

_STEPS = 150
_ABSORBED = -np.diff(CARBS_LEFT, append=0.0)


@dataclass(frozen=True)
class Model:
    """BG′ = k·(rest − BG) − Ieff·BG + RA, with Ieff net of basal and behind three lags."""

    k_per_step: float
    rest_mgdl: float
    effect_by_age: Floats
    """Ieff per step, from one unit."""

    @classmethod
    def from_logs(cls, logs: Floats) -> "Model":
        k_per_step, rest_mgdl, effect_per_u, *lags_min = np.exp(logs).tolist()
        effect = np.eye(_STEPS)[0] * effect_per_u
        for lag_min in lags_min:
            kept = np.exp(-STEP_MIN / lag_min)
            effect = filtered(effect, (1 - kept) * kept ** np.arange(_STEPS))
        return cls(k_per_step, rest_mgdl, effect)

    def step(self, glucose_mgdl: Floats, effect: Floats) -> Floats:
        return (
            glucose_mgdl + self.k_per_step * (self.rest_mgdl - glucose_mgdl) - effect * glucose_mgdl
        )


@cache
def fit_model(name: str) -> Model:
    """Fitted to noise-free, fault-free runs on basal, and one more with a correction bolus."""
    starts_mgdl = np.array([*START_MGDL, 160.0])
    boluses_u = np.zeros(len(starts_mgdl))
    boluses_u[-1] = TEST_DROP_MGDL / measured_therapy(name).isf_mgdl_per_u
    truth = np.zeros((_STEPS, len(starts_mgdl)))
    for column, (start_mgdl, bolus_u) in enumerate(zip(starts_mgdl, boluses_u, strict=True)):
        person = make_person(name, float(start_mgdl))
        for step in range(_STEPS):
            person.step(person.basal_u_per_h / STEPS_PER_HOUR + (bolus_u if step == 0 else 0.0))
            truth[step, column] = person.glucose_mgdl

    def errors(logs: Floats) -> Floats:
        model, glucose, path = Model.from_logs(logs), starts_mgdl, []
        for effect in model.effect_by_age:
            glucose = model.step(glucose, effect * boluses_u)
            path.append(glucose)
        return np.ravel(path - truth)

    guess = np.log([0.03, 130, 0.6 / boluses_u[-1], 30, 50, 70])
    fit = least_squares(errors, guess, bounds=(guess - 3, guess + 3), xtol=1e-3, ftol=1e-3)
    return Model.from_logs(fit.x)


@dataclass(frozen=True)
class Predictive:
    model: Model
    steps_ahead: int

    def alerts(self, context: Context, since: int = 0) -> Alerts:
        now, by_age = context.at(slice(since, None)), self.model.effect_by_age
        extra_u = (now.rate - now.scheduled_rate) / STEPS_PER_HOUR
        glucose = now.glucose
        for ahead in range(self.steps_ahead):
            # What is given at a step is not yet known there: the proposal stands in for it.
            effect = filtered(context.net_given_u, np.append(0.0, by_age[ahead + 1 :]), since)
            effect += extra_u * by_age[: ahead + 1].sum() + now.whole_bolus_u * by_age[ahead]
            meals_mgdl = now.isf * filtered(context.carbs_u, _ABSORBED[ahead:], since)
            glucose = self.model.step(glucose, effect) + meals_mgdl
        return Alerts(glucose < 70, glucose > 180)
