"""The Bergman-Sherwin model, or Medtronic virtual patient, with the ten people of GlucoSym.

Kanderian, Weinzimer, Voskanyan and Steil, J Diabetes Sci Technol 2009. As in GlucoSym, everybody
has the same insulin sensitivity, and a meal appears as a triangle.
"""

from functools import cache
from math import exp
from typing import NamedTuple

import numpy as np

from doseguard_host.sim.linear import Matrix, step_matrix
from doseguard_host.sim.person import STEP_MIN

RESTING_MGDL = 120.0
_SI_DL_PER_MICRO_U_MIN = 8.11e-6
_MGDL_PER_G = 6.0
_MEAL_MIN = 180
_MEAL_PEAK_MIN = 45
# The model has no weight. This one only sizes meals.
_WEIGHT_KG = 70.0

_DEPOT, _PLASMA, _EFFECT, _INFUSION = range(4)
_STATES = 4


class _Parameters(NamedTuple):
    clearance_dl_per_min: float
    tau1_min: float
    tau2_min: float
    p2_per_min: float
    egp_mgdl_per_min: float
    gezi_per_min: float


_PEOPLE = {
    "bergman-a": _Parameters(20.1, 49, 47, 10.6e-3, 1.33, 2.2e-3),
    "bergman-b": _Parameters(12.81, 41, 10, 11.6e-3, 0.6, 4.38e-3),
    "bergman-c": _Parameters(9.09, 71, 70, 23.3e-3, 1.07, 3.5e-3),
    "bergman-d": _Parameters(18.13, 91, 70, 8.14e-3, 0.98, 1.64e-5),
    "bergman-e": _Parameters(15.35, 46, 46, 9.63e-3, 0.6, 4.33e-3),
    "bergman-f": _Parameters(5.88, 68, 30, 9.15e-3, 0.603, 1.01e-3),
    "bergman-g": _Parameters(18.06, 60, 60, 10.1e-3, 1.11, 2.3e-3),
    "bergman-h": _Parameters(5.40, 95, 37, 10.3e-3, 1.3, 1e-8),
    "bergman-i": _Parameters(8.75, 131, 21, 10.3e-3, 1.27, 6.39e-3),
    "bergman-j": _Parameters(13.09, 53, 53, 10.2e-3, 0.611, 1.04e-3),
}

_TRIANGLE = np.interp(np.arange(_MEAL_MIN) + 0.5, [0, _MEAL_PEAK_MIN, _MEAL_MIN], [0, 1, 0])
_APPEARANCE_MGDL_PER_G: list[float] = (_MGDL_PER_G * _TRIANGLE / _TRIANGLE.sum()).tolist()


def bergman_names() -> tuple[str, ...]:
    return tuple(_PEOPLE)


@cache
def _insulin_step(name: str, minutes: int) -> Matrix:
    """Each state is scaled to the effect, per minute, at which it would settle."""
    p = _PEOPLE[name]
    rates = np.zeros((_STATES, _STATES))
    rates[_DEPOT, [_DEPOT, _INFUSION]] = -1 / p.tau1_min, 1 / p.tau1_min
    rates[_PLASMA, [_PLASMA, _DEPOT]] = -1 / p.tau2_min, 1 / p.tau2_min
    rates[_EFFECT, [_EFFECT, _PLASMA]] = -p.p2_per_min, p.p2_per_min
    return step_matrix(rates, (_EFFECT,), minutes)


class BergmanPerson:
    """One of the people A to J, on the rate that holds 120 mg/dL, started there by default."""

    def __init__(self, name: str, start_mgdl: float | None = None) -> None:
        self._parameters = p = _PEOPLE[name]
        self.name = name
        self.weight_kg = _WEIGHT_KG
        self.sensitivity = 1.0
        self._effect_per_u_min = 1e6 * _SI_DL_PER_MICRO_U_MIN / p.clearance_dl_per_min
        resting_effect = p.egp_mgdl_per_min / RESTING_MGDL - p.gezi_per_min
        self.basal_u_per_h = 60 * resting_effect / self._effect_per_u_min
        self._insulin = np.full(_STATES, resting_effect)
        self._glucose = RESTING_MGDL if start_mgdl is None else start_mgdl
        self._appearing_mgdl: list[float] = []

    @property
    def glucose_mgdl(self) -> float:
        return self._glucose

    @property
    def interstitial_mgdl(self) -> float:
        return self._glucose

    def step(self, insulin_u: float, carbs_g: float = 0.0, minutes: int = STEP_MIN) -> None:
        p = self._parameters
        self._insulin[_INFUSION] = self._effect_per_u_min * insulin_u / minutes
        stepped = _insulin_step(self.name, minutes).dot(self._insulin)
        self._insulin = stepped[:_STATES]
        meal = self._appear(carbs_g, minutes)
        for effect, meal_mgdl in zip(stepped[_STATES:].tolist(), meal, strict=True):
            rate = p.gezi_per_min + self.sensitivity * effect
            settled = (p.egp_mgdl_per_min + meal_mgdl) / rate
            self._glucose = settled + (self._glucose - settled) * exp(-rate)

    def _appear(self, carbs_g: float, minutes: int) -> list[float]:
        coming = self._appearing_mgdl
        if carbs_g > 0:
            coming += [0.0] * (_MEAL_MIN - len(coming))
            for minute, mgdl_per_g in enumerate(_APPEARANCE_MGDL_PER_G):
                coming[minute] += carbs_g * mgdl_per_g
        now, self._appearing_mgdl = coming[:minutes], coming[minutes:]
        return now + [0.0] * (minutes - len(now))
