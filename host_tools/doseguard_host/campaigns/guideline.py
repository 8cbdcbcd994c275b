"""The paper's baseline from medical guidelines."""

from dataclasses import dataclass

import numpy as np

from doseguard_host.campaigns.context import Alerts, Context, windows
from doseguard_host.metrics import Floats

_READINGS_IN_25_MIN = 6


@dataclass(frozen=True)
class Guideline:
    """Glucose stays in range, changes slowly, and soon returns from its usual extremes."""

    usual_low_mgdl: float
    usual_high_mgdl: float

    @classmethod
    def fitted(cls, fault_free_mgdl: Floats) -> "Guideline":
        return cls(*np.percentile(fault_free_mgdl, [10, 90]).tolist())

    def alerts(self, context: Context, since: int = 0) -> Alerts:
        before, now = np.moveaxis(windows(context.glucose, 2, since), -1, 0)
        change = now - before
        # Until there are enough readings, NaN makes both comparisons false.
        recent = windows(context.glucose, _READINGS_IN_25_MIN, since, np.nan)
        stays_low = recent.max(axis=-1) < self.usual_low_mgdl
        stays_high = recent.min(axis=-1) > self.usual_high_mgdl
        return Alerts(
            (now <= 70) | (change <= -5) | stays_low, (now >= 180) | (change >= 3) | stays_high
        )
