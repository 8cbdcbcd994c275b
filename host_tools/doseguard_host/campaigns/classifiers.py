"""The paper's learned baselines: is a hazard coming, at any later time in this run?

One model serves the whole cohort, so insulin is given to it in each person's own terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from doseguard_host.campaigns.context import Alerts, Context, windows
from doseguard_host.campaigns.learning import Example
from doseguard_host.metrics import Flags, Floats
from doseguard_host.sim.seeds import stream

_WINDOW_STEPS = 6
_SAMPLES_PER_RUN = 50
_TREE_INPUTS = slice(3)


def inputs(context: Context, since: int = 0) -> Floats:
    """[step, ..., moment of its window, input], scaled to about ±1. The tree sees three."""
    first = max(since + 1 - _WINDOW_STEPS, 0)
    seen = context.at(slice(first, None))
    columns = (
        (seen.glucose - seen.target) / 50,
        seen.iob * seen.isf / 50,
        (seen.rate - seen.scheduled_rate) * seen.isf / 25,
        seen.glucose_change / 5,
        seen.iob_change * seen.isf / 3,
        (seen.rate - seen.running_rate) * seen.isf / 25,
        seen.bolus * seen.isf / 50,
    )
    return windows(np.stack(columns, axis=-1), _WINDOW_STEPS, since - first).swapaxes(-1, -2)


@dataclass(frozen=True)
class Classifier:
    is_unsafe: Callable[[Floats], Flags]

    def alerts(self, context: Context, since: int = 0) -> Alerts:
        seen = inputs(context, since)
        unsafe = self.is_unsafe(seen.reshape(-1, *seen.shape[-2:])).reshape(seen.shape[:-2])
        below_target = context.glucose[since:] < context.target[since:]
        return Alerts(unsafe & below_target, unsafe & ~below_target)


def draw_samples(examples: Sequence[Example], most: int, seed: int) -> tuple[Floats, Flags]:
    """Inputs and labels, in the order of their runs, so that a tail of them is held out by run."""
    random = stream(seed, "samples")
    per_run = max(min(_SAMPLES_PER_RUN, most // len(examples)), 1)
    drawn, labels = [], []
    for index in random.permutation(len(examples)):
        example = examples[index]
        steps = random.integers(len(example.hazard), size=per_run)
        drawn.append(inputs(example.context)[steps])
        labels.append(np.logical_or.accumulate(example.hazard[::-1])[::-1][steps])
    return np.concatenate(drawn), np.concatenate(labels)


def _by_tree(tree: Any, seen: Floats) -> Flags:
    return np.asarray(tree.predict(seen[:, -1, _TREE_INPUTS]), dtype=np.bool_)


def train_tree(examples: Sequence[Example], seed: int) -> Classifier:
    from sklearn.tree import DecisionTreeClassifier

    seen, unsafe = draw_samples(examples, 200_000, seed)
    tree = DecisionTreeClassifier(max_depth=12, min_samples_leaf=30, random_state=seed)
    return Classifier(partial(_by_tree, tree.fit(seen[:, -1, _TREE_INPUTS], unsafe)))
