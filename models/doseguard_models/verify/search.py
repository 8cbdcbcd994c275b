"""A search for counterexamples through the interpreter: the proof's independent check."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from doseguard_models.verify.graph import Array, Graph, Tensor
from doseguard_models.verify.runner import TfliteRunner

Ranges = Mapping[str, tuple[float, float]]
Feed = dict[str, Array]

# Without a stated range or a quantizer to imply one, inputs are taken to be standardised.
_STANDARD_RANGE = (-4.0, 4.0)
_LADDER_RUNGS = 8


def input_ranges(graph: Graph, nonnegative: set[str], stated: Ranges) -> Ranges:
    ranges = {}
    for tensor in graph.inputs:
        low, high = stated.get(tensor.name) or _representable(graph, tensor)
        ranges[tensor.name] = (max(low, 0.0) if tensor.name in nonnegative else low, high)
    return ranges


def _representable(graph: Graph, tensor: Tensor) -> tuple[float, float]:
    holders = [tensor] + [
        operator.outputs[0]
        for operator in graph.operators
        if operator.kind == "QUANTIZE" and tensor in operator.operands
    ]
    return next((t.real_range() for t in holders if t.quantized), _STANDARD_RANGE)


def search(
    runner: TfliteRunner, insulin: Mapping[str, Array], ranges: Ranges, ladders: int
) -> dict[str, Any]:
    """Climb ladders of ever more insulin from random inputs, and keep the largest rise."""
    random = np.random.default_rng(0)
    worst, largest_rise, largest_fall = None, 0.0, 0.0
    for _ in range(ladders):
        feed = {t.name: _draw(random, t.shape, *ranges[t.name]) for t in runner.graph.inputs}
        outputs = runner.run(feed)
        for _ in range(_LADDER_RUNGS):
            more = _more_insulin(random, feed, insulin, ranges)
            after = runner.run(more)
            for name in outputs:
                change = np.nan_to_num(after[name] - outputs[name])
                largest_fall = max(largest_fall, -float(change.min()))
                if change.max() > largest_rise:
                    largest_rise = float(change.max())
                    feeds = {"before": _listed(feed), "after": _listed(more)}
                    worst = {"output": name, "rise": largest_rise, **feeds}
            feed, outputs = more, after
    return {
        "pairs": ladders * _LADDER_RUNGS,
        "largest_rise": largest_rise,
        "largest_fall": largest_fall,
        "counterexample": worst,
    }


def _listed(feed: Feed) -> dict[str, Any]:
    return {name: values.tolist() for name, values in feed.items()}


def _draw(random: np.random.Generator, shape: tuple[int, ...], low: float, high: float) -> Array:
    """Corners, where integers overflow; near zero, where nothing saturates; or anywhere."""
    values = random.uniform(low, high, shape)
    style = random.integers(4)
    if style == 0:
        return np.where(random.random(shape) < random.random(), low, high)
    if style == 1:
        return np.asarray(np.clip(values * random.random() ** 2, low, high))
    if style == 2:
        return np.asarray(np.clip(values * (random.random(shape) < 0.7), low, high))
    return values


def _more_insulin(
    random: np.random.Generator, feed: Feed, insulin: Mapping[str, Array], ranges: Ranges
) -> Feed:
    """One element at a time finds a wrong sign that the other elements' effect would hide."""
    more = dict(feed)
    names = [name for name, marked in insulin.items() if marked.any()]
    name = names[random.integers(len(names))]
    marked, (low, high) = insulin[name], ranges[name]
    if marked.ndim and random.random() < 0.7:
        columns = np.flatnonzero(marked.reshape(-1, marked.shape[-1]).any(axis=0))
        marked = marked & (np.arange(marked.shape[-1]) == random.choice(columns))
    step = (high - low) * 10 ** random.uniform(-2.5, -0.3)
    more[name] = np.minimum(feed[name] + step * marked, high)
    return more
