"""Whether lows come as often as the risk model says."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.units import LOW_MGDL
from doseguard.forecast import Bundle
from doseguard.forecast.exposure import LEVELS
from doseguard.forecast.risk import Lowest, RiskNetwork
from doseguard_models.risk_samples import Course, RiskMoments, risk_moments

_EDGES = np.array([0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0])
#: Moments near each other share one outcome, so a bin needs many before it says anything.
ENOUGH_CASES = 200


def risk_reliability(bundle: Bundle, people: Sequence[Course]) -> dict[str, Any] | None:
    """Through the quantized network. None if no moment has four hours of readings after it."""
    random = np.random.default_rng(0)
    moments = RiskMoments.join([risk_moments(each, random) for each in progress(people, "risk")])
    if not len(moments):
        return None
    network = RiskNetwork(bundle.for_risk.risk_model)
    changes = [
        network.run(*row)[0] for row in zip(moments.features, moments.fall_mgdl, strict=True)
    ]
    quantiles = moments.glucose_mgdl[:, None] + changes
    said = np.array([Lowest(row).chance_below(LOW_MGDL) for row in quantiles.tolist()])
    came, bins = moments.lowest_mgdl < LOW_MGDL, np.digitize(said, _EDGES[1:-1])
    return {
        "moments": len(moments),
        "bins": [
            {
                "from": float(_EDGES[place]),
                "to": float(_EDGES[place + 1]),
                "cases": int(np.sum(bins == place)),
                "said": float(said[bins == place].mean()),
                "came": float(came[bins == place].mean()),
            }
            for place in np.unique(bins)
        ],
        "levels": list(LEVELS),
        "below_quantile": (moments.lowest_mgdl[:, None] < quantiles).mean(axis=0).tolist(),
    }
