"""Simpler forecasters, run on the same moments as the network."""

from collections.abc import Sequence

import numpy as np

from doseguard.basics.units import HORIZON_STEPS
from doseguard.decision.flowpipe import Floats
from doseguard_models.days import HIGHEST_MGDL, LOWEST_MGDL
from doseguard_models.samples import Moments

_RIDGE_PENALTY = 10.0


def persistence(moments: Moments) -> Floats:
    return np.repeat(moments.glucose_mgdl[:, None], HORIZON_STEPS, axis=1)


def linear_trend(moments: Moments) -> Floats:
    """The last 15 minutes, extended."""
    per_step = (moments.glucose_mgdl - moments.last_hour[:, 0, -4]) / 3
    extended = persistence(moments) + per_step[:, None] * np.arange(1, HORIZON_STEPS + 1)
    return np.clip(extended, LOWEST_MGDL, HIGHEST_MGDL)


def ridge(people: Sequence[Moments], others: Sequence[Moments] = ()) -> list[Floats] | None:
    """On the last hour of glucose, basal, boluses and carbs; each person is fitted on the rest.

    None if there is nobody else to fit on.
    """
    everyone = [*people, *others]
    if len(everyone) < 2:
        return None
    sums = [_normal_equations(moments) for moments in everyone]
    total = np.sum(sums, axis=0)
    forecasts = []
    for moments, own in zip(people, sums, strict=False):
        rest = total - own
        gram = rest[..., :-1] + _RIDGE_PENALTY * np.eye(rest.shape[1])
        weights = np.linalg.solve(gram, rest[..., -1:])[..., 0]
        forecasts.append(persistence(moments) + _design(moments) @ weights.T)
    return forecasts


def _design(moments: Moments) -> Floats:
    hour, now = moments.last_hour.astype(np.float64), moments.glucose_mgdl[:, None]
    doses = hour[:, 1:].reshape(len(hour), 3 * HORIZON_STEPS)
    return np.column_stack((np.nan_to_num(hour[:, 0] - now), now, doses, np.ones(len(hour))))


def _normal_equations(moments: Moments) -> Floats:
    """For each horizon, XᵀX beside Xᵀy."""
    design, changes = _design(moments), moments.truth_mgdl - persistence(moments)
    equations = []
    for change in changes.T:
        known = design[~np.isnan(change)]
        equations.append(known.T @ np.column_stack((known, change[~np.isnan(change)])))
    return np.array(equations)
