"""From people to a certified risk network in a bundle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from doseguard.basics.progress import progress
from doseguard.decision.flowpipe import Floats
from doseguard.forecast import Bundle
from doseguard.forecast.exposure import LEVELS, PERSONAL_FEATURES, RISK_FORMAT
from doseguard.forecast.known_answers import risk_answer
from doseguard.forecast.risk import RiskNetwork
from doseguard_models.risk_samples import Course, RiskMoments, risk_moments
from doseguard_models.training.fit import descend, tensors
from doseguard_models.training.packing import certified, check_finite, known_answers
from doseguard_models.training.risk_faults import with_faults
from doseguard_models.training.risk_network import CHANGE_MGDL, RiskNet, risk_to_tflite
from doseguard_models.training.train import check_enough, folds

EPOCHS = 4  # more only fits the training people better
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 1.0
_SIMULATED_SHARE = 0.1  # of the real moments
# What is learned of a person tells the training people apart, which would not carry over to others.
_PERSONAL_NOISE = 0.5
_PATH_WEIGHT, _NEAR_HIGH_WEIGHT = 0.3, 3.0
_LEVELS = torch.tensor(LEVELS)


def train_risk(
    bundle: Bundle,
    people: Sequence[Course],
    simulated: Sequence[Course] = (),
    credits: Sequence[str] = (),
    epochs: int | None = None,
    seed: int = 0,
) -> Bundle:
    """`bundle` with a new risk network. Each real person counts as recorded, and with faults."""
    random = np.random.default_rng(seed)
    courses = [each for course in people for each in (course, with_faults(course, random))]
    parts = [risk_moments(each, random) for each in progress(courses, "sampling")]
    check_enough(sum(map(len, parts)))
    made = [risk_moments(each, random, 5) for each in progress(simulated, "sampling")]

    def fitted(own: Sequence[RiskMoments]) -> tuple[RiskNet, RiskMoments]:
        real = _balanced(own, random)
        extra = RiskMoments.join([real[:0], *made])
        extra = extra[random.permutation(len(extra))[: int(_SIMULATED_SHARE * len(real))]]
        moments = RiskMoments.join([real, extra])
        return fit_risk(moments, len(real), epochs or EPOCHS, seed), moments

    network, moments = fitted(parts)
    pairs = [parts[at : at + 2] for at in range(0, len(parts), 2) if len(parts[at])]
    errors = []
    for others, unseen in folds(pairs):
        held_out = _balanced([recorded for recorded, _ in unseen], random)
        errors.append(_errors_mgdl(fitted([part for pair in others for part in pair])[0], held_out))
    if errors:
        # A network is surer of the people that it learned from than it should be of new ones.
        network.shift(np.diagonal(np.quantile(np.concatenate(errors), LEVELS, axis=0)))
    training = {
        "people": [course.roster() for course in people],
        "simulated_runs": len(simulated),
        "seed": seed,
        "credits": list(credits),
    }
    model = risk_to_tflite(network, moments.features)
    quantized = RiskNetwork(model)
    cases = known_answers(moments, moments.fall_mgdl, lambda x, u, _: risk_answer(quantized, x, u))
    section = {"format": RISK_FORMAT, "training": training, "certificate": certified(model)}
    return bundle.with_risk(section | {"known_answers": cases}, model)


@torch.no_grad()
def _errors_mgdl(network: RiskNet, moments: RiskMoments) -> Floats:
    """How far the lowest glucose lay above each quantile."""
    inputs = tensors(moments.features, moments.fall_mgdl, np.zeros(len(moments)))
    changes = network(*inputs)[0].amin(2).numpy()
    return np.asarray((moments.lowest_mgdl - moments.glucose_mgdl)[:, None] - changes)


def _balanced(parts: Sequence[RiskMoments], random: np.random.Generator) -> RiskMoments:
    """Each person counts alike. Those with short recordings and sparse sensors have most lows."""
    sizes = [len(part) for part in parts if len(part)]
    size = sum(sizes) // max(len(sizes), 1)
    rows = (np.resize(random.permutation(len(part)), size if len(part) else 0) for part in parts)
    return RiskMoments.join([part[each] for part, each in zip(parts, rows, strict=True)])


def fit_risk(moments: RiskMoments, real_count: int, epochs: int, seed: int) -> RiskNet:
    """The rows after `real_count` are simulated."""
    torch.set_num_threads(1)  # too small to gain from more, and one thread repeats exactly
    torch.manual_seed(seed)
    network, now = RiskNet(), moments.glucose_mgdl
    features, fall = tensors(moments.features, moments.fall_mgdl)
    simulated, *outcomes = tensors(
        np.arange(len(moments)) >= real_count,
        moments.lowest_mgdl - now,
        moments.path_mgdl - now[:, None],
        moments.near_high,
        (120 / np.maximum(now, 80)) ** 2,  # doses are decided near a low
    )
    matrices = [each for name, each in network.named_parameters() if name.endswith("weight")]
    others = [each for name, each in network.named_parameters() if not name.endswith("weight")]
    groups: list[dict[str, Any]] = [
        {"params": matrices, "weight_decay": _WEIGHT_DECAY},
        {"params": others},
    ]
    optimiser = torch.optim.AdamW(groups, _LEARNING_RATE, weight_decay=0.0, fused=True)

    def loss(rows: Tensor) -> Tensor:
        seen = features[rows]
        personal = seen[:, PERSONAL_FEATURES:]
        personal += _PERSONAL_NOISE * torch.randn_like(personal)
        predicted = network(seen, fall[rows], simulated[rows])
        return _loss(predicted, simulated[rows], *(each[rows] for each in outcomes))

    descend(optimiser, loss, len(moments), epochs)
    check_finite(network)
    return network.eval()


def _loss(predicted: tuple[Tensor, Tensor], simulated: Tensor, *outcomes: Tensor) -> Tensor:
    """Each quantile's pinball loss. The median's whole path is fitted too, which steadies it."""
    (paths, predicted_high), (lowest, path, near_high, weight) = predicted, outcomes
    error = lowest[:, None] - paths.amin(2)
    pinball = (
        torch.maximum(_LEVELS * error, (_LEVELS - 1) * error) / (_LEVELS * (1 - _LEVELS)).sqrt()
    )
    off_path = (path.nan_to_num() - paths[:, LEVELS.index(0.5)]).abs() * ~path.isnan() / CHANGE_MGDL
    lows = pinball.mean(1) / 15 + _PATH_WEIGHT * off_path.mean(1)
    highs = (predicted_high - near_high) ** 2 * (1 - simulated)
    return (lows * weight + _NEAR_HIGH_WEIGHT * highs).mean()
