"""The record of one run."""

from dataclasses import dataclass, fields

import numpy as np

from doseguard_host.metrics import Floats
from doseguard_host.sim.control import time_at


@dataclass(frozen=True)
class Trace:
    """A value for each 5-minute step: glucose at its start, and what was given during it."""

    true_mgdl: Floats
    sensor_mgdl: Floats
    carbs_g: Floats
    """As announced."""
    eaten_g: Floats
    proposed_u_per_h: Floats
    """The rate that would have run, had the safeguard passed this step's proposal."""
    proposed_bolus_u: Floats
    basal_u_per_h: Floats
    bolus_u: Floats
    fears_low: Floats
    """1 where the safeguard warned or acted against too much insulin, else 0."""
    fears_high: Floats

    def table(self) -> Floats:
        """One row for each field, so that `Trace(*table)` is this trace."""
        return np.array([getattr(self, field.name) for field in fields(self)])

    def tidy_csv(self) -> str:
        """What a real recording would hold: readings, deliveries and announced carbs."""
        lines = ["time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g"]
        rows = zip(self.sensor_mgdl, self.basal_u_per_h, self.bolus_u, self.carbs_g, strict=True)
        for step, (glucose, basal, *events) in enumerate(rows):
            cells = [f"{glucose:g}", f"{basal:g}", *(f"{x:g}" if x else "" for x in events)]
            lines.append(f"{time_at(step):%Y-%m-%dT%H:%M:%S},{','.join(cells)}")
        return "\n".join(lines) + "\n"
