"""A policy pack with one person's thresholds, and how well they do on what they did not see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from doseguard.errors import InputError
from doseguard.monitors import Pack, PolicyMonitor
from doseguard_host.campaigns.learning import Example, evidence, learn_thresholds
from doseguard_host.campaigns.plan import FOLDS
from doseguard_host.campaigns.rules import RULES, Bands, ContextRules
from doseguard_host.campaigns.scoring import TOLERANCE_STEPS, count_samples, rates
from doseguard_host.metrics import onsets
from doseguard_host.sim.person import STEPS_PER_DAY


@dataclass(frozen=True)
class Learned:
    pack: Pack
    results: dict[str, Any]


def learn_pack(examples: Sequence[Example], base: Pack) -> Learned:
    """The base pack's other parameters, such as its quiet band, hold in learning and in scoring."""
    for name in (*Bands._fields, *(rule.threshold for rule in RULES)):
        if name not in base.parameters:
            raise InputError(f"the pack has no parameter {name}, so it lacks the context rules")
    parameter = PolicyMonitor(base).parameter
    bands = Bands(**{name: x for name in Bands._fields if (x := parameter(name)) is not None})
    isf = float(np.median(np.concatenate([example.context.isf for example in examples])))
    target_mgdl = float(examples[0].context.target[0])
    before = {
        rule.threshold: rule.default(isf, target_mgdl) if x is None else x
        for rule, x in ((rule, parameter(rule.threshold)) for rule in RULES)
    }

    def learn(seen: Sequence[Example]) -> dict[str, float]:
        thresholds = learn_thresholds(evidence(seen, bands), isf)
        return {name: _allowed(base, name, value) for name, value in thresholds.items()}

    by_fold = [
        ContextRules(before | learn([each for each in examples if each.fold != fold]), bands)
        for fold in range(FOLDS)
    ]
    learned, found = learn(examples), evidence(examples, bands)
    results = {
        "hazards": sum(len(onsets(example.hazard)) for example in examples),
        "thresholds": {
            rule.threshold: {
                "before": round(before[rule.threshold], 4),
                "learned": learned.get(rule.threshold),
                "hazards": len(found.get(rule, ())),
            }
            for rule in RULES
        },
        "before": _score(examples, lambda _: ContextRules(before, bands)),
        "cross_validated": _score(examples, by_fold.__getitem__),
    }
    return Learned(base.with_parameters(learned), results)


def _allowed(pack: Pack, name: str, value: float) -> float:
    least, most = pack.parameters[name].allowed or (-np.inf, np.inf)
    return round(min(max(value, least), most), 6)


def _score(examples: Sequence[Example], rules_for: Callable[[int], ContextRules]) -> dict[str, Any]:
    """The loss never sees safe data, so false alerts are counted too."""
    counts, false_alerts, steps = [], 0, 0
    for example in examples:
        known = np.flatnonzero(np.isfinite(example.context.glucose))
        alert = np.logical_or(*rules_for(example.fold).alerts(example.context, known))
        hazard = example.hazard[known]
        counts.append(count_samples(hazard, alert))
        false_alerts += sum(not hazard[at : at + TOLERANCE_STEPS + 1].any() for at in onsets(alert))
        steps += len(known)
    return rates(counts) | {"false_alerts_per_day": round(false_alerts * STEPS_PER_DAY / steps, 2)}
