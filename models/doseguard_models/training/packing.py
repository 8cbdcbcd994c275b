"""A trained network as a certified bundle."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from doseguard.decision.flowpipe import Floats
from doseguard.errors import InputError
from doseguard.forecast import INSULIN_INPUTS, Bundle
from doseguard.forecast.bundle import pack_bundle
from doseguard.forecast.inputs import DOMAIN_NAMES
from doseguard.forecast.known_answers import answer
from doseguard.forecast.manifest import FORMAT
from doseguard.forecast.network import Network
from doseguard_models.networks import Forecast, weights_to_bytes
from doseguard_models.risk_samples import RiskMoments
from doseguard_models.samples import Moments
from doseguard_models.training.alert_tuning import UNTUNED_ALERT
from doseguard_models.training.calibration import UNSCALED
from doseguard_models.training.quantize import to_tflite
from doseguard_models.verify import certify

_KNOWN_ANSWERS = 4
# Every bundle accepts at least these, by the order of DOMAIN_NAMES. Features are squashed and
# insulin acts in a straight line, so nothing saturates within them.
_LEAST_DOMAIN = np.array([[20.0, 600.0], [4.0, 500.0], [0.0, 2000.0], [-300.0, 1000.0]])
_DOMAIN_MARGIN = 1.25


def pack(network: Forecast, moments: Moments, name: str, training: dict[str, Any]) -> Bundle:
    """Quantize and certify. The flowpipe's scale and the alert are left uncalibrated."""
    check_finite(network)
    model = to_tflite(network, moments.features)
    masking = network.masking
    levels = masking.levels.tolist()
    cases = known_answers(moments, moments.past_fall_mgdl, partial(answer, Network(model, levels)))
    manifest = {
        "format": FORMAT,
        "name": name,
        "network": {
            "architecture": network.architecture,
            "technique": masking.technique,
            "keep": masking.keep,
            "mask_levels": levels,
        },
        "scale": UNSCALED,
        "alert": UNTUNED_ALERT,
        "domain": _domain(moments),
        "known_answers": [{"seed": seed, **case} for seed, case in enumerate(cases)],
        "training": training,
        "certificate": certified(model, "drift", "context"),
    }
    return pack_bundle(manifest, model, weights_to_bytes(network))


def check_finite(network: nn.Module) -> None:
    if not all(weights.isfinite().all() for weights in network.parameters()):
        raise InputError("training diverged; check the recordings' units and the profile")


def certified(model: bytes, *unmoved: str) -> dict[str, Any]:
    """Its certificate. Insulin must have no effect at all on the `unmoved` outputs."""
    certificate = certify(model, INSULIN_INPUTS)
    moves = any(certificate["outputs"][name]["insulin"] != "no_effect" for name in unmoved)
    if certificate["verdict"] != "conforms" or moves:
        raise RuntimeError(f"the exported network was not certified: {certificate['problems']}")
    return certificate


def _domain(moments: Moments) -> dict[str, list[float]]:
    least, most = moments.extent.min(axis=0), moments.extent.max(axis=0)
    low = np.minimum(least - (_DOMAIN_MARGIN - 1) * np.abs(least), _LEAST_DOMAIN[:, 0])
    high = np.maximum(most * _DOMAIN_MARGIN, _LEAST_DOMAIN[:, 1])
    bounds = np.column_stack((np.floor(low), np.ceil(high))).tolist()
    return dict(zip(DOMAIN_NAMES, bounds, strict=True))


def known_answers(
    moments: Moments | RiskMoments, falls_mgdl: Floats, answer_to: Callable[[Any, Any, int], Floats]
) -> list[dict[str, Any]]:
    """On blends of moments, so that a bundle holds nobody's readings. Each has its own seed."""
    cases = []
    by_glucose = np.argsort(moments.glucose_mgdl, kind="stable")
    for seed, rows in enumerate(np.array_split(by_glucose, _KNOWN_ANSWERS)):
        blends = (each[rows].mean(0, np.float64) for each in (moments.features, falls_mgdl))
        features, fall = (each.round(3) for each in blends)
        found = answer_to(features, fall, seed).round(3).tolist()
        cases.append({"features": features.tolist(), "insulin": fall.tolist(), "answer": found})
    return cases
