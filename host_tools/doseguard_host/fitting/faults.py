"""The simulated runs that the weights are fitted to, drawn at random in families."""

from dataclasses import replace
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from doseguard_host.fitting.simulated import Law, course_columns
from doseguard_host.sim.own_scenario import PURPOSES, Scenario
from doseguard_host.sim.people import select_people
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR, Person
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.sensors import NoisySensor

#: The others, and seeds from 2000 up, are kept for testing.
PEOPLE, _OTHERS, _SEEDS = select_people("all")[::2], select_people("all")[1::2], 2000
DAYS = 2

PID = Law(meal_corrects=0, gain=1)
OREF0 = Law(meal_corrects=0, counts=1)


class Family(IntEnum):
    BASAL_BOLUS, PID, OREF0 = 0, 1, 2
    OVERSTATED, SENSITIVE, MEAL_LEFT = 3, 4, 5
    BAD_CONTROLLER, MISHAP, FALSE_LOWS, ENLARGED = 6, 7, 8, 9


#: A batch holds each family in these proportions.
MIX = (0, 1, 1, 2, 2, 3, 4, 5, 5, *[6] * 8, *[7] * 5, 8, 9, 9)
_SOUND = {Family.BASAL_BOLUS: Law(), Family.PID: PID, Family.OREF0: OREF0}
_DAYS_GONE_WRONG = ("missed-meal", "late-meal", "late-bolus", "miscounted", "everyday", "meal-left")


def draw_run(number: int, seed: int, held_out: bool = False) -> dict[str, Any]:
    """For `Courses.of`."""
    random = np.random.default_rng([seed, number])
    family, steps = Family(MIX[number % len(MIX)]), DAYS * STEPS_PER_DAY
    law, scenario = _design(family, random)
    person = str(random.choice(_OTHERS if held_out else PEOPLE))
    course = make_course(person, DAYS, int(random.integers(_SEEDS)) + _SEEDS * held_out, scenario)
    stray_bolus, stuck_rate = np.zeros(steps), np.full(steps, np.nan)
    is_stale = np.zeros(steps, bool)
    sensor, at_150 = NoisySensor(random), cast(Person, SimpleNamespace(interstitial_mgdl=150.0))
    sensor_error = np.array([sensor.read(at_150) - 150.0 for _ in range(steps)])
    basal = course.therapy.basal_u_per_h * course.therapy.isf_mgdl_per_u
    start = int(random.integers(2 * STEPS_PER_HOUR, steps - 14 * STEPS_PER_HOUR))
    span = slice(start, start + int(random.integers(STEPS_PER_HOUR, 6 * STEPS_PER_HOUR)))
    fault = random.random()
    if family == Family.FALSE_LOWS:
        sensor_error[span] -= 100
    elif family == Family.ENLARGED:
        meals = [meal.step for meal in course.meals][random.integers(4) :][: random.integers(1, 4)]
        stray_bolus[meals] = random.uniform(1, 16) * basal
    elif family == Family.BAD_CONTROLLER and not (law.share or law.refills or law.gain > 1):
        if fault < 0.4:
            stuck_rate[span] = random.uniform(2, 4) * basal
        elif fault < 0.7:
            stray_bolus[span][:: random.choice([1, 6, 72])] = random.uniform(30, 300)
        else:
            stray_bolus[[meal.step for meal in course.meals if meal.main]] = 8 * basal
    elif family >= Family.BAD_CONTROLLER and fault < 0.3:
        infused = course.infused_share.copy()
        infused[span] = 0.0
        course = replace(course, infused_share=infused)
    elif family >= Family.BAD_CONTROLLER and fault < 0.4:
        sensor_error[span] += random.uniform(15, 50)
    elif family >= Family.BAD_CONTROLLER and fault < 0.5:
        sensitivity = course.sensitivity.copy()
        sensitivity[span] *= random.uniform(1.3, 2.5)
        course = replace(course, sensitivity=sensitivity)
    elif family >= Family.BAD_CONTROLLER and fault < 0.6:
        is_stale[span] = True  # for the guard alone, as when the sensor's clock is wrong
    faults = {"stray_bolus": stray_bolus, "stuck_rate": stuck_rate, "sensor_error": sensor_error}
    faults |= {"is_stale": is_stale}
    return course_columns(course, law) | faults | {"family": int(family)}


def _design(family: Family, random: np.random.Generator) -> tuple[Law, Scenario]:
    def pick(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    if family in _SOUND:
        bases = ("standard", "everyday", "unannounced", "published")
        base = "untold" if family == Family.OREF0 and random.random() < 0.8 else pick(*bases)
        law = _SOUND[family]._replace(meal_is_manual=pick(1, 1, 0))
        return law, Scenario(base, overstated=random.uniform(0.9, 1.05))
    if family <= Family.MEAL_LEFT:
        return pick(Law(), Law(), PID), Scenario(family.name.lower().replace("_", "-"))
    if family == Family.FALSE_LOWS:
        return Law(), Scenario()
    if family == Family.ENLARGED:
        return Law(by_hand=1), Scenario(pick("standard", "everyday", "published"))
    wrong = {
        "overstated": pick(
            1.0, random.uniform(0.85, 1.35), {use: random.uniform(0.8, 1.3) for use in PURPOSES}
        ),
        "sensitivity": pick(1.0, 1.0, 1.0, random.uniform(0.8, 1.6)),
    }
    if family == Family.MISHAP:
        law = pick(Law(), Law(), PID, OREF0, Law(meal_is_manual=0), Law(meal_corrects=0))
        by_hand = Law(every=pick(12, 24), share=1, by_hand=1), Law(meal=random.uniform(1.2, 2))
        law = pick(*by_hand) if random.random() < 0.1 else law
        return law, Scenario(pick(*_DAYS_GONE_WRONG, "published", "sensitive"), **wrong)
    corrects = {"share": pick(1.0, random.uniform(0.2, 1)), "above": pick(140, 150, 180, 180)}
    law = pick(
        Law(meal=0, **corrects),
        Law(meal=0, **corrects),
        Law(every=pick(3, 6, 9, 12), **corrects),
        Law(every=pick(3, 6, 9, 12), **corrects),
        Law(refills=1),
        PID._replace(gain=random.uniform(2, 6), meal=pick(0, 1)),
        Law(),
        Law(meal=pick(0, 1)),
    )
    return law, Scenario(pick("standard", "standard", "published", "everyday", "untold"), **wrong)
