"""Glucose sensors, read every five minutes."""

from collections.abc import Callable
from math import sinh
from typing import Protocol

import numpy as np

from doseguard_host.sim.display import displayed
from doseguard_host.sim.person import Person
from doseguard_host.sim.registry import choose
from doseguard_host.sim.seeds import stream
from doseguard_host.sim.testbed.sensor import PAPER_SENSORS


class Sensor(Protocol):
    def read(self, person: Person) -> float:
        """The next reading in mg/dL. Call it once a step."""


class IdealSensor:
    def read(self, person: Person) -> float:
        return displayed(person.interstitial_mgdl)


class NoisySensor:
    """The error model of Breton and Kovatchev, J Diabetes Sci Technol 2008.

    The error is autoregressive at 15 minutes, has a Johnson SU distribution with an SD of about
    11 mg/dL, and is interpolated in between.
    """

    _READINGS_PER_KNOT = 3

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._normal = float(random.standard_normal())
        self._knots = [self._next_knot() for _ in range(4)]
        self._since_knot = 0

    def _next_knot(self) -> float:
        self._normal = 0.7 * (self._normal + float(self._random.standard_normal()))
        return -5.47 + 15.9574 * sinh((self._normal + 0.5444) / 1.6898)

    def read(self, person: Person) -> float:
        if self._since_knot == self._READINGS_PER_KNOT:
            self._knots = [*self._knots[1:], self._next_knot()]
            self._since_knot = 0
        x = self._since_knot / self._READINGS_PER_KNOT
        self._since_knot += 1
        a, b, c, d = self._knots
        catmull_rom = b + x / 2 * (
            c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a))
        )
        return displayed(person.interstitial_mgdl + catmull_rom)


SENSORS: dict[str, Callable[[np.random.Generator], Sensor]] = {
    "noisy": NoisySensor,
    "ideal": lambda _: IdealSensor(),
    **PAPER_SENSORS,
}


def make_sensor(kind: str, person_name: str, seed: int) -> Sensor:
    return choose(SENSORS, kind, "sensor")(stream(seed, person_name, "sensor"))
