"""The risk network in PyTorch, and as a TFLite file.

For each quantile, an int8 trunk draws a path for glucose and says how far each kind of insulin
lowers it. Insulin joins after the trunk, in float. The lowest point of a path is that quantile of
the lowest glucose.
"""

from statistics import NormalDist

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from doseguard.forecast import exposure
from doseguard.forecast.exposure import INSULIN_SHAPE, LEVELS, RISK_FEATURE_COUNT
from doseguard.forecast.features import FEATURE_LIMIT
from doseguard_models.export.layers import Layers, Node
from doseguard_models.training.quantize import calibration_rows

KINDS, HORIZONS = INSULIN_SHAPE
#: How far glucose typically moves by each horizon. It keeps every output near unit size.
CHANGE_MGDL = torch.tensor([22.0, 26, 32, 36, 40, 40])
# Whatever the trunk makes of a moment, these kinds lower each path by at least this share of what
# the ISF says. So an overdose counts, however calm the readings look.
_LEAST_GAINS = {exposure.PAST_BASAL: 0.1, exposure.COMING_BASAL: 0.4, exposure.UNHEARD_OF: 0.9}
_WIDTHS = (64, 48)
_DROPOUT = 0.2


class RiskNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        wide, narrow = _WIDTHS
        self.first, self.second = nn.Linear(RISK_FEATURE_COUNT, wide), nn.Linear(wide, narrow)
        self.drift = nn.Linear(narrow, len(LEVELS) * HORIZONS)
        self.gain = nn.Linear(narrow, len(LEVELS) * KINDS)
        self.near_high = nn.Linear(narrow, 1)
        self.log_timing = nn.Parameter(torch.full(INSULIN_SHAPE, -0.7))
        # Simulated people differ from real ones. This takes up the difference, so that the network
        # has no cause to tell them apart by their sensor's noise. It is not exported.
        self.simulated = nn.Parameter(0.2 * torch.randn(wide))
        self.least_gain = torch.tensor([[_LEAST_GAINS.get(kind, 0.0) for kind in range(KINDS)]])
        with torch.no_grad():
            for head in (self.drift, self.gain, self.near_high):
                head.weight *= 0.3
                head.bias.fill_(0.4)
            spread = torch.tensor([0.7 * NormalDist().inv_cdf(level) for level in LEVELS])
            self.drift.bias.copy_(spread.repeat_interleave(HORIZONS))

    def forward(
        self, features: Tensor, fall_mgdl: Tensor, simulated: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The change in glucose by quantile and horizon, and the share of time near 180."""
        hidden = (self.first(features) + simulated[:, None] * self.simulated).relu()
        hidden = self.second(nn.functional.dropout(hidden, _DROPOUT, self.training)).relu()
        fall_mgdl = fall_mgdl.view(-1, *INSULIN_SHAPE)
        drift = self.drift(hidden).view(-1, len(LEVELS), HORIZONS) * CHANGE_MGDL
        gain = self.gain(hidden).relu().view(-1, len(LEVELS), KINDS)
        learned = gain @ (fall_mgdl * self.log_timing.exp())
        return drift - learned - self.least_gain @ fall_mgdl, self.near_high(hidden)[:, 0]

    @torch.no_grad()
    def shift(self, by_mgdl: NDArray[np.float64]) -> None:
        """Move each quantile's whole path."""
        self.drift.bias.add_((torch.tensor(by_mgdl.tolist())[:, None] / CHANGE_MGDL).ravel())


@torch.no_grad()
def risk_to_tflite(network: RiskNet, features: NDArray[np.float32]) -> bytes:
    """`features` are rows like those to come. They fix the scale of each activation."""
    layers = Layers()

    def table(x: Node) -> Node:
        return layers.reshape(
            layers.dequantize(x), (len(LEVELS), x.values.shape[-1] // len(LEVELS))
        )

    given = layers.input("features", calibration_rows(features)[:, None])
    hidden = layers.linear(network.first, layers.quantize(given, FEATURE_LIMIT), relu=True)
    hidden = layers.linear(network.second, hidden, relu=True)
    drift = table(layers.linear(network.drift, hidden))
    drift = layers.elementwise("MUL", drift, layers.floats(CHANGE_MGDL.numpy()[None]))
    insulin = layers.input("insulin", np.zeros((1, *INSULIN_SHAPE), np.float32))
    timed = layers.elementwise("MUL", insulin, layers.floats(network.log_timing.exp().numpy()))
    learned = layers.batch_matmul(table(layers.linear(network.gain, hidden, relu=True)), timed)
    least = layers.batch_matmul(layers.floats(network.least_gain.numpy()), insulin)
    layers.elementwise("SUB", layers.elementwise("SUB", drift, learned), least, "change")
    layers.dequantize(layers.linear(network.near_high, hidden), "context")
    return layers.graph.to_bytes()
