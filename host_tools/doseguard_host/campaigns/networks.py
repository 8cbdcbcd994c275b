"""The paper's MLP and LSTM. Only this part of a campaign needs PyTorch."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from doseguard_host.campaigns.classifiers import Classifier, draw_samples
from doseguard_host.campaigns.learning import Example
from doseguard_host.metrics import Flags, Floats

_WIDTHS = {"mlp": (256, 128), "lstm": (128, 64)}
_MOST_SAMPLES = {"mlp": 60_000, "lstm": 20_000}
_DROPOUT = 0.2
_BATCH = 128
_MOST_EPOCHS = 12
_PATIENCE = 2
_HELD_OUT = 0.15
_ROWS_AT_ONCE = 256  # keeps the gates in the processor's cache


class Network(nn.Module):
    def __init__(self, kind: str, input_count: int) -> None:
        super().__init__()
        first, second = _WIDTHS[kind]
        layer: Any = nn.LSTM if kind == "lstm" else nn.Linear
        options = {"batch_first": True} if kind == "lstm" else {}
        self.first = layer(input_count, first, **options)
        self.second = layer(first, second, **options)
        self.out, self.drop = nn.Linear(second, 2), nn.Dropout(_DROPOUT)

    def forward(self, seen: Tensor) -> Any:
        if isinstance(self.first, nn.LSTM):
            hidden = self.second(self.drop(self.first(seen)[0]))[0][:, -1]
        else:
            hidden = self.second(self.drop(self.first(seen[:, -1]).relu())).relu()
        return self.out(self.drop(hidden))

    @torch.no_grad()
    def is_unsafe(self, seen: Floats) -> Flags:
        torch.set_num_threads(1)  # in a worker, which has one core
        parts = torch.split(torch.tensor(seen, dtype=torch.float32), _ROWS_AT_ONCE)
        return torch.cat([self(part) for part in parts]).argmax(1).bool().numpy()


def train_network(kind: str, examples: Sequence[Example], seed: int) -> Classifier:
    seen, unsafe = map(torch.tensor, draw_samples(examples, _MOST_SAMPLES[kind], seed))
    # One thread, so that the result does not depend on the number of cores.
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network, split = Network(kind, seen.shape[-1]), int(len(seen) * (1 - _HELD_OUT))
    optimiser = torch.optim.Adam(network.parameters(), lr=0.001)

    def loss(rows: Any) -> Any:
        return nn.functional.cross_entropy(network(seen[rows].float()), unsafe[rows].long())

    best_loss, best_epoch, best = np.inf, 0, network
    for epoch in range(_MOST_EPOCHS):
        network.train()
        for batch in torch.randperm(split).tensor_split(max(split // _BATCH, 1)):
            loss(batch).backward()
            optimiser.step()
            optimiser.zero_grad()
        network.eval()
        with torch.no_grad():
            held_out_loss = float(loss(slice(split, None)))
        if held_out_loss < best_loss:
            best_loss, best_epoch, best = held_out_loss, epoch, deepcopy(network)
        elif epoch - best_epoch >= _PATIENCE:
            break
    return Classifier(best.is_unsafe)
