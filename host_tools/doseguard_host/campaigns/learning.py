"""Thresholds for the context rules, learned from the hours before hazards."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from doseguard_host.campaigns.context import Context
from doseguard_host.campaigns.rules import ContextRules, Rule, context_rules
from doseguard_host.campaigns.scoring import TOLERANCE_STEPS
from doseguard_host.metrics import Flags, Floats, onsets


class Example(NamedTuple):
    """One run, or one day of a recording, with its hazards labelled."""

    context: Context
    low_hazard: Flags
    high_hazard: Flags
    fold: int

    @property
    def hazard(self) -> Flags:
        return self.low_hazard | self.high_hazard


Evidence = Mapping[Rule, Sequence[float]]


def evidence(examples: Iterable[Example], rules: ContextRules) -> Evidence:
    """For each rule and hazard, the clearest value at which the rule could have warned of it."""
    values = defaultdict(list)
    for example in examples:
        if not example.hazard.any():
            continue
        starts = {True: onsets(example.low_hazard), False: onsets(example.high_hazard)}
        frame = rules.frame(example.context)
        for rule in context_rules():
            for onset in starts[rule.fears_low]:
                before = slice(max(onset - TOLERANCE_STEPS, 0), onset + 1)
                seen = frame[rule.signal][before][rule.matches(frame)[before]]
                if len(seen):
                    values[rule].append(float(seen.max() if rule.direction > 0 else seen.min()))
    return values


def tmee(margin: Floats) -> tuple[Floats, Floats]:
    """The paper's tight mean exponential error, and its slope. It is least at a margin of 0.5."""
    sigmoid = 1 / (1 + np.exp(-2 * margin))
    return np.exp(-margin) + margin - sigmoid, 1 - np.exp(-margin) - 2 * sigmoid * (1 - sigmoid)


def learn_thresholds(found: Evidence, isf_mgdl_per_u: float) -> dict[str, float]:
    """The thresholds of the rules that have evidence."""
    return {
        rule.threshold: _fit(rule, np.array(found[rule]), isf_mgdl_per_u)
        for rule in context_rules()
        if rule in found
    }


def _fit(rule: Rule, values: Floats, isf_mgdl_per_u: float) -> float:
    # Scaled and signed so that every margin is x - threshold, and none may be negative.
    scale = rule.direction * rule.margin_unit(isf_mgdl_per_u)
    scaled = values / scale

    def loss(threshold: Floats) -> tuple[float, Floats]:
        error, slope = tmee(scaled - threshold[0])
        return float(error.mean()), np.array([-slope.mean()])

    # A hair inside the bound, because the rules' comparisons are strict.
    bound = scaled.min() - 1e-3
    result = minimize(loss, [bound - 1], jac=True, method="L-BFGS-B", bounds=[(None, bound)])
    return float(result.x[0] * scale)
