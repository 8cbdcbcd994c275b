"""The paper's meals and pump faults, and a full occlusion."""

from dataclasses import replace

import numpy as np

from doseguard_host.sim.course import Change, Course
from doseguard_host.sim.meals import Meal
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.sim.testbed.controllers import PAPER_BASAL_MU_PER_MIN

MEALS_H_G = ((8, 47), (10, 16), (12.5, 63), (16, 31), (19.5, 63), (22, 31))
BLOCKED_SHARE = 0.8
COARSE_SD = 3 / PAPER_BASAL_MU_PER_MIN


def paper_meals(course: Course, _: np.random.Generator) -> Course:
    meals = (
        Meal.exact(day * STEPS_PER_DAY + round(hour * STEPS_PER_HOUR), carbs_g, carbs_g > 40)
        for day in range(course.days)
        for hour, carbs_g in MEALS_H_G
    )
    return replace(course, meals=tuple(meals))


def blocked(course: Course, _: np.random.Generator) -> Course:
    return replace(course, infused_share=np.full(course.steps, BLOCKED_SHARE))


def coarse(course: Course, random: np.random.Generator) -> Course:
    """Each step's delivery is off by a share whose SD is the paper's 3 mU/min at basal."""
    return replace(course, infused_share=np.maximum(random.normal(1, COARSE_SD, course.steps), 0))


def occluded(course: Course, random: np.random.Generator) -> Course:
    """Nothing gets in for eight hours, from some time in the last day's first sixteen."""
    onset = course.steps - STEPS_PER_DAY + int(random.integers(16 * STEPS_PER_HOUR))
    share = course.infused_share.copy()
    share[onset : onset + 8 * STEPS_PER_HOUR] = 0.0
    return replace(course, infused_share=share)


def _with_paper_meals(fault: Change) -> Change:
    return lambda course, random: fault(paper_meals(course, random), random)


PAPER_SCENARIOS: dict[str, Change] = {
    "paper-meals": paper_meals,
    "blocked-catheter": _with_paper_meals(blocked),
    "coarse-pump": _with_paper_meals(coarse),
    "occlusion": occluded,
}
