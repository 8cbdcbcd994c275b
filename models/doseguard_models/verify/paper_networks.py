"""The conformance paper's three networks: dense (M1), split (M2), and split with signs (M3)."""

import numpy as np
import torch

from doseguard_models.verify.graph import Array
from doseguard_models.verify.write_onnx import Layer

KINDS = ("M1", "M2", "M3")

_LAGS, _WIDTH, _BATCH = 7, 8, 256
# Every scale is positive, so folding them into the weights keeps each sign.
_CENTRE_MGDL, _SPREAD_MGDL, _SPREAD_U = 150.0, 50.0, 0.5
_CENTRE = np.repeat([_CENTRE_MGDL, 0.0], _LAGS)
_SPREAD = np.repeat([_SPREAD_MGDL, _SPREAD_U], _LAGS)


def train(kind: str, inputs: Array, target_mgdl: Array, seed: int, steps: int) -> list[Layer]:
    """Layers from seven readings and seven doses, unscaled, to glucose an hour later."""
    torch.set_num_threads(1)  # on a busy machine, threads spend minutes waiting for each other
    torch.manual_seed(seed)
    x = torch.tensor((inputs - _CENTRE) / _SPREAD, dtype=torch.float32)
    y = torch.tensor((target_mgdl - _CENTRE_MGDL) / _SPREAD_MGDL, dtype=torch.float32)
    layers = [torch.nn.Linear(*s) for s in ((2 * _LAGS, _WIDTH), (_WIDTH, _WIDTH), (_WIDTH, 1))]
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    if kind == "M3":
        _start_with_right_signs(layers)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    _constrain(kind, layers)
    for _ in range(steps):
        batch = torch.randint(len(x), (_BATCH,))
        optimiser.zero_grad()
        torch.autograd.backward(torch.nn.functional.mse_loss(network(x[batch])[:, 0], y[batch]))
        optimiser.step()
        schedule.step()
        _constrain(kind, layers)
    return _unscaled(layers)


@torch.no_grad()
def _start_with_right_signs(layers: list[torch.nn.Linear]) -> None:
    """Clipping a random start would kill half the paths, and a dead insulin path conforms."""
    layers[0].weight[:, _LAGS:].abs_().neg_()
    layers[0].bias.fill_(1.0)
    layers[1].weight.abs_()
    layers[2].weight.abs_()


@torch.no_grad()
def _constrain(kind: str, layers: list[torch.nn.Linear]) -> None:
    first, half = layers[0].weight, _WIDTH // 2
    if kind != "M1":
        first[:half, _LAGS:] = 0
        first[half:, :_LAGS] = 0
    if kind == "M3":
        first[:, _LAGS:].clamp_(max=0)
        layers[1].weight.clamp_(min=0)
        layers[2].weight.clamp_(min=0)


def _unscaled(layers: list[torch.nn.Linear]) -> list[Layer]:
    first, middle, last = (
        (layer.weight.detach().double().numpy(), layer.bias.detach().double().numpy())
        for layer in layers
    )
    weight = first[0] / _SPREAD
    return [
        (weight, first[1] - weight @ _CENTRE),
        middle,
        (last[0] * _SPREAD_MGDL, last[1] * _SPREAD_MGDL + _CENTRE_MGDL),
    ]
