"""The paper's twelve context rules, over whole traces at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from doseguard.units import LOW_MGDL
from doseguard_host.campaigns.context import TARGET_MGDL, Alerts, Context, Steps
from doseguard_host.metrics import Flags, Floats

_MARGIN_UNIT_MGDL = 10.0


class Bands(NamedTuple):
    """The rules' other parameters, by their names in a pack. The paper has no quiet band."""

    quiet_low_mgdl: float = 600.0
    quiet_high_mgdl: float = 0.0
    steady_glucose_mgdl: float = 0.3
    steady_iob_u: float = 0.01


PAPER_BANDS = Bands()


class Rule(NamedTuple):
    """Trends list the signs that match. The rule is broken by its action, in its context."""

    threshold: str
    fears_low: bool
    glucose_trend: tuple[int, ...]
    iob_trend: tuple[int, ...]
    action: str

    @property
    def on_glucose(self) -> bool:
        return self.threshold == "beta21"

    @property
    def direction(self) -> int:
        """+1 if the rule applies above its threshold, and -1 if below."""
        return 1 if self.fears_low and not self.on_glucose else -1

    def watched(self, context: Context) -> Floats:
        return context.glucose if self.on_glucose else context.iob

    def margin_unit(self, isf_mgdl_per_u: float) -> float:
        """The change in the watched signal that is worth 10 mg/dL."""
        return _MARGIN_UNIT_MGDL / (1.0 if self.on_glucose else isf_mgdl_per_u)

    def default(self, isf_mgdl_per_u: float, target_mgdl: float = TARGET_MGDL) -> float:
        if self.on_glucose:
            return LOW_MGDL
        return (target_mgdl - LOW_MGDL) / isf_mgdl_per_u if self.fears_low else 0.0


_ANY = (-1, 0, 1)
RULES = (
    Rule("beta1", False, (1,), (-1,), "decreases"),
    Rule("beta2", False, (1,), (0,), "decreases"),
    Rule("beta3", False, (-1,), (1,), "decreases"),
    Rule("beta4", False, (-1,), (-1,), "decreases"),
    Rule("beta5", False, (-1,), (0,), "decreases"),
    Rule("beta6", True, (-1,), (1,), "increases"),
    Rule("beta7", True, (-1,), (-1,), "increases"),
    Rule("beta8", True, (-1,), (0,), "increases"),
    Rule("beta9", False, _ANY, _ANY, "stops"),
    Rule("beta21", True, _ANY, _ANY, "continues"),
    Rule("beta10", False, (1,), (-1, 0), "keeps"),
    Rule("beta11", True, (-1,), (0, 1), "keeps"),
)

Thresholds = Mapping[str, float]

UNLEARNED: Thresholds = {
    rule.threshold: LOW_MGDL if rule.on_glucose else -rule.direction * np.inf for rule in RULES
}
"""The paper's rules without learning: no condition on insulin on board."""


def actions(context: Context) -> dict[str, Flags]:
    change = (context.rate - context.running_rate) / context.rate_step
    has_bolus = context.bolus > 0
    stops = (context.rate == 0) & ~has_bolus
    return {
        "decreases": (change < -0.5) & ~has_bolus,
        "increases": (change > 0.5) | has_bolus,
        "stops": stops,
        "keeps": (abs(change) <= 0.5) & ~has_bolus & ~stops,
        "continues": ~stops,
    }


def matches(context: Context, bands: Bands) -> dict[Rule, Flags]:
    """Where each rule would be broken if its threshold were no obstacle."""
    acts = actions(context)
    glucose_trend = _signs(context.glucose_change, bands.steady_glucose_mgdl)
    iob_trend = _signs(context.iob_change, bands.steady_iob_u)
    on_side = {
        True: context.glucose < np.minimum(context.target, bands.quiet_low_mgdl),
        False: context.glucose > np.maximum(context.target, bands.quiet_high_mgdl),
    }
    return {
        rule: acts[rule.action]
        & (np.isfinite(context.glucose) if rule.on_glucose else on_side[rule.fears_low])
        & glucose_trend[rule.glucose_trend]
        & iob_trend[rule.iob_trend]
        for rule in RULES
    }


def _signs(change: Floats, flat: float) -> dict[tuple[int, ...], Flags]:
    return {
        (-1,): change < -flat,
        (0,): abs(change) <= flat,
        (1,): change > flat,
        (-1, 0): change <= flat,
        (0, 1): change >= -flat,
        _ANY: np.ones(len(change), dtype=np.bool_),
    }


@dataclass(frozen=True)
class ContextRules:
    thresholds: Thresholds
    bands: Bands = PAPER_BANDS

    def alerts(self, context: Context, steps: Steps) -> Alerts:
        now = context.at(steps)
        low, high = np.zeros((2, len(steps)), dtype=np.bool_)
        for rule, matching in matches(now, self.bands).items():
            if matching.any():
                margin = rule.direction * (rule.watched(now) - self.thresholds[rule.threshold])
                flags = low if rule.fears_low else high
                flags |= matching & (margin > 0)
        return Alerts(low, high)
