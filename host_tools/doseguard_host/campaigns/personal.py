"""A policy pack with one person's thresholds, and how well they do on what they did not see."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from doseguard.errors import InputError
from doseguard.monitors import Pack, PolicyMonitor
from doseguard_host.campaigns.learning import Example, evidence, learn_thresholds
from doseguard_host.campaigns.plan import FOLDS
from doseguard_host.campaigns.rules import ContextRules, context_rules, default_parameters
from doseguard_host.campaigns.scoring import TOLERANCE_STEPS, count_samples, rates
from doseguard_host.metrics import onsets
from doseguard_host.sim.person import STEPS_PER_DAY


def learn_pack(examples: Sequence[Example], base: Pack) -> tuple[Pack, dict[str, Any]]:
    """The base pack's other parameters, such as its quiet band, hold in learning and in scoring."""
    isf = float(np.median(np.concatenate([example.context.isf for example in examples])))
    before = default_parameters(isf, float(examples[0].context.target[0]))
    parameter = PolicyMonitor(base).parameter
    for name in before:
        if name not in base.parameters:
            raise InputError(f"the pack has no parameter {name}, so it lacks the context rules")
        if (value := parameter(name)) is not None:
            before[name] = value

    def learn(seen: Sequence[Example]) -> dict[str, float]:
        thresholds = learn_thresholds(evidence(seen, ContextRules(before)), isf)
        return {name: _allowed(base, name, value) for name, value in thresholds.items()}

    by_fold = [
        ContextRules(before | learn([each for each in examples if each.fold != fold]))
        for fold in range(FOLDS)
    ]
    learned, found = learn(examples), evidence(examples, ContextRules(before))
    results = {
        "hazards": sum(len(onsets(example.hazard)) for example in examples),
        "thresholds": {
            rule.threshold: {
                "before": round(before[rule.threshold], 4),
                "learned": learned.get(rule.threshold),
                "hazards": len(found.get(rule, ())),
            }
            for rule in context_rules()
        },
        "before": _score(examples, lambda _: ContextRules(before)),
        "cross_validated": _score(examples, by_fold.__getitem__),
    }
    return base.with_parameters(learned), results


def _allowed(pack: Pack, name: str, value: float) -> float:
    least, most = pack.parameters[name].allowed or (-np.inf, np.inf)
    return round(min(max(value, least), most), 6)


def _score(examples: Sequence[Example], rules_for: Callable[[int], ContextRules]) -> dict[str, Any]:
    """The loss never sees safe data, so false alerts are counted too."""
    counts, false_alerts, steps = [], 0, 0
    for example in examples:
        known = np.flatnonzero(np.isfinite(example.context.glucose))
        alert = np.logical_or(*rules_for(example.fold).alerts(example.context))[known]
        hazard = example.hazard[known]
        counts.append(count_samples(hazard, alert))
        false_alerts += sum(not hazard[at : at + TOLERANCE_STEPS + 1].any() for at in onsets(alert))
        steps += len(known)
    return rates(counts) | {"false_alerts_per_day": round(false_alerts * STEPS_PER_DAY / steps, 2)}
