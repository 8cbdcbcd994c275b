"""A trained network as a certified bundle."""

from typing import Any

import numpy as np

from doseguard.errors import InputError
from doseguard.forecast import INSULIN_INPUTS, Bundle
from doseguard.forecast.bundle import pack_bundle
from doseguard.forecast.inputs import DOMAIN_NAMES
from doseguard.forecast.known_answers import answer
from doseguard.forecast.manifest import FORMAT
from doseguard.forecast.network import Network
from doseguard_models.networks import Forecast, weights_to_bytes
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
    if not all(weights.isfinite().all() for weights in network.parameters()):
        raise InputError("training diverged; check the recordings' units and the profile")
    model = to_tflite(network, moments.features)
    masking = network.masking
    levels = masking.levels.tolist()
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
        "known_answers": _known_answers(Network(model, levels), moments),
        "training": training,
        "certificate": _certificate(model),
    }
    return pack_bundle(manifest, model, weights_to_bytes(network))


def _certificate(model: bytes) -> dict[str, Any]:
    certificate = certify(model, INSULIN_INPUTS)
    spread = {certificate["outputs"][name]["insulin"] for name in ("drift", "context")}
    if certificate["verdict"] != "conforms" or spread != {"no_effect"}:
        raise RuntimeError(f"the exported network was not certified: {certificate['problems']}")
    return certificate


def _domain(moments: Moments) -> dict[str, list[float]]:
    least, most = moments.extent.min(axis=0), moments.extent.max(axis=0)
    low = np.minimum(least - (_DOMAIN_MARGIN - 1) * np.abs(least), _LEAST_DOMAIN[:, 0])
    high = np.maximum(most * _DOMAIN_MARGIN, _LEAST_DOMAIN[:, 1])
    bounds = np.column_stack((np.floor(low), np.ceil(high))).tolist()
    return dict(zip(DOMAIN_NAMES, bounds, strict=True))


def _known_answers(network: Network, moments: Moments) -> list[dict[str, Any]]:
    """On blends of moments, so that a bundle holds nobody's readings."""
    cases = []
    by_glucose = np.argsort(moments.glucose_mgdl, kind="stable")
    for seed, rows in enumerate(np.array_split(by_glucose, _KNOWN_ANSWERS)):
        features = moments.features[rows].mean(axis=0, dtype=np.float64).round(3)
        fall_mgdl = moments.past_fall_mgdl[rows].mean(axis=0).round(3)
        cases.append(
            {
                "seed": seed,
                "features": features.tolist(),
                "insulin": fall_mgdl.tolist(),
                "answer": answer(network, features, fall_mgdl, seed).round(3).tolist(),
            }
        )
    return cases
