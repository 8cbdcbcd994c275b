"""Caught lows against false alerts, for the forecaster's alert and for plain alarms."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doseguard.decision.flowpipe import Floats
from doseguard.forecast.alert import HOLD_LOG_ODDS, Latch, cues
from doseguard_models.evaluation.rollout import Rollout
from doseguard_models.samples import Person
from doseguard_models.scoring import AlertScore, pool, score_alerts

THRESHOLDS = np.round(np.arange(-4.0, 4.0, 0.05), 2)
_THRESHOLDS_MGDL = range(50, 126)
_TREND_MINUTES = (5, 10, 15, 20, 30)

Curve = dict[str, AlertScore]  # by the alarm's setting, in words


def latched(times_s: Floats, excess: Floats, hold: float) -> NDArray[np.bool_]:
    """Whether the device's alert is on at each reading. NaN means that it had no forecast."""
    active = np.zeros(len(times_s), bool)
    near = excess > -hold
    latch = Latch()
    # Only readings near the threshold, and the one that ends each such run, can move the latch.
    rows = np.flatnonzero((near | np.append(False, near[:-1])) & ~np.isnan(excess))
    for row, time_s, by in zip(
        rows.tolist(), times_s[rows].tolist(), excess[rows].tolist(), strict=True
    ):
        latch.advance(time_s, by, hold)
        active[row] = latch.since_s is not None
    return active


def at_readings(rollout: Rollout, values: Floats) -> Floats:
    """A value for each forecast, spread over all the person's readings."""
    person = rollout.person
    spread = np.full(len(person.times_s), np.nan)
    spread[np.searchsorted(person.times_s, rollout.moments.time_s)] = values
    return spread


def _score(people: Iterable[tuple[Person, Floats]], level: float, hold: float) -> AlertScore:
    def active(person: Person, scores: Floats) -> NDArray[np.bool_]:
        return latched(person.times_s, scores - level, hold) if hold else scores > level

    return pool(score_alerts(p.times_s, p.glucose_mgdl, active(p, each)) for p, each in people)


def alert_scores(
    rollouts: Sequence[Rollout], weights: ArrayLike, thresholds: Iterable[float]
) -> list[AlertScore]:
    people = [
        (each.person, at_readings(each, each.log_odds + cues(each.moments.features) @ weights))
        for each in rollouts
    ]
    return [_score(people, threshold, HOLD_LOG_ODDS) for threshold in thresholds]


def threshold_curve(people: Sequence[Person]) -> Curve:
    scores = [(person, -person.glucose_mgdl) for person in people]
    return {f"below {mgdl}": _score(scores, -mgdl, 0) for mgdl in _THRESHOLDS_MGDL}


def trend_curve(people: Sequence[Person], hold_mgdl: float = 0) -> Curve:
    """Alarms on the last 15 minutes' slope, extended by 5 to 30 minutes."""
    curve = {}
    for minutes in _TREND_MINUTES:
        scores = [(person, -_extended(person, minutes)) for person in people]
        for mgdl in _THRESHOLDS_MGDL:
            curve[f"below {mgdl} in {minutes} min"] = _score(scores, -mgdl, hold_mgdl)
    return curve


def _extended(person: Person, minutes: float) -> Floats:
    earlier = np.interp(person.times_s - 900, person.times_s, person.glucose_mgdl)
    return person.glucose_mgdl + (person.glucose_mgdl - earlier) * minutes / 15


def quietest(curve: Curve, caught_share: float, lead_min: float) -> str | None:
    """The setting with the fewest false alerts among those that do at least this well."""
    good = [
        setting
        for setting, score in curve.items()
        if score.caught_share >= caught_share and (score.median_lead_min or 0) >= lead_min
    ]
    return min(good, key=lambda setting: curve[setting].false_alerts, default=None)
