"""A TFLite flatbuffer, written one tensor and one operator at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import NDArray

_BUFFER_ALIGNMENT = 16


@dataclass(frozen=True)
class Quantization:
    """real = scale × (stored − zero_point)"""

    scale: float
    zero_point: int = 0


class _AlignedBuffer(schema.BufferT):  # type: ignore[misc]
    """The generated class aligns to one byte, and the runtime then warns and copies weights."""

    def Pack(self, builder: Any) -> Any:
        if self.data is not None:
            builder.Prep(_BUFFER_ALIGNMENT, len(self.data))
        return super().Pack(builder)


class Graph:
    """One subgraph. Tensors are referred to by the index that creating them returns."""

    def __init__(self) -> None:
        self.inputs: list[int] = []
        self.outputs: list[int] = []
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._codes: list[str] = []
        self._buffers: list[Any] = [_AlignedBuffer()]

    def tensor(
        self,
        shape: Sequence[int],
        dtype: str,
        quantization: Quantization | None = None,
        name: str | None = None,
    ) -> int:
        tensor = schema.TensorT(list(shape), getattr(schema.TensorType, dtype.upper()), name=name)
        if quantization is not None:
            tensor.quantization = schema.QuantizationParametersT(
                scale=[quantization.scale], zeroPoint=[quantization.zero_point]
            )
        self._tensors.append(tensor)
        return len(self._tensors) - 1

    def constant(self, values: NDArray[Any], quantization: Quantization | None = None) -> int:
        index = self.tensor(values.shape, values.dtype.name, quantization)
        self._tensors[index].buffer = len(self._buffers)
        self._buffers.append(_AlignedBuffer(np.frombuffer(values.tobytes(), np.uint8)))
        return index

    def operator(
        self,
        code: str,
        inputs: Sequence[int],
        outputs: Sequence[int],
        options: str | None = None,
        **fields: Any,
    ) -> None:
        """Add the builtin `code`. `options` names its options table, and `fields` fill that."""
        if code not in self._codes:
            self._codes.append(code)
        operator = schema.OperatorT(self._codes.index(code), list(inputs), list(outputs))
        if options is not None:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, options)
            operator.builtinOptions = getattr(schema, options + "T")(**fields)
        self._operators.append(operator)

    def to_bytes(self) -> bytes:
        subgraph = schema.SubGraphT(self._tensors, self.inputs, self.outputs, self._operators)
        codes = [_operator_code(code) for code in self._codes]
        model = schema.ModelT(3, codes, [subgraph], "doseguard", self._buffers)
        builder = flatbuffers.Builder(1 << 16)
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())


def _operator_code(name: str) -> Any:
    number = getattr(schema.BuiltinOperator, name)
    # Before version 6, FULLY_CONNECTED is registered with the same kernels, so 1 serves for all.
    return schema.OperatorCodeT(min(number, 127), version=1, builtinCode=number)
