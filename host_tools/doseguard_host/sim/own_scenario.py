"""Meals and scenarios of one's own."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doseguard.errors import InputError, shown
from doseguard_host.metrics import Floats
from doseguard_host.sim.course import Course
from doseguard_host.sim.faults.kinds import fault_of, with_faults
from doseguard_host.sim.meals import Meal
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.sim.registry import choose, number_in

Factor = float | Callable[[float], float]

PURPOSES = ("basal", "correction", "meal")
_MAIN_MEAL_G = 30.0
MOST_G = 500.0
_MOST_HOURS = 24.0 * 366
_MEAL_KEYS = ("at", "g", "announced_g", "announced_at")


@dataclass(frozen=True, eq=False)
class Scenario:
    """What happens to each person. It begins as the built-in scenario `base`.

    A meal is `(at, g)`, `(at, g, announced_g)` or `(at, g, announced_g, announced_at)`, or a dict
    with those keys. A time such as "07:30" comes every day; a number is hours from the start.

    `sensitivity` multiplies insulin's effect, and `infused` the share of it that gets in. Each is
    a number, or a function of the hours from the start. `overstated` multiplies the insulin that
    the settings ask for. It is a number, or a dict with any of "basal", "correction" and "meal".

    A fault is `(kind, after_min, minutes)` or `(kind, after_min, minutes, amount)`, or a dict with
    those keys. docs/cases.md lists the kinds. A kind may also be a function of a `FaultStep`.
    """

    base: str = "standard"
    meals: Sequence[Any] | None = None
    sensitivity: Factor = 1.0
    infused: Factor = 1.0
    overstated: float | Mapping[str, float] = 1.0
    faults: Sequence[Any] = ()

    def own_meals(self, days: int) -> tuple[Meal, ...] | None:
        if self.meals is None:
            return None
        if isinstance(self.meals, str) or not isinstance(self.meals, Collection):
            raise InputError(f'meals must be like [("07:30", 45)], not {shown(self.meals)}')
        entries = self.meals.items() if isinstance(self.meals, Mapping) else self.meals
        return tuple(meal for entry in entries for meal in _meals(entry, days))

    def applied(self, course: Course) -> Course:
        if isinstance(self.faults, str) or not isinstance(self.faults, Collection):
            raise InputError(f"faults must be a list, not {shown(self.faults)}")
        course = replace(
            course,
            therapy=course.therapy.overstated(*overstatement(self.overstated)),
            sensitivity=course.sensitivity * _series(self.sensitivity, course, 0.01, "sensitivity"),
            infused_share=course.infused_share * _series(self.infused, course, 0, "infused"),
        )
        return with_faults(course, map(fault_of, self.faults))


def overstatement(given: Any) -> list[float]:
    """A factor for each of `PURPOSES`."""
    factors = given if isinstance(given, Mapping) else dict.fromkeys(PURPOSES, given)
    for purpose in factors:
        choose(dict.fromkeys(PURPOSES), purpose, "overstated setting")
    return [number_in(factors.get(each, 1), 0.1, 10, f"overstated {each}") for each in PURPOSES]


def _series(factor: Factor, course: Course, least: float, name: str) -> Floats:
    hours = (step / STEPS_PER_HOUR for step in range(course.steps))
    values = map(factor, hours) if callable(factor) else [factor]
    return np.array([number_in(value, least, 10, name) for value in values])


def _meals(entry: Any, days: int) -> Iterator[Meal]:
    is_row = isinstance(entry, tuple | list) and len(entry) <= len(_MEAL_KEYS)
    fields = dict(zip(_MEAL_KEYS, entry, strict=False)) if is_row else entry
    if not (isinstance(fields, Mapping) and {"at", "g"} <= set(fields) <= set(_MEAL_KEYS)):
        raise InputError(f"a meal is (at, g, announced_g, announced_at), not {shown(entry)}")
    at, announced_at = fields["at"], fields.get("announced_at", fields["at"])
    if isinstance(at, str) != isinstance(announced_at, str):
        raise InputError(f"give both times of the meal {shown(entry)} in the same way")
    eaten_g = number_in(fields["g"], 0, MOST_G, "a meal's g")
    announced_g = number_in(fields.get("announced_g", eaten_g), 0, MOST_G, "announced_g")
    step, announced_step = _step(at), _step(announced_at)
    main = max(eaten_g, announced_g) >= _MAIN_MEAL_G
    for day in range(days if isinstance(at, str) else 1):
        start = day * STEPS_PER_DAY
        yield Meal(start + step, eaten_g, start + announced_step, announced_g, main)


def _step(at: Any) -> int:
    if not isinstance(at, str):
        return round(number_in(at, 0, _MOST_HOURS, "a meal's time in hours") * STEPS_PER_HOUR)
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", at.strip())
    if clock is None:
        raise InputError(f"a meal's time must be like 07:30, not {shown(at)}")
    return (60 * int(clock[1]) + int(clock[2])) * STEPS_PER_HOUR // 60
