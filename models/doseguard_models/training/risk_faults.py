"""Real days with suspensions and overdoses added at random.

In a recording, insulin is given because glucose rises and stopped because it falls, so it seems to
do little. A dose that chance decides has no such cause, and shows its whole effect.
"""

from dataclasses import replace

import numpy as np

from doseguard_models.days import HIGHEST_MGDL, LOWEST_MGDL, RISE_BY_STEP, STEP_H, STEPS_PER_DAY
from doseguard_models.risk_samples import Course

# A guard suspends mostly near a low, so that is where the model must know a suspension's effect.
_NEAR_LOW_MGDL = 90.0
_SUSPENSION_CHANCE_NEAR_LOW, _SUSPENSION_CHANCE = 0.08, 0.004
_SUSPENSION_STEPS = (3, 18)
_OVERDOSE_CHANCE = 0.3 / STEPS_PER_DAY
_WRONG_BOLUS_MGDL = (30.0, 250.0)
_WRONG_RATE_STEPS, _WRONG_RATE_TIMES_SCHEDULE = (6, 36), (0.5, 3.0)


def with_faults(course: Course, random: np.random.Generator) -> Course:
    days = course.days
    scheduled, basal, isf = course.dosing()
    wrong_u, glucose = np.zeros(len(days)), days.glucose_mgdl.copy()
    step = 0
    while step < len(days):
        chance, mgdl = random.random(), glucose[step]
        if chance < (_SUSPENSION_CHANCE_NEAR_LOW if mgdl < _NEAR_LOW_MGDL else _SUSPENSION_CHANCE):
            extra_u = -basal[step : step + random.integers(*_SUSPENSION_STEPS)] * STEP_H
            basal[step : step + len(extra_u)] = 0.0
        elif chance < 1 - _OVERDOSE_CHANCE or not mgdl > _NEAR_LOW_MGDL:
            step += 1
            continue
        elif random.random() < 0.5:
            extra_u = random.uniform(*_WRONG_BOLUS_MGDL, 1) / isf[step]
            wrong_u[step] += extra_u[0]
        else:
            span = slice(step, step + random.integers(*_WRONG_RATE_STEPS))
            extra_u = scheduled[span] * random.uniform(*_WRONG_RATE_TIMES_SCHEDULE) * STEP_H
            basal[span] += extra_u / STEP_H
        fall_mgdl = np.convolve(extra_u * isf[step], RISE_BY_STEP)[: len(days) - step]
        glucose[step : step + len(fall_mgdl)] -= fall_mgdl
        step += len(extra_u)
    glucose = np.clip(glucose, LOWEST_MGDL, HIGHEST_MGDL)
    days = replace(days, bolus_u=days.bolus_u + wrong_u, automatic_u=days.automatic_u + wrong_u)
    return replace(course, days=replace(days, glucose_mgdl=glucose, basal_u_per_h=basal))
