"""A ReLU network of any wiring, in real arithmetic, and the tracer that readers build it with."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from doseguard.errors import InputError
from doseguard_models.verify.graph import Array

MAX_INPUTS = 512
MAX_UNITS = 1024
MAX_TENSOR_VALUES = 2048


@dataclass(frozen=True)
class ReluNetwork:
    """Rows are affine in (1, inputs, units); each unit reads only the units before it."""

    units: Array
    outputs: Array

    @property
    def input_count(self) -> int:
        return int(self.outputs.shape[1] - 1 - len(self.units))

    def evaluate(self, inputs: Array) -> Array:
        """Outputs for a batch of inputs, one to a row."""
        first_unit = 1 + self.input_count
        values = np.zeros((self.outputs.shape[1], len(inputs)))
        values[0], values[1:first_unit] = 1.0, inputs.T
        for column, row in enumerate(self.units, first_unit):
            values[column] = np.maximum(row[:column] @ values[:column], 0.0)
        return np.asarray((self.outputs @ values).T)


@dataclass(frozen=True)
class LoadedNetwork:
    """A file's network, with the means to replay an input through the file itself."""

    network: ReluNetwork
    shapes: Mapping[str, tuple[int, ...]]
    run: Callable[[Mapping[str, Array]], Sequence[Array]]
    quantized: bool = False

    @property
    def labels(self) -> list[str]:
        shapes = self.shapes.items()
        return [f"{name}[{i}]" for name, shape in shapes for i in range(math.prod(shape))]

    def replay(self, inputs: Array) -> Array:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(inputs, ends[:-1]), strict=True)
        outputs = self.run({name: part.reshape(shape) for (name, shape), part in parts})
        return np.concatenate([np.ravel(output) for output in outputs]).astype(np.float64)


@dataclass(frozen=True)
class Traced:
    """A tensor whose elements, row by row, are affine in the columns known when it was made."""

    shape: tuple[int, ...]
    rows: Array


Value = Traced | Array


class Tracer:
    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        for name, shape in shapes.items():
            if len(shape) > 1 and shape[0] != 1:
                raise InputError(f"input {name!r} has a batch of {shape[0]}; export it with 1")
        self._width = 1 + sum(math.prod(shape) for shape in shapes.values())
        if not 0 < self._width - 1 <= MAX_INPUTS:
            raise InputError(f"the network must have 1 to {MAX_INPUTS} input values")
        self._units: list[Array] = []
        self.inputs: dict[str, Traced] = {}
        start = 1
        for name, shape in shapes.items():
            self.inputs[name] = Traced(shape, np.eye(math.prod(shape), self._width, start))
            start += math.prod(shape)

    def _widened(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, self._width - rows.shape[1])))

    def affine(
        self, function: Callable[[list[Array]], Sequence[Array]], operands: Sequence[Value]
    ) -> list[Value]:
        """Apply a function that the caller knows to be affine in its traced operands.

        Its matrix is read off by probing with unit vectors, so no operator is written twice.
        """
        probe = [np.zeros(v.shape) if isinstance(v, Traced) else v for v in operands]
        offsets = [np.array(output) for output in function(probe)]
        traced = [(at, v) for at, v in zip(probe, operands, strict=True) if isinstance(v, Traced)]
        if not traced:
            return list(offsets)
        if any(offset.size > MAX_TENSOR_VALUES for offset in offsets):
            raise InputError(f"a layer has more than {MAX_TENSOR_VALUES} values")
        columns: list[list[Array]] = [[] for _ in offsets]
        for zeros, _ in traced:
            for index in range(zeros.size):
                zeros.flat[index] = 1.0
                for found, output, offset in zip(columns, function(probe), offsets, strict=True):
                    found.append(np.ravel(output - offset))
                zeros.flat[index] = 0.0
        sources = np.vstack([self._widened(value.rows) for _, value in traced])
        results: list[Value] = []
        for found, offset in zip(columns, offsets, strict=True):
            rows = np.array(found).T @ sources
            rows[:, 0] += offset.ravel()
            results.append(Traced(offset.shape, rows))
        return results

    def relu(self, value: Value) -> Value:
        if not isinstance(value, Traced):
            return np.asarray(np.maximum(value, 0))
        count, start = len(value.rows), self._width
        if sum(map(len, self._units)) + count > MAX_UNITS:
            raise InputError(f"the network has more than {MAX_UNITS} ReLU units")
        self._units.append(value.rows)
        self._width += count
        return Traced(value.shape, np.eye(count, self._width, start))

    def clamp(self, value: Value, low: float, high: float) -> Value:
        if math.isfinite(low):
            above = self.relu(self.affine(lambda x: [x[0] - low], [value])[0])
            value = self.affine(lambda x: [x[0] + low], [above])[0]
        if math.isfinite(high):
            below = self.relu(self.affine(lambda x: [high - x[0]], [value])[0])
            value = self.affine(lambda x: [high - x[0]], [below])[0]
        return value

    def leaky_relu(self, value: Value, slope: float) -> Value:
        parts = [value, self.relu(value)]
        return self.affine(lambda x: [slope * x[0] + (1 - slope) * x[1]], parts)[0]

    def finish(self, outputs: Sequence[Value]) -> ReluNetwork:
        rows = [self._widened(value.rows) for value in outputs if isinstance(value, Traced)]
        if not rows or len(rows) != len(outputs):
            raise InputError("an output of the network does not depend on its inputs")
        units = [np.empty((0, self._width)), *map(self._widened, self._units)]
        network = ReluNetwork(np.vstack(units), np.vstack(rows))
        if not (np.isfinite(network.units).all() and np.isfinite(network.outputs).all()):
            raise InputError("the network has a weight that is not finite")
        return network
