"""Recordings cut into the conformance paper's windows of glucose and insulin."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linprog

from doseguard.basics.units import HORIZON_STEPS, HOUR_S, STEP_S
from doseguard.recording import Recording, Series
from doseguard_models.columns import Columns
from doseguard_models.verify.graph import Array

_LONGEST_GAP_S = 450


@dataclass(frozen=True)
class Windows(Columns):
    """One window to a row, oldest value first. `target_mgdl` is NaN where none was measured."""

    time_s: Array
    glucose_mgdl: Array
    insulin_u: Array
    target_mgdl: Array
    has_meal: Array

    @property
    def inputs(self) -> Array:
        return np.hstack([self.glucose_mgdl, self.insulin_u])


def cut_windows(recording: Recording, readings: int = 7, doses: int = 7) -> Windows:
    """A window ends at each reading that has no gap before it. Nothing is interpolated."""
    time_s, mgdl = recording.readings.time_s, recording.readings.values
    ends = np.arange(readings - 1, len(time_s))
    spacing = np.diff(time_s, prepend=-np.inf)
    breaks = np.cumsum((spacing > _LONGEST_GAP_S) | (spacing < STEP_S / 2))
    ends = ends[breaks[ends] == breaks[ends - readings + 1]]
    now_s = time_s[ends]
    edges_s = now_s[:, None] + STEP_S * np.arange(-doses, 1)
    basal_u = np.nan_to_num(recording.basal.held_at(edges_s[:, :-1])) * STEP_S / HOUR_S
    bolus_u = np.diff(_total_by(recording.boluses, edges_s))
    target_s = now_s + HORIZON_STEPS * STEP_S
    nearest = np.searchsorted(time_s, target_s - STEP_S / 2).clip(max=len(time_s) - 1)
    span_s = np.stack([edges_s[:, 0], target_s], axis=1)
    carbs_g = np.diff(_total_by(recording.carbs, span_s))[:, 0]
    padded = np.concatenate([np.zeros(readings), mgdl])
    return Windows(
        now_s,
        sliding_window_view(padded, readings)[ends + 1],
        basal_u + bolus_u,
        np.where(np.abs(time_s[nearest] - target_s) <= STEP_S / 2, mgdl[nearest], np.nan),
        carbs_g > 0,
    )


def _total_by(amounts: Series, at_s: Array) -> Array:
    return np.nan_to_num(Series(amounts.time_s, np.cumsum(amounts.values)).held_at(at_s))


def in_convex_hull(points: Array, point: Array) -> bool:
    """Whether some mixture of the rows equals `point`: the paper's domain of validity."""
    if np.any(point < points.min(axis=0)) or np.any(point > points.max(axis=0)):
        return False
    mixture = np.vstack([points.T, np.ones(len(points))])
    return bool(linprog(np.zeros(len(points)), A_eq=mixture, b_eq=[*point, 1.0]).status == 0)
