"""Layers that add themselves to a graph while running in float on sample inputs.

The sample values fix each tensor's int8 scale, so calibration and export are one pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseguard_models.export.graph import Graph, Quantization

Floats = NDArray[np.float32]

_RELU = 1
_NARROWEST_RANGE = 0.1  # a unit that is always zero must not make a requantization overflow
_OUTPUTS = ("change", "drift", "context")
_FIXED_BY_TFLITE = {"LOGISTIC": Quantization(1 / 256, -128), "TANH": Quantization(1 / 128, 0)}


@dataclass(frozen=True)
class Node:
    """A tensor, and its float values on the sample: one more leading axis than the tensor has."""

    index: int
    values: Floats
    quantization: Quantization | None


def _covering(values: Floats) -> Quantization:
    low, high = min(float(values.min()), 0.0), max(float(values.max()), _NARROWEST_RANGE)
    scale = float(np.float32((high - low) / 255))
    return Quantization(scale, round(-128 - low / scale))


def _symmetric(weights: Floats) -> tuple[NDArray[np.int8], Quantization]:
    scale = float(np.float32(max(float(np.abs(weights).max()), 1e-3) / 127))
    return np.round(weights / scale).astype(np.int8), Quantization(scale)


class Layers:
    def __init__(self) -> None:
        self.graph = Graph()

    def _node(
        self, values: Floats, quantization: Quantization | None, name: str | None = None
    ) -> Node:
        dtype = "float32" if quantization is None else "int8"
        index = self.graph.tensor(values.shape[1:], dtype, quantization, name)
        if name is not None:
            (self.graph.outputs if name in _OUTPUTS else self.graph.inputs).append(index)
        return Node(index, values, quantization)

    def input(self, name: str, values: Floats, quantization: Quantization | None = None) -> Node:
        return self._node(values, quantization, name)

    def weights(self, values: Floats) -> Node:
        stored, quantization = _symmetric(values)
        return Node(self.graph.constant(stored, quantization), values[None], quantization)

    def floats(self, values: Floats) -> Node:
        return Node(self.graph.constant(values.astype(np.float32)), values[None], None)

    def quantize(self, x: Node, limit: float) -> Node:
        out = self._node(x.values, Quantization(limit / 127))
        self.graph.operator("QUANTIZE", [x.index], [out.index])
        return out

    def dequantize(self, x: Node, name: str | None = None) -> Node:
        out = self._node(x.values, None, name)
        self.graph.operator("DEQUANTIZE", [x.index], [out.index])
        return out

    def dense(self, x: Node, weight: Floats, bias: Floats, relu: bool = False) -> Node:
        assert x.quantization is not None
        stored, quantization = _symmetric(weight)
        bias_scale = x.quantization.scale * quantization.scale
        operands = [
            x.index,
            self.graph.constant(stored, quantization),
            self.graph.constant(
                np.round(bias / bias_scale).astype(np.int32), Quantization(bias_scale)
            ),
        ]
        values = x.values @ weight.T + bias
        values = np.maximum(values, 0) if relu else values
        out = self._node(values, _covering(values))
        self.graph.operator(
            "FULLY_CONNECTED",
            operands,
            [out.index],
            "FullyConnectedOptions",
            fusedActivationFunction=_RELU if relu else 0,
        )
        return out

    def linear(self, layer: Any, x: Node, relu: bool = False) -> Node:
        """A `torch.nn.Linear`."""
        return self.dense(x, layer.weight.detach().numpy(), layer.bias.detach().numpy(), relu)

    def elementwise(self, code: str, a: Node, b: Node, name: str | None = None) -> Node:
        """ADD, SUB or MUL, with broadcasting; in float if `a` is."""
        function = {"ADD": np.add, "SUB": np.subtract, "MUL": np.multiply}[code]
        values = function(a.values, b.values)
        out = self._node(values, None if a.quantization is None else _covering(values), name)
        self.graph.operator(code, [a.index, b.index], [out.index], code.title() + "Options")
        return out

    def squash(self, code: str, x: Node) -> Node:
        """LOGISTIC or TANH."""
        values = np.tanh(x.values) if code == "TANH" else (1 + np.tanh(x.values / 2)) / 2
        out = self._node(values, _FIXED_BY_TFLITE[code])
        self.graph.operator(code, [x.index], [out.index])
        return out

    def batch_matmul(self, a: Node, b: Node) -> Node:
        values = a.values @ b.values
        out = self._node(values, None if a.quantization is None else _covering(values))
        self.graph.operator("BATCH_MATMUL", [a.index, b.index], [out.index], "BatchMatMulOptions")
        return out

    def reshape(self, x: Node, shape: tuple[int, ...]) -> Node:
        out = self._node(x.values.reshape(len(x.values), *shape), x.quantization)
        target = self.graph.constant(np.array(shape, np.int32))
        self.graph.operator("RESHAPE", [x.index, target], [out.index])
        return out

    def part(self, x: Node, axis: int, start: int, size: int) -> Node:
        """`size` entries of one axis of the tensor, from `start`."""
        values = np.take(x.values, np.arange(start, start + size), axis + 1)
        out = self._node(values, x.quantization)
        begin = np.zeros(values.ndim - 1, np.int32)
        begin[axis] = start
        extent = np.array(values.shape[1:], np.int32)
        operands = [x.index, self.graph.constant(begin), self.graph.constant(extent)]
        self.graph.operator("SLICE", operands, [out.index])
        return out
