"""The paper's MLP and LSTM. PyTorch trains them, and numpy runs them, so workers need no torch."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from doseguard_host.campaigns.classifiers import Classifier, Samples, draw_samples
from doseguard_host.campaigns.learning import Example
from doseguard_host.metrics import Flags, Floats

Weights = dict[str, Floats]

_WIDTHS = {"mlp": (256, 128), "lstm": (128, 64)}
_MOST_SAMPLES = {"mlp": 60_000, "lstm": 20_000}
_DROPOUT = 0.2
_BATCH = 128
_MOST_EPOCHS = 12
_PATIENCE = 2
_HELD_OUT = 0.15
_ROWS_AT_ONCE = 256  # keeps the gates in the processor's cache


@dataclass(frozen=True)
class Network:
    kind: str
    weights: Weights

    def __call__(self, seen: Floats) -> Flags:
        parts = np.array_split(seen.astype(np.float32), len(seen) // _ROWS_AT_ONCE + 1)
        scores = np.concatenate([self.scores(part) for part in parts])
        return scores[:, 1] > scores[:, 0]

    def scores(self, seen: Any) -> Floats:
        if self.kind == "lstm":
            hidden = self._lstm("second", self._lstm("first", seen))[:, -1]
        else:
            hidden = np.maximum(self._dense("first", seen[:, -1]), 0)
            hidden = np.maximum(self._dense("second", hidden), 0)
        return self._dense("out", hidden)

    def _dense(self, layer: str, values: Floats, part: str = "") -> Floats:
        weight, bias = (self.weights[f"{layer}.{name}{part}"] for name in ("weight", "bias"))
        return values @ weight.T + bias

    def _lstm(self, layer: str, sequence: Floats) -> Floats:
        driven = self._dense(layer, sequence.reshape(-1, sequence.shape[-1]), "_ih_l0")
        driven = driven.reshape(*sequence.shape[:2], -1)
        width = driven.shape[-1] // 4
        hidden, cell = np.zeros((2, len(sequence), width), driven.dtype)
        outputs = []
        for moment in range(sequence.shape[1]):
            gates = driven[:, moment] + self._dense(layer, hidden, "_hh_l0")
            opened = (0.5 + 0.5 * np.tanh(gates / 2)).reshape(-1, 4, width)
            cell = opened[:, 1] * cell + opened[:, 0] * np.tanh(gates[:, 2 * width : 3 * width])
            hidden = opened[:, 3] * np.tanh(cell)
            outputs.append(hidden)
        return np.stack(outputs, axis=1)


def make_layers(kind: str, input_count: int) -> Any:
    from torch import nn

    first, second = _WIDTHS[kind]
    layer: Any = nn.LSTM if kind == "lstm" else nn.Linear
    options = {"batch_first": True} if kind == "lstm" else {}
    return nn.ModuleDict(
        {
            "first": layer(input_count, first, **options),
            "second": layer(first, second, **options),
            "out": nn.Linear(second, 2),
            "drop": nn.Dropout(_DROPOUT),
        }
    )


def forward(kind: str, layers: Any, seen: Any) -> Any:
    if kind == "lstm":
        hidden = layers.second(layers.drop(layers.first(seen)[0]))[0][:, -1]
    else:
        hidden = layers.second(layers.drop(layers.first(seen[:, -1]).relu())).relu()
    return layers.out(layers.drop(hidden))


def export(kind: str, layers: Any) -> Network:
    return Network(kind, {name: w.numpy() for name, w in layers.state_dict().items()})


def train_network(kind: str, examples: Sequence[Example], seed: int) -> Classifier:
    import torch

    samples = draw_samples(examples, _MOST_SAMPLES[kind], seed)
    # One thread, so that the result does not depend on the number of cores.
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    layers = make_layers(kind, samples.inputs.shape[-1])
    _fit(kind, layers, samples)
    return Classifier(export(kind, layers))


def _fit(kind: str, layers: Any, samples: Samples) -> None:
    import torch

    seen, unsafe = torch.tensor(samples.inputs).float(), torch.tensor(samples.unsafe).long()
    split = int(len(seen) * (1 - _HELD_OUT))
    optimiser = torch.optim.Adam(layers.parameters(), lr=0.001)

    def loss(rows: Any) -> Any:
        return torch.nn.functional.cross_entropy(forward(kind, layers, seen[rows]), unsafe[rows])

    best_loss, best_epoch, best_weights = np.inf, 0, layers.state_dict()
    for epoch in range(_MOST_EPOCHS):
        layers.train()
        for batch in torch.randperm(split).tensor_split(max(split // _BATCH, 1)):
            optimiser.zero_grad()
            loss(batch).backward()
            optimiser.step()
        layers.eval()
        with torch.no_grad():
            held_out_loss = float(loss(slice(split, None)))
        if held_out_loss < best_loss:
            best_loss, best_epoch, best_weights = (
                held_out_loss,
                epoch,
                deepcopy(layers.state_dict()),
            )
        elif epoch - best_epoch >= _PATIENCE:
            break
    layers.load_state_dict(best_weights)
