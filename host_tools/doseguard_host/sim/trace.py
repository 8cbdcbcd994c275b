"""The record of one run."""

from dataclasses import dataclass, field, fields
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import STEP_S
from doseguard_host.metrics import Floats
from doseguard_host.sim.control import START, Dose, time_at
from doseguard_host.sim.person import STEPS_PER_HOUR

NO_RATE = -1

Explained = dict[int, tuple[tuple[str, ...], tuple[str, ...]]]


@dataclass(frozen=True)
class Trace:
    """A value for each 5-minute step: glucose at its start, and what was given during it."""

    true_mgdl: Floats
    sensor_mgdl: Floats
    """The last reading that came."""
    carbs_g: Floats
    """As announced."""
    eaten_g: Floats
    proposed_u_per_h: Floats
    """The rate that would have run, had the safeguard passed every proposal and sent none."""
    proposed_minutes: Floats
    """How long a proposed rate was to last, or `NO_RATE`."""
    proposed_bolus_u: Floats
    basal_u_per_h: Floats
    bolus_u: Floats
    fears_low: Floats
    """As in the safeguard's verdict."""
    fears_high: Floats
    explained: Explained = field(default_factory=dict)
    """The codes of the safeguard's reasons and alerts, at the steps that have any."""
    manual_steps: frozenset[int] = frozenset()
    """Where the proposed bolus was the person's own."""
    silent_steps: frozenset[int] = frozenset()
    start: datetime = START

    def __len__(self) -> int:
        return len(self.true_mgdl)

    @classmethod
    def of(cls, table: Floats, explained: Explained) -> "Trace":
        return cls(**dict(zip(SERIES, table, strict=True)), explained=explained)

    @classmethod
    def empty(cls) -> "Trace":
        return cls.of(np.empty((len(SERIES), 0)), {})

    def times_s(self) -> Floats:
        """When each step begins, in seconds since 1970."""
        return self.start.timestamp() + STEP_S * np.arange(len(self), dtype=np.float64)

    def insulin_u(self) -> Floats:
        return self.basal_u_per_h / STEPS_PER_HOUR + self.bolus_u

    def readings_mgdl(self) -> Floats:
        """NaN where none came."""
        readings = self.sensor_mgdl.copy()
        readings[list(self.silent_steps)] = np.nan
        return readings

    def fears(self) -> NDArray[np.int64]:
        """Of either hazard, as the flags of `control.Verdict`."""
        return self.fears_low.astype(np.int64) | self.fears_high.astype(np.int64)

    def table(self) -> Floats:
        """One row for each series."""
        return np.array([getattr(self, name) for name in SERIES])

    def proposal(self, step: int) -> Dose | None:
        minutes, bolus_u = int(self.proposed_minutes[step]), float(self.proposed_bolus_u[step])
        manual = step in self.manual_steps
        if minutes != NO_RATE:
            return Dose(float(self.proposed_u_per_h[step]), minutes, bolus_u, manual)
        return Dose(bolus_u=bolus_u, manual=manual) if bolus_u else None

    def tidy_csv(self) -> str:
        """What a real recording would hold: readings, deliveries and announced carbs."""
        lines = ["time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g,bolus_automatic"]
        rows = zip(self.sensor_mgdl, self.basal_u_per_h, self.bolus_u, self.carbs_g, strict=True)
        for step, (glucose, basal, *events) in enumerate(rows):
            reading = "" if step in self.silent_steps else f"{glucose:g}"
            cells = [reading, f"{basal:g}", *(f"{x:g}" if x else "" for x in events)]
            cells.append("1" if events[0] and step not in self.manual_steps else "")
            lines.append(f"{time_at(step, self.start):%Y-%m-%dT%H:%M:%S},{','.join(cells)}")
        return "\n".join(lines) + "\n"


SERIES = tuple(each.name for each in fields(Trace) if each.type is Floats)
