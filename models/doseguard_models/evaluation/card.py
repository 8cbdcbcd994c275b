"""The figures of a model card."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.units import HIGH_MGDL, LOW_MGDL
from doseguard.decision.flowpipe import Floats
from doseguard.errors import InputError
from doseguard.forecast import Bundle
from doseguard.forecast.manifest import ROSTERS
from doseguard.forecast.network import Draw, Network
from doseguard_models.evaluation import alarms, baselines
from doseguard_models.evaluation.clarke import ZONES, clarke_zones
from doseguard_models.evaluation.reliability import risk_reliability
from doseguard_models.evaluation.rollout import Rollout, roll_out
from doseguard_models.evaluation.sweep import sampled
from doseguard_models.networks import network_of
from doseguard_models.risk_samples import Course
from doseguard_models.samples import Moments, Person
from doseguard_models.scoring import AlertScore, rmse, score_forecasts

Json = dict[str, Any]

CARD_FORMAT = 1
_SENSITIVITIES = (0.5, 0.7, 0.8, 0.9, 0.95)
_SHOWN_STEPS = {"30": 5, "60": 11}
_QUANTIZATION_ROWS = 20_000
_TREND_HOLD_MGDL = 20.0  # gives the plain alarms the same steadiness as the forecaster's alert


def make_card(
    bundle: Bundle,
    people: Sequence[Person],
    ridge_only: Sequence[Person],
    courses: Sequence[Course],
) -> Json:
    """`courses` are the same people, as the risk model sees them."""
    rollouts = [roll_out(bundle, person) for person in progress(people, "forecasting")]
    moments = Moments.join([each.moments for each in rollouts])
    truth = moments.truth_mgdl
    if np.isnan(truth).all():
        raise InputError("no forecast could be checked; are the settings in the bundle's domain?")
    mean, low, high = np.concatenate([(each.mean, each.low, each.high) for each in rollouts], 1)
    forecasts = {
        "doseguard": mean,
        "persistence": baselines.persistence(moments),
        "linear trend": baselines.linear_trend(moments),
    }
    others = [person.moments[person.moments.at_reading] for person in ridge_only]
    if ridge := baselines.ridge([each.moments for each in rollouts], others):
        forecasts["ridge"] = np.concatenate(ridge)
    return {
        "format": CARD_FORMAT,
        "bundle": _about(bundle),
        "training": bundle.manifest["training"],
        "people": [_person(bundle, each) for each in rollouts],
        "ridge_people": len(people) + len(ridge_only) - 1,
        "rmse": {name: [rmse(e) for e in (f - truth).T] for name, f in forecasts.items()},
        "rmse_by_range": _by_range(forecasts, truth),
        "clarke": _clarke(forecasts, truth),
        "coverage": _coverage(moments, low, high),
        "alerts": _alerts(bundle, rollouts),
        "risk": risk_reliability(bundle, courses),
        "risk_training": bundle.for_risk.manifest["risk"]["training"],
        "quantization": _quantization(bundle, moments),
    }


def _about(bundle: Bundle) -> Json:
    network = {k: v for k, v in bundle.manifest["network"].items() if k != "mask_levels"}
    return {
        "name": bundle.name,
        "sha256": bundle.sha256,
        "bytes": len(bundle.data),
        "domain": bundle.domain,
        **network,
    }


def _was_seen(bundle: Bundle, person: Person) -> bool:
    """Whether the bundle lists a recording of this name that overlaps this one in time."""
    first_s, last_s = person.times_s[[0, -1]].tolist()
    listed = (entry for key in ROSTERS for entry in bundle.manifest["training"].get(key, ()))
    return any(
        entry["name"] == person.name
        and entry["span_s"][0] <= last_s
        and first_s <= entry["span_s"][1]
        for entry in listed
    )


def _person(bundle: Bundle, rollout: Rollout) -> Json:
    person, moments = rollout.person, rollout.moments
    return {
        "name": person.name,
        "days": person.days,
        "readings": len(person.times_s),
        "seen_in_training": _was_seen(bundle, person),
        "outside_domain": rollout.outside_domain,
        **score_forecasts(
            moments.truth_mgdl, moments.glucose_mgdl, rollout.mean, rollout.low, rollout.high
        ),
    }


def _by_range(forecasts: dict[str, Floats], truth: Floats) -> Json:
    """By the reading that came."""
    ranges = {
        "below 70": truth < LOW_MGDL,
        "70 to 180": (truth >= LOW_MGDL) & (truth <= HIGH_MGDL),
        "above 180": truth > HIGH_MGDL,
    }
    return {
        name: {
            label: {m: rmse((forecast - truth)[rows[:, s], s]) for m, s in _SHOWN_STEPS.items()}
            for label, rows in ranges.items()
        }
        for name, forecast in forecasts.items()
    }


def _share(flags: Any) -> float | None:
    return float(np.mean(flags)) if flags.size else None


def _clarke(forecasts: dict[str, Floats], truth: Floats) -> Json:
    shares: Json = {}
    for minutes, step in _SHOWN_STEPS.items():
        known = ~np.isnan(truth[:, step])
        for name, forecast in forecasts.items():
            zones = clarke_zones(truth[known, step], forecast[known, step])
            shares.setdefault(name, {})[minutes] = {zone: _share(zones == zone) for zone in ZONES}
    return shares


def _coverage(moments: Moments, low: Floats, high: Floats) -> Json:
    truth = moments.truth_mgdl
    known, inside = ~np.isnan(truth), (low <= truth) & (truth <= high)
    return {
        "overall": _share(inside[known]),
        "by_horizon": [_share(step[rows]) for step, rows in zip(inside.T, known.T, strict=True)],
        "width_mgdl": (high - low).mean(axis=0).tolist(),
        "reading_below_100": _share(inside[truth < 100]),
        "reading_below_70": _share(inside[truth < LOW_MGDL]),
        "made_below_100": _share(inside[known & (moments.glucose_mgdl < 100)[:, None]]),
    }


def _alerts(bundle: Bundle, rollouts: Sequence[Rollout]) -> Json:
    people, weights = [each.person for each in rollouts], bundle.alert_weights
    curves = {
        "threshold": alarms.threshold_curve(people),
        "linear trend": alarms.trend_curve(people),
        "linear trend, held": alarms.trend_curve(people, _TREND_HOLD_MGDL),
    }
    chosen = alarms.alert_scores(rollouts, weights, map(bundle.alert_threshold, _SENSITIVITIES))
    frontiers = {"doseguard": alarms.alert_scores(rollouts, weights, alarms.THRESHOLDS)}
    frontiers |= {name: list(curve.values()) for name, curve in curves.items()}
    return {
        "points": [
            {
                "alert_sensitivity": sensitivity,
                **score.to_json(),
                "as_good": {name: _as_good(curve, score) for name, curve in curves.items()},
            }
            for sensitivity, score in zip(_SENSITIVITIES, chosen, strict=True)
        ],
        "curves": {name: _frontier(scores) for name, scores in frontiers.items()},
    }


def _as_good(curve: alarms.Curve, ours: AlertScore) -> Json | None:
    """With hindsight, the quietest setting that catches as many lows, as early."""
    setting = alarms.quietest(curve, ours.caught_share, ours.median_lead_min or 0)
    return None if setting is None else {"setting": setting, **curve[setting].to_json()}


def _frontier(scores: Sequence[AlertScore]) -> list[Json]:
    """The scores that no quieter one matches in lows caught."""
    kept: list[AlertScore] = []
    for score in sorted(scores, key=lambda each: (each.false_alerts, -each.caught_share)):
        if not kept or score.caught_share > kept[-1].caught_share:
            kept.append(score)
    return [score.to_json() for score in kept]


def _quantization(bundle: Bundle, moments: Moments) -> Json:
    """The network alone, with nothing learned on the device, in float and in int8."""
    moments = moments[:: -(-len(moments) // _QUANTIZATION_ROWS)]
    trained, network = network_of(bundle), Network(bundle.model, bundle.mask_levels)
    exact, _ = sampled(trained, trained.masking, moments)
    quantized = moments.glucose_mgdl[:, None] + [
        network.mean_change(Draw(inputs.features, seed), inputs.past_fall_mgdl)
        for seed, inputs in enumerate(moments.inputs())
    ]
    return {
        name: {m: rmse((forecast - moments.truth_mgdl)[:, s]) for m, s in _SHOWN_STEPS.items()}
        for name, forecast in (("float", exact), ("int8", quantized))
    }
