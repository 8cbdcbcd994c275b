"""The sums of an account."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from doseguard.basics.units import HOUR_S
from doseguard_host.metrics import GlucoseMetrics, glucose_metrics, seconds_covered

if TYPE_CHECKING:
    from doseguard_host.account.account import Account

# A file that holds only the temporary rates would give a daily figure that is far off.
_ENOUGH_BASAL_SHARE = 0.7
_ENOUGH_BASAL_H = 12.0


@dataclass(frozen=True)
class Totals:
    readings: int
    glucose: GlucoseMetrics | None
    #: The time that readings cover.
    sensor_h: float
    bolus_u: float
    bolus_assumed_u: float
    #: None if no rate is known at all.
    basal_u: float | None
    basal_assumed_u: float
    #: The time that readings cover, but no known rate does.
    basal_unknown_h: float
    #: Basal and boluses, per 24 hours of known basal. None if too little of it is known.
    daily_insulin_u: float | None
    carbs_g: float
    #: Interventions by action: those that the guard made, and those that it only would have.
    made: Counter[str]
    would: Counter[str]

    @staticmethod
    def of(account: Account) -> Totals:
        readings, basal, given = account.readings, account.basal, account.given
        covered_h = seconds_covered(readings.time_s) / HOUR_S
        unknown_h = float(covered_h[np.isnan(basal.at(readings.time_s)[0])].sum())
        hours = basal.hours()
        known_h, basal_u = float(hours.sum()), hours * np.nan_to_num(basal.u_per_h)
        meanwhile_u = given.values[~np.isnan(basal.at(given.time_s)[0])].sum() + basal_u.sum()
        enough = known_h >= max(_ENOUGH_BASAL_H, _ENOUGH_BASAL_SHARE * (known_h + unknown_h))
        return Totals(
            readings=len(readings),
            glucose=glucose_metrics(readings.values, readings.time_s) if readings else None,
            sensor_h=float(covered_h.sum()),
            bolus_u=float(given.values.sum()),
            bolus_assumed_u=sum((bolus.units for bolus in account.boluses if bolus.assumed), 0.0),
            basal_u=float(basal_u.sum()) if known_h else None,
            basal_assumed_u=float(basal_u[basal.assumed].sum()),
            basal_unknown_h=unknown_h,
            daily_insulin_u=float(24 * meanwhile_u / known_h) if enough else None,
            carbs_g=float(account.carbs.values.sum()),
            made=Counter(each.action for each in account.interventions if each.acted),
            would=Counter(each.action for each in account.interventions if not each.acted),
        )

    @property
    def insulin_u(self) -> float:
        """All that is known to have gone in, or assumed to."""
        return self.bolus_u + (self.basal_u or 0.0)

    def stored(self) -> dict[str, Any]:
        """As JSON values, unrounded."""
        return vars(self) | {"glucose": self.glucose and vars(self.glucose)}

    def to_json(self) -> dict[str, Any]:
        figures = {"insulin_u": self.insulin_u, **vars(self)}
        return {k: round(v, 3) if isinstance(v, float) else v for k, v in figures.items()} | {
            "glucose": self.glucose and self.glucose.to_json(),
            "made": dict(sorted(self.made.items())),
            "would": dict(sorted(self.would.items())),
        }
