"""What is set on held-out data after training: the width of the flowpipe, and the alert."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from doseguard.forecast import Bundle
from doseguard.forecast.adapter import TAILS
from doseguard.progress import progress
from doseguard.units import HORIZON_STEPS
from doseguard_models.evaluation.alarms import LOG_ODDS, alert_scores
from doseguard_models.evaluation.rollout import Rollout, roll_out
from doseguard_models.training.samples import Person

Json = dict[str, Any]

UNSCALED = [[1.0] * HORIZON_STEPS] * 2
# For a cohort with too few lows to tune on: near what tuning on real people gives.
UNTUNED_ALERT = {"sensitivity": [0.5, 0.9, 0.99], "log_odds": [1.0, -1.2, -3.0], "events": 0}

_SENSITIVITIES = [0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.99]
_FEWEST_EVENTS = 20
_FEWEST_ERRORS = 50
_SCALE_ROWS = 1500  # of each person: neighbouring errors say much the same


def calibrate(held_out: Sequence[tuple[Bundle, Person]]) -> Json:
    """The manifest's `scale` and `alert`. Each person comes with a bundle that never saw them."""
    scale = conformal_scale([roll_out(b, _thinned(p), adapt=False) for b, p in held_out])
    rollouts = [roll_out(bundle, person) for bundle, person in progress(held_out, "calibrating")]
    return {"scale": scale, "alert": tune_alert(rollouts)}


def _thinned(person: Person) -> Person:
    moments = person.moments[:: len(person.moments) // _SCALE_ROWS + 1]
    return Person(person.name, person.times_s, person.glucose_mgdl, person.trusted, moments)


def conformal_scale(rollouts: Sequence[Rollout]) -> list[list[float]]:
    """Split conformal factors for each side and horizon, from rollouts that had none."""
    ratios = np.concatenate(
        [
            (each.moments.truth_mgdl - each.mean)[:, None]
            / np.stack(
                (np.minimum(each.low - each.mean, -0.1), np.maximum(each.high - each.mean, 0.1)), 1
            )
            for each in rollouts
        ]
    )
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


def tune_alert(rollouts: Sequence[Rollout]) -> Json:
    """For each sensitivity, the top threshold that reaches it with a standard error to spare."""
    scores = alert_scores(rollouts, LOG_ODDS)
    events = scores[0].events
    if events < _FEWEST_EVENTS:
        return UNTUNED_ALERT
    caught = np.minimum.accumulate([score.caught_share for score in scores])
    thresholds = []
    for wanted in _SENSITIVITIES:
        enough = LOG_ODDS[caught >= wanted + np.sqrt(wanted * (1 - wanted) / events)]
        thresholds.append(float(enough.max(initial=LOG_ODDS[0])))
    return {"sensitivity": _SENSITIVITIES, "log_odds": thresholds, "events": events}
