"""What is set on held-out data after training: the width of the flowpipe, and the alert."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.units import HORIZON_STEPS
from doseguard.forecast import Bundle
from doseguard.forecast.adapter import TAILS
from doseguard_models.evaluation.rollout import Rollout, roll_out
from doseguard_models.samples import Person
from doseguard_models.training.alert_tuning import tune_alert

Json = dict[str, Any]

UNSCALED = [[1.0] * HORIZON_STEPS] * 2

_FEWEST_ERRORS = 50
_SCALE_ROWS = 1500  # of each person: neighbouring errors say much the same


def calibrate(held_out: Sequence[tuple[Bundle, Person]]) -> Json:
    """The manifest's `scale` and `alert`. Each person comes with a bundle that never saw them."""
    scale = conformal_scale([roll_out(b, _thinned(p), adapt=False) for b, p in held_out])
    rollouts = [roll_out(bundle, person) for bundle, person in progress(held_out, "calibrating")]
    return {"scale": scale, "alert": tune_alert(rollouts)}


def _thinned(person: Person) -> Person:
    return replace(person, moments=person.moments[:: len(person.moments) // _SCALE_ROWS + 1])


def conformal_scale(rollouts: Sequence[Rollout]) -> list[list[float]]:
    """Split conformal factors for each side and horizon, from rollouts that had none."""
    errors = np.concatenate([each.moments.truth_mgdl - each.mean for each in rollouts])
    below, above = np.concatenate([(r.low - r.mean, r.high - r.mean) for r in rollouts], axis=1)
    ratios = errors[:, None] / np.stack((np.minimum(below, -0.1), np.maximum(above, 0.1)), axis=1)
    counts = np.sum(~np.isnan(ratios[:, 0]), axis=0)
    measured = np.flatnonzero(counts >= _FEWEST_ERRORS)  # a 15-minute sensor measures four
    if not len(measured):
        return UNSCALED
    scale = []
    for side, tail in enumerate(TAILS[:, 0]):
        factors = [
            np.nanquantile(ratios[:, side, step], min((1 - tail) * (1 + 1 / counts[step]), 1))
            for step in measured
        ]
        everywhere = np.interp(np.arange(HORIZON_STEPS), measured, factors)
        scale.append(np.clip(everywhere, 0.1, 10).round(4).tolist())
    return scale
