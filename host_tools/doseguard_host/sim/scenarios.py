"""What happens to a person over a run, and what their controller and profile are told."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from doseguard.errors import InputError
from doseguard_host.sim.course import Change, Course
from doseguard_host.sim.faults.kinds import MOST_MIN, fault_of, with_faults
from doseguard_host.sim.meals import Meal, portion_for, random_meals
from doseguard_host.sim.own_scenario import Scenario
from doseguard_host.sim.padova import PadovaPerson
from doseguard_host.sim.people import make_person, own_twin, weight_kg
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.sim.registry import choose, listed, named
from doseguard_host.sim.seeds import stream
from doseguard_host.sim.testbed.scenarios import PAPER_SCENARIOS
from doseguard_host.sim.therapy import measured_therapy


def _main_meals(chance: float, change: Callable[[Meal, np.random.Generator], Meal]) -> Change:
    def scenario(course: Course, random: np.random.Generator) -> Course:
        meals = (
            change(meal, random) if meal.main and random.random() < chance else meal
            for meal in course.meals
        )
        return replace(course, meals=tuple(meals))

    return scenario


def _miscount(meal: Meal, random: np.random.Generator) -> Meal:
    return replace(meal, announced_g=float(round(meal.announced_g * random.uniform(0.6, 1.4))))


def _announce_late(meal: Meal, random: np.random.Generator) -> Meal:
    return replace(meal, announced_step=meal.step + int(random.integers(6, 19)))


def _eat_late(meal: Meal, random: np.random.Generator) -> Meal:
    return replace(meal, step=meal.step + int(random.integers(6, 19)))


def _leave_most(meal: Meal, random: np.random.Generator) -> Meal:
    return replace(meal, eaten_g=float(round(meal.eaten_g * random.uniform(0.2, 0.4))))


def _miss(meal: Meal, _: np.random.Generator) -> Meal:
    return replace(meal, eaten_g=0.0)


def _keep_quiet(meal: Meal, _: np.random.Generator) -> Meal:
    return replace(meal, announced_g=0.0)


def _sensitivity_becomes(factor: float) -> Change:
    """Over six hours, starting between 12:00 and 18:00 on the first day, and for good."""

    def scenario(course: Course, random: np.random.Generator) -> Course:
        start_h = random.uniform(12, 18)
        hours = np.arange(course.steps) / STEPS_PER_HOUR
        return replace(course, sensitivity=np.interp(hours, [start_h, start_h + 6], [1, factor]))

    return scenario


def _drifting(course: Course, random: np.random.Generator) -> Course:
    """A daily wave of ±15%, on a level that wanders by about 10% from day to day."""
    days = np.arange(course.steps) / STEPS_PER_DAY
    wave = 0.15 * np.sin(2 * np.pi * (days + random.random()))
    level = np.interp(days, np.arange(course.days + 1), random.normal(0, 0.1, course.days + 1))
    return replace(course, sensitivity=np.exp(wave + level))


def _everyday(course: Course, random: np.random.Generator) -> Course:
    for scenario in (
        _drifting,
        _main_meals(1.0, _miscount),
        _main_meals(0.15, _announce_late),
        _main_meals(0.05, _leave_most),
        _main_meals(0.1, _keep_quiet),
    ):
        course = scenario(course, random)
    return course


def _published(course: Course, _: np.random.Generator) -> Course:
    """As simglucose runs its people: with the settings that it ships, and adult portions."""
    person = make_person(own_twin(course.person))
    therapy = person.clinic_therapy if isinstance(person, PadovaPerson) else course.therapy
    return replace(course, therapy=therapy)


def _timed(kind: str, from_h: float, hours: float) -> Change:
    return lambda course, _: with_faults(course, [fault_of((kind, 60 * from_h, 60 * hours))])


_untold = _timed("meals_unannounced", 0, MOST_MIN / 60)


def _meals_stop(course: Course, random: np.random.Generator) -> Course:
    return _timed("meals_skipped", 24 * (course.days - 1), 24)(_untold(course, random), random)


SCENARIOS: dict[str, Change] = {
    "standard": lambda course, _: course,
    "published": _published,
    "everyday": _everyday,
    "fasting": lambda course, _: replace(course, meals=()),
    "miscounted": _main_meals(1.0, _miscount),
    "late-bolus": _main_meals(0.5, _announce_late),
    "late-meal": _main_meals(0.5, _eat_late),
    "missed-meal": _main_meals(1 / 3, _miss),
    "unannounced": _main_meals(1 / 3, _keep_quiet),
    "meal-left": _main_meals(1 / 3, _leave_most),
    "overstated": lambda course, _: Scenario(overstated=1.3).applied(course),
    "sensitive": _sensitivity_becomes(1.7),
    "resistant": _sensitivity_becomes(0.7),
    "drifting": _drifting,
    "untold": _untold,
    "meals-stop": _meals_stop,
    "blocked-set": _timed("pump_blocked", 9, 6),
    "false-lows": _timed("sensor_compression", 1, 3.5),
    **PAPER_SCENARIOS,
}


def scenarios_of(given: Any, meals: Any = None) -> dict[str, Scenario]:
    """From names, `Scenario`s or a dict of either. `meals` serve those with none of their own."""
    given = listed(given, "scenario") if isinstance(given, str) else given
    scenarios = {}
    for name, each in named(
        given, "scenario", lambda s: s if isinstance(s, str) else "own"
    ).items():
        scenario = each if isinstance(each, Scenario) else Scenario(each)
        scenarios[name] = scenario if scenario.meals is not None else replace(scenario, meals=meals)
    return scenarios


def one_scenario(given: Any, meals: Any = None) -> Scenario:
    first, *others = scenarios_of(given, meals).values()
    if others:
        raise InputError("give one scenario, not several")
    return first


def make_course(person: str, days: int, seed: int, scenario: str | Scenario = "standard") -> Course:
    own = Scenario(scenario) if isinstance(scenario, str) else scenario
    change = choose(SCENARIOS, own.base, "scenario")
    meals = own.own_meals(days)
    if meals is None:
        portion = 1.0 if change is _published else portion_for(weight_kg(person))
        meals = tuple(random_meals(days, stream(seed, person, "meals"), portion))
    ones = np.ones(days * STEPS_PER_DAY)
    course = Course(person, seed, measured_therapy(person), meals, ones, ones)
    course = own.applied(change(course, stream(seed, person, "scenario")))
    basal_u_per_h = course.pump_steps.rate(course.therapy.basal_u_per_h)
    return replace(course, therapy=replace(course.therapy, basal_u_per_h=basal_u_per_h))
