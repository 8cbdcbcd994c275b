"""The paper's monitors, each fitted without the fold on which it is scored."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from statistics import median

import numpy as np

from doseguard.basics.progress import progress
from doseguard.errors import InputError
from doseguard_host.campaigns.classifiers import train_tree
from doseguard_host.campaigns.context import Detector, trace_context
from doseguard_host.campaigns.guideline import Guideline
from doseguard_host.campaigns.learning import Example, evidence, learn_thresholds
from doseguard_host.campaigns.mpc import Predictive, fit_model
from doseguard_host.campaigns.plan import FOLDS, Run
from doseguard_host.campaigns.rules import (
    NO_QUIET_BAND,
    ContextRules,
    Parameters,
    default_parameters,
    unlearned,
)
from doseguard_host.campaigns.store import Store
from doseguard_host.metrics import hazards
from doseguard_host.trials.arms import UNGUARDED

Fitted = Callable[[str, int], Detector]
"""The detector for a person and a fold."""


def labelled(store: Store, run: Run) -> Example:
    """Hazards before the fault are not the controller's doing, so nothing learns from them."""
    trace = store.trace(UNGUARDED, run)
    low, high = hazards(trace.true_mgdl)
    low[: run.steps.start] = high[: run.steps.start] = False
    return Example(trace_context(trace, store.plan.prescription(run.person)), low, high, run.fold)


class Training:
    def __init__(self, store: Store, runs: Mapping[str, Sequence[Run]]) -> None:
        self._store, self._runs = store, runs

    @cached_property
    def _examples(self) -> dict[str, list[Example]]:
        return {p: [labelled(self._store, run) for run in runs] for p, runs in self._runs.items()}

    def _outside(self, fold: int, person: str | None = None) -> list[Example]:
        people = self._runs if person is None else [person]
        outside = [each for name in people for each in self._examples[name] if each.fold != fold]
        if not outside and person is None:
            raise InputError("too few runs finished for the baselines to learn from")
        return outside

    def _isf(self, person: str) -> float:
        return self._store.plan.prescription(person).therapy.isf_mgdl_per_u

    def unlearned_rules(self) -> Fitted:
        paper = {**NO_QUIET_BAND, **unlearned()}
        return lambda person, _: ContextRules(default_parameters(self._isf(person)) | paper)

    def guideline(self) -> Fitted:
        @cache
        def fitted(person: str) -> Guideline:
            done = self._store.finished(UNGUARDED)
            planned = self._store.plan.fault_free_runs(person)
            # Should the controller fail in all of them, the runs with faults have to do.
            runs = [run for run in planned if (person, run.number) in done] or self._runs[person]
            readings = [self._store.trace(UNGUARDED, run).sensor_mgdl for run in runs]
            return Guideline.fitted(np.concatenate(readings))

        return lambda person, _: fitted(person)

    def personal_rules(self, band: Parameters = NO_QUIET_BAND) -> Fitted:
        return lambda person, fold: _learned(self._outside(fold, person), self._isf(person), band)

    def pooled(self, train: Callable[[Sequence[Example], int], Detector]) -> Fitted:
        seed = self._store.plan.seed
        by_fold = [train(self._outside(fold), seed) for fold in progress(range(FOLDS), "training")]
        return lambda _, fold: by_fold[fold]

    def population_rules(self) -> Fitted:
        isf = median(map(self._isf, self._runs))
        return self.pooled(lambda seen, _: _learned(seen, isf, NO_QUIET_BAND))


def _learned(examples: Sequence[Example], isf_mgdl_per_u: float, band: Parameters) -> ContextRules:
    before = {**default_parameters(isf_mgdl_per_u), **band}
    found = evidence(examples, ContextRules(before))
    return ContextRules(before | learn_thresholds(found, isf_mgdl_per_u))


def _train_network(kind: str, examples: Sequence[Example], seed: int) -> Detector:
    from doseguard_host.campaigns.networks import train_network  # torch is slow to load

    return train_network(kind, examples, seed)


def _predictive(steps_ahead: int) -> Fitted:
    return lambda person, _: Predictive(fit_model(person), steps_ahead)


BASELINES: dict[str, Callable[[Training], Fitted]] = {
    "guideline": Training.guideline,
    "mpc": lambda _: _predictive(1),
    "mpc-30": lambda _: _predictive(6),
    "rules-unlearned": Training.unlearned_rules,
    "rules-population": Training.population_rules,
    "rules-personal": Training.personal_rules,
    "rules-quiet": lambda training: training.personal_rules(band={}),
    "tree": lambda training: training.pooled(train_tree),
    "mlp": lambda training: training.pooled(partial(_train_network, "mlp")),
    "lstm": lambda training: training.pooled(partial(_train_network, "lstm")),
}
NEEDING_TORCH = ("mlp", "lstm")
