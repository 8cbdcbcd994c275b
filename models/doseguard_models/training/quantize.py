"""A trained forecaster as a TFLite file: an int8 trunk, and insulin applied after it in float.

In float, a small bolus cannot vanish in rounding and a large one cannot saturate.
"""

import numpy as np
from torch import Tensor

from doseguard.basics.units import HORIZON_STEPS
from doseguard.forecast.arrays import CHANGE_MGDL, SAMPLES
from doseguard.forecast.features import (
    FEATURE_COUNT,
    FEATURE_LIMIT,
    SEQUENCE_CHANNELS,
    SEQUENCE_SIZE,
    SEQUENCE_STEPS,
)
from doseguard_models.export.layers import Floats, Layers, Node
from doseguard_models.networks import GAIN_FLOOR, Dense, Forecast, Lstm

_CALIBRATION_ROWS = 600


def to_tflite(network: Forecast, features: Floats) -> bytes:
    """`features` are rows like those to come. They fix the scale of each activation."""
    return _Exporter(network, calibration_rows(features)).export()


def calibration_rows(features: Floats) -> Floats:
    """Evenly spaced rows, and those at each feature's extremes, so that a crisis is in range."""
    even = np.linspace(0, len(features) - 1, _CALIBRATION_ROWS).astype(int)
    rows = np.unique(np.concatenate((even, features.argmin(0), features.argmax(0))))
    return np.asarray(features[rows])


def _array(weights: Tensor) -> Floats:
    return weights.detach().numpy()


class _Exporter(Layers):
    def __init__(self, network: Forecast, rows: Floats) -> None:
        super().__init__()
        self._network, self._rows = network, rows
        self._random = np.random.default_rng(0)

    def export(self) -> bytes:
        network = self._network
        features = self.quantize(self.input("features", self._rows[:, None]), FEATURE_LIMIT)
        if isinstance(network, Lstm):
            sampled = shared = self._lstm(network, features)
        else:
            assert isinstance(network, Dense)
            shared = self.linear(network.first, features, relu=True)
            shared = self.linear(network.second, shared, relu=True)
            sampled = self.elementwise("MUL", shared, self._mask(0, shared.values.shape[-1]))
        drift = self.dequantize(self.linear(network.drift, sampled))
        drift = self.elementwise("MUL", drift, self.floats(CHANGE_MGDL[None]), "drift")
        gain = self.dequantize(self.linear(network.gain, sampled, relu=True))
        gain = self.elementwise("ADD", gain, self.floats(np.full((1, HORIZON_STEPS), GAIN_FLOOR)))
        insulin = self.input("insulin", np.zeros((1, 1, HORIZON_STEPS), np.float32))
        self.elementwise("SUB", drift, self.elementwise("MUL", gain, insulin), "change")
        self.dequantize(self.linear(network.context, shared), "context")
        return self.graph.to_bytes()

    def _mask(self, number: int, *shape: int) -> Node:
        masking = self._network.masking
        values = masking.draw((len(self._rows), SAMPLES, *shape), self._random)
        return self.input(f"mask_{number}", values, masking.quantization)

    def _lstm(self, network: Lstm, features: Node) -> Node:
        steps = self.part(features, 1, 0, SEQUENCE_SIZE)
        earlier = self.part(features, 1, SEQUENCE_SIZE, FEATURE_COUNT - SEQUENCE_SIZE)
        state = self.squash("TANH", self.linear(network.start, earlier))
        unroll = self._with_dropconnect if network.masking.per_weight else self._with_dropout
        return self.linear(network.readout, unroll(network, steps, state), relu=True)

    def _with_dropout(self, network: Lstm, steps: Node, state: Node) -> Node:
        no_bias = np.zeros(len(network.bias), np.float32)
        mask = self._mask(0, len(network.bias))
        bias = self.weights(_array(network.bias)[None])
        steps = self.reshape(steps, (SEQUENCE_STEPS, SEQUENCE_CHANNELS))
        driven = self.dense(steps, _array(network.from_input).T, no_bias)
        cell = state
        for step in range(SEQUENCE_STEPS):
            recurrent = self.dense(state, _array(network.from_state).T, no_bias)
            total = self.elementwise("ADD", recurrent, self.part(driven, 0, step, 1))
            total = self.elementwise("ADD", self.elementwise("MUL", total, mask), bias)
            state, cell = self._gates(total, cell)
        return state

    def _with_dropconnect(self, network: Lstm, steps: Node, state: Node) -> Node:
        from_input, from_state = (
            self.elementwise(
                "MUL", self._mask(number, *weights.shape), self.weights(_array(weights)[None])
            )
            for number, weights in enumerate((network.from_input, network.from_state))
        )
        steps = self.reshape(steps, (1, SEQUENCE_STEPS, SEQUENCE_CHANNELS))
        driven = self.batch_matmul(steps, from_input)
        bias = self.weights(_array(network.bias)[None, None])
        state = cell = self.reshape(state, (1, 1, network.units))
        for step in range(SEQUENCE_STEPS):
            recurrent = self.batch_matmul(state, from_state)
            total = self.elementwise("ADD", recurrent, self.part(driven, 1, step, 1))
            state, cell = self._gates(self.elementwise("ADD", total, bias), cell)
        return self.reshape(state, (SAMPLES, network.units))

    def _gates(self, total: Node, cell: Node) -> tuple[Node, Node]:
        axis, units = total.values.ndim - 2, Lstm.units
        admit, retain, reveal, candidate = (
            self.squash(code, self.part(total, axis, gate * units, units))
            for gate, code in enumerate(("LOGISTIC", "LOGISTIC", "LOGISTIC", "TANH"))
        )
        kept = self.elementwise("MUL", retain, cell)
        cell = self.elementwise("ADD", kept, self.elementwise("MUL", admit, candidate))
        return self.elementwise("MUL", reveal, self.squash("TANH", cell)), cell
