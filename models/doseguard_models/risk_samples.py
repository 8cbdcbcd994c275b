"""A recording as the inputs that the risk network would have had, and the lowest glucose after."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from doseguard.basics.units import DAY_S, STEP_S
from doseguard.decision.flowpipe import Floats
from doseguard.errors import InputError
from doseguard.forecast.exposure import (
    COMMITTED_MIN,
    HORIZONS_MIN,
    INSULIN_SHAPE,
    RISK_FEATURE_COUNT,
    Exposure,
    risk_features,
)
from doseguard.forecast.habits import Habits
from doseguard.forecast.inputs import read_inputs
from doseguard.forecast.risk import NEAR_HIGH_MGDL
from doseguard.ledger.curves import insulin_curve
from doseguard.ledger.grid import VIEW_STEPS, View
from doseguard.ledger.readings import GAP_S
from doseguard.profile import Therapy, profile_from_dict
from doseguard.recording import ImportOptions
from doseguard.recording.loading import load_and_tell
from doseguard_models.columns import Columns
from doseguard_models.days import (
    RISE_BY_STEP,
    STEP_H,
    STEPS_PER_DAY,
    Days,
    by_step,
    estimate_tables,
    on_grid,
)
from doseguard_models.samples import profile_beside

_HORIZON_STEPS = (HORIZONS_MIN / 5).astype(int)
_AHEAD_STEPS = int(_HORIZON_STEPS[-1])
_GAP_STEPS = int(GAP_S // STEP_S)
#: Row: a step in which a unit is withheld. Column: its rise at each of the steps that follow now.
_RISES = np.triu(RISE_BY_STEP[1 + np.arange(_AHEAD_STEPS) - np.arange(_AHEAD_STEPS)[:, None]])
_COMMITTED = np.arange(_AHEAD_STEPS) < COMMITTED_MIN / 5
_HIGH_WEIGHTS = RISE_BY_STEP[:96]  # eight hours hold most of what withheld insulin does
_WEEK_STEPS = 7 * STEPS_PER_DAY  # a guard often starts knowing nothing, so each week does too
_RATES = (0.0, 0.5, 1.0, 1.0, 1.0, 2.0, 4.0)  # times the schedule
_BOLUS_CHANCE = 0.7


@dataclass(frozen=True)
class Course:
    """One person's days, and their settings."""

    days: Days
    therapy: Therapy

    def dosing(self) -> tuple[Floats, Floats, Floats]:
        """At each step: the scheduled rate, the rate that was given, and the ISF."""
        scheduled, given = by_step(self.therapy.basal_u_per_h, self.days), self.days.basal_u_per_h
        isf = by_step(self.therapy.isf_mgdl_per_u, self.days)
        return scheduled, np.where(np.isnan(given), scheduled, given), isf

    def roster(self) -> dict[str, Any]:
        days, read = self.days, ~np.isnan(self.days.glucose_mgdl)
        return {
            "name": days.name,
            "readings": int(read.sum()),
            "days": len(np.unique(days.local_s[read] // DAY_S)),
            "span_s": [days.start_s, days.start_s + STEP_S * (len(days) - 1)],
        }


@dataclass(frozen=True)
class RiskMoments(Columns):
    """Arrays with a row for each moment, which comes with a rate of its own for half an hour."""

    features: NDArray[Any]
    fall_mgdl: NDArray[Any]
    glucose_mgdl: Floats
    path_mgdl: Floats
    """At each horizon, under that rate and then no basal. NaN where there was no reading."""
    lowest_mgdl: Floats
    near_high: Floats


def load_course(path: Path, options: ImportOptions | None = None) -> Course:
    """Settings come from NAME.toml beside NAME.csv, or else are estimated."""
    recording, profile = load_and_tell(path, options), profile_beside(path)
    if not recording.readings:
        raise InputError("has no glucose readings", path)
    days = on_grid(recording.in_zone(profile.timezone.key) if profile else recording)
    profile = profile or profile_from_dict(estimate_tables(recording, days))
    return Course(replace(days, name=path.stem), profile.therapy)


def risk_moments(course: Course, random: np.random.Generator, every: int = 3) -> RiskMoments:
    """About one moment in `every` steps, and those of most boluses.

    The outcome is what was recorded, with the basal that really followed exchanged for the moment's
    own by the linear model of `days`. Meals and boluses go on as they did.
    """
    days, therapy = course.days, course.therapy
    scheduled, given, isf = course.dosing()
    padding = np.full(len(_HIGH_WEIGHTS), np.nan)
    ahead = sliding_window_view(np.r_[days.glucose_mgdl[1:], padding], len(padding))
    # Four hours with a reading in each half hour, or a low could have been missed.
    checkable = (~np.isnan(ahead[:, :_AHEAD_STEPS])).reshape(len(days), -1, 6).any(2).all(1)
    checkable[-_AHEAD_STEPS:] = False
    steps, rates, features, falls = [], [], [], []
    for step, view, habits in _views(course, given - scheduled, random, every):
        if checkable[step] and (inputs := read_inputs(view, habits)):
            exposure = Exposure(view, therapy.carb_absorption_min)
            steps.append(step)
            rates.append(view.basal_u_per_h * _RATES[random.integers(len(_RATES))])
            features.append(risk_features(inputs.features, view.minute_of_day))
            falls.append(exposure.under(rates[-1], 0.0))
    at = np.array(steps, int)
    withheld_u = (
        given[at[:, None] + np.arange(_AHEAD_STEPS)] - np.outer(rates, _COMMITTED)
    ) * STEP_H
    path = ahead[at, :_AHEAD_STEPS] + isf[at, None] * (withheld_u @ _RISES)
    near = (ahead[at] > NEAR_HIGH_MGDL[0]) & (ahead[at] < NEAR_HIGH_MGDL[1])
    return RiskMoments(
        np.array(features, np.float32).reshape(len(at), RISK_FEATURE_COUNT),
        np.array(falls, np.float32).reshape(len(at), math.prod(INSULIN_SHAPE)),
        days.glucose_mgdl[at],
        path[:, _HORIZON_STEPS - 1],
        np.nanmin(path[:, _HORIZON_STEPS[0] - 1 :], axis=1),
        (near @ _HIGH_WEIGHTS) / (~np.isnan(ahead[at]) @ _HIGH_WEIGHTS),
    )


def _views(
    course: Course, net_u_per_h: Floats, random: np.random.Generator, every: int
) -> Iterator[tuple[int, View, Habits]]:
    """The view at some readings, with all that the guard would have learned by then."""
    days, therapy = course.days, course.therapy
    read = np.flatnonzero(~np.isnan(days.glucose_mgdl))
    glucose = np.interp(np.arange(len(days)), read, days.glucose_mgdl[read], left=np.nan)
    intervals = np.diff(read, append=read[-1] + 1)
    for gap in np.flatnonzero(intervals > _GAP_STEPS):
        glucose[read[gap] + 1 : read[gap + 1]] = np.nan

    def windows(values: Floats, before: float) -> Floats:
        return sliding_window_view(np.r_[np.full(VIEW_STEPS - 1, before), values], VIEW_STEPS)

    net_u = np.r_[0.0, net_u_per_h[:-1]] * STEP_H
    manual = days.bolus_u - days.automatic_u
    series = [
        windows(glucose, np.nan),
        *(windows(each, 0.0) for each in (days.bolus_u, net_u, days.carbs_g, manual)),
    ]
    schedules = therapy.isf_mgdl_per_u, therapy.carb_ratio_g_per_u, therapy.basal_u_per_h
    curve = insulin_curve(therapy.insulin_peak_min, therapy.insulin_duration_min)
    week = -1
    for step, interval in zip(read.tolist(), np.minimum(intervals, 3).tolist(), strict=True):
        if step // _WEEK_STEPS != week:
            week, habits = step // _WEEK_STEPS, Habits()
        minute = float(days.local_s[step] % DAY_S / 60)
        mgdl, bolus_u, net_basal_u, carbs_g, manual_u = (each[step] for each in series)
        isf, ratio, scheduled = (each.at(minute) for each in schedules)
        time_s = days.start_s + step * STEP_S
        view = View(
            time_s,
            minute,
            mgdl,
            bolus_u,
            net_basal_u,
            carbs_g,
            isf,
            ratio,
            scheduled,
            curve,
            manual_u,
        )
        habits.observe(time_s, float(mgdl[-1]))
        if random.random() * every < min(interval, 2):
            yield step, view, habits
        until_next = slice(step, step + interval)
        if days.bolus_u[until_next].any() and random.random() < _BOLUS_CHANCE:
            # A bolus is judged before the next reading, with its meal in the newest step.
            wholes = {"bolus_u": days.bolus_u, "carbs_g": days.carbs_g, "manual_u": manual}
            judged: dict[str, Any] = {
                name: np.r_[getattr(view, name)[:-1], whole[until_next].sum()]
                for name, whole in wholes.items()
            }
            yield step, replace(view, **judged), habits
