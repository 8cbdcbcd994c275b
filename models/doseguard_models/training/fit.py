"""Gradient descent on the mean, the bounds and the chance of a low together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional

from doseguard.basics.progress import progress
from doseguard.basics.units import HORIZON_STEPS
from doseguard.decision.flowpipe import Floats
from doseguard.forecast.adapter import TAILS
from doseguard.forecast.forecaster import ODDS_PER_MGDL, ODDS_SCALE
from doseguard.forecast.habits import HABIT_COUNT
from doseguard_models.networks import CHANGE, Forecast, Prediction
from doseguard_models.samples import Moments

_BATCH = 512
_HUBER_DELTA = 1.5
# Habits are enough to tell the training people apart, which would not carry over to others.
_HABIT_NOISE = 0.2
# One person has few lows, so the chance of one mostly stays as many people taught it.
_OWN_LOWS_SHARE = 0.25
_TAILS = torch.tensor(TAILS, dtype=torch.float32)
_SIDES = torch.tensor([[-1.0], [1.0]])


@dataclass(frozen=True)
class Schedule:
    epochs: int
    learning_rate: float
    weight_decay: float


SCHEDULES = {"dense": Schedule(12, 3e-3, 0.6), "lstm": Schedule(20, 1e-2, 0.02)}


def fit(network: Forecast, moments: Moments, schedule: Schedule, trained: bool = False) -> None:
    """`trained` says that the network already knows other people, and must not forget them."""
    torch.set_num_threads(1)  # too small to gain from more, and one thread repeats exactly
    bridged = _bridged(moments.truth_mgdl - moments.glucose_mgdl[:, None])
    features, fall = tensors(moments.features, moments.past_fall_mgdl)
    change, low = tensors(bridged, moments.low_follows)
    if trained:
        with torch.no_grad():
            known = _log_odds_of_low(network(features, fall)).sigmoid()
        low = torch.lerp(known, low, _OWN_LOWS_SHARE)
    optimiser = torch.optim.AdamW(
        network.parameters(), schedule.learning_rate, weight_decay=schedule.weight_decay, fused=True
    )

    def loss(rows: Tensor) -> Tensor:
        seen = features[rows]
        seen[:, -HABIT_COUNT:] += _HABIT_NOISE * torch.randn(len(rows), HABIT_COUNT)
        return _loss(network(seen, fall[rows]), change[rows], low[rows])

    network.train()
    descend(optimiser, loss, len(moments), schedule.epochs)
    network.eval()
    if not trained:
        network.ignore_constants(features)
    with torch.no_grad():
        for weights in network.parameters():
            weights.copy_(weights.half())  # as the bundle stores them


def tensors(*columns: ArrayLike) -> list[Tensor]:
    return [torch.tensor(column, dtype=torch.float32) for column in columns]


def descend(
    optimiser: torch.optim.Optimizer, loss: Callable[[Tensor], Tensor], count: int, epochs: int
) -> None:
    """On shuffled batches of `count` rows, at a rate that rises quickly and then falls to zero."""
    batches = -(-count // _BATCH)
    steps = epochs * batches

    def share(step: int) -> float:
        return float(min((step + 1) / (0.1 * steps + 1), (1 + np.cos(np.pi * step / steps)) / 2))

    rate = torch.optim.lr_scheduler.LambdaLR(optimiser, share)
    for _ in progress(range(epochs), "training"):
        for rows in torch.randperm(count).tensor_split(batches):
            optimiser.zero_grad()
            torch.autograd.backward(loss(rows))
            optimiser.step()
            rate.step()


def _bridged(change_mgdl: Floats) -> Floats:
    """Fill the steps between a sparse sensor's readings, which nothing else would shape."""
    steps = np.arange(HORIZON_STEPS + 1)
    filled = np.column_stack((np.zeros(len(change_mgdl)), change_mgdl))
    for row in np.flatnonzero(np.isnan(change_mgdl).any(axis=1)):
        known = ~np.isnan(filled[row])
        filled[row] = np.interp(steps, steps[known], filled[row, known], right=np.nan)
    return filled[:, 1:]


def _loss(predicted: Prediction, change: Tensor, low: Tensor) -> Tensor:
    known = (~change.isnan()).float()
    error = (change.nan_to_num() - predicted.change) / CHANGE * known
    mean = 2 * functional.huber_loss(error, 0 * known, reduction="sum", delta=_HUBER_DELTA)

    widths = predicted.context[:, :-2].reshape(-1, 2, HORIZON_STEPS).exp()
    beyond = (_SIDES * error.detach()[:, None] - widths) * known[:, None]
    pinball = (beyond.relu() - _TAILS * beyond).sum()

    chance = functional.binary_cross_entropy_with_logits(_log_odds_of_low(predicted), low)
    return (mean + pinball) / known.sum().clamp(min=1) + chance


def _log_odds_of_low(predicted: Prediction) -> Tensor:
    odds, slope = predicted.context[:, -2:].unbind(1)
    falling = ODDS_PER_MGDL * functional.softplus(slope) * predicted.change[:, -1]
    return ODDS_SCALE * (odds - 1) - falling
