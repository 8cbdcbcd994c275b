"""Meals: what is eaten, and what the person tells their controller."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR

_ADULT_KG = 70.0


@dataclass(frozen=True)
class Meal:
    """Steps count from the start of the run, which is midnight."""

    step: int
    eaten_g: float
    announced_step: int
    announced_g: float
    main: bool = True

    @classmethod
    def exact(cls, step: int, carbs_g: float, main: bool = True) -> "Meal":
        """A meal that is announced truly, as it starts."""
        return cls(step, carbs_g, step, carbs_g, main)


class _Habit(NamedTuple):
    chance: float
    earliest_h: float
    usual_h: float
    latest_h: float
    sd_h: float
    usual_g: float
    sd_g: float
    main: bool


# The habits of simglucose's random scenario, on which published trials ran.
_HABITS = (
    _Habit(0.95, 5, 7, 9, 1, 45, 10, main=True),
    _Habit(0.3, 9, 9.5, 10, 0.5, 10, 5, main=False),
    _Habit(0.95, 10, 12, 14, 1, 70, 10, main=True),
    _Habit(0.3, 14, 15, 16, 0.5, 10, 5, main=False),
    _Habit(0.95, 16, 18, 20, 1, 80, 10, main=True),
    _Habit(0.3, 20, 21.5, 23, 0.5, 10, 5, main=False),
)


def portion_for(weight_kg: float) -> float:
    """The share of an adult's meal that a lighter person eats."""
    return min(1.0, weight_kg / _ADULT_KG)


def random_meals(days: int, random: np.random.Generator, portion: float = 1.0) -> list[Meal]:
    """Up to three meals and three snacks a day. More days leave the earlier ones as they were."""
    meals = []
    for day in range(days):
        for habit in _HABITS:
            hour = -1.0
            while not habit.earliest_h <= hour < habit.latest_h:
                hour = random.normal(habit.usual_h, habit.sd_h)
            carbs_g = float(round(portion * random.normal(habit.usual_g, habit.sd_g)))
            if random.random() < habit.chance and carbs_g > 0:
                step = day * STEPS_PER_DAY + int(hour * STEPS_PER_HOUR)
                meals.append(Meal.exact(step, carbs_g, habit.main))
    return meals
