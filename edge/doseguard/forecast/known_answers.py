"""A check that this device's interpreter computes what the bundle's maker measured."""

import numpy as np

from doseguard.flowpipe import Floats
from doseguard.forecast.bundle import Bundle
from doseguard.forecast.network import Draw, ModelUnusable, Network

# Kernels for different processors may round an int8 activation differently.
TOLERANCE_MGDL = 1.0


def answer(network: Network, features: Floats, fall_mgdl: Floats, seed: int) -> Floats:
    """The mean change, then the samples' spread, then the context."""
    change = network.mean_change(Draw(features, seed), fall_mgdl)
    _, variance, context = network.apart_from_insulin()
    return np.concatenate((change, np.sqrt(variance), 10 * context))


def check_known_answers(bundle: Bundle) -> float:
    """The largest departure from the stored answers. Raises ModelUnusable if it is too large."""
    network = Network(bundle.model, bundle.mask_levels)
    departures = []
    for case in bundle.manifest["known_answers"]:
        got = answer(network, np.array(case["features"]), np.array(case["insulin"]), case["seed"])
        departures.append(np.abs(got - case["answer"]))
    worst = float(np.max(departures))
    if not worst <= TOLERANCE_MGDL:
        raise ModelUnusable("model_failed", f"a known answer is off by {worst:.2f} mg/dL")
    return worst
