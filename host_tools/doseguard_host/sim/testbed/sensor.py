"""The paper's sensor: a lag, a wandering calibration error and white noise."""

from collections.abc import Callable
from functools import partial
from math import exp, sqrt

import numpy as np

from doseguard_host.sim.display import displayed
from doseguard_host.sim.person import STEP_MIN, Person

_NOISE_MGDL = 2.0
_DRIFT_KEPT = exp(-STEP_MIN / 180)


class LaggedSensor:
    """`calibration_error` (ξ) and `lag_min` (τ) may be changed between readings."""

    def __init__(
        self, random: np.random.Generator, calibration_error: float = 0.02, lag_min: float = 5.0
    ) -> None:
        self.calibration_error, self.lag_min = calibration_error, lag_min
        self._random = random
        self._drift = calibration_error * float(random.standard_normal())
        self._last: tuple[float, float] | None = None

    def read(self, person: Person) -> float:
        plasma = person.glucose_mgdl
        last_plasma, last_lagged = self._last or (plasma, plasma)
        # Exact for plasma glucose that moves in a straight line between readings.
        behind = (plasma - last_plasma) * self.lag_min / STEP_MIN
        lagged = plasma - behind
        lagged += (last_lagged - last_plasma + behind) * exp(-STEP_MIN / self.lag_min)
        self._last = plasma, lagged
        drift, noise = self._random.standard_normal(2).tolist()
        self._drift *= _DRIFT_KEPT
        self._drift += self.calibration_error * sqrt(1 - _DRIFT_KEPT**2) * drift
        return displayed((1 + self._drift) * lagged + _NOISE_MGDL * noise)


PAPER_SENSORS: dict[str, Callable[[np.random.Generator], LaggedSensor]] = {
    "lagged": LaggedSensor,
    "miscalibrated": partial(LaggedSensor, calibration_error=0.10),
    "slow": partial(LaggedSensor, lag_min=20.0),
}
