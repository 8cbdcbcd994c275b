"""A .tflite file as plain data, read from the flatbuffer's own bytes."""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.typing import NDArray

from doseguard.errors import InputError

Array = NDArray[Any]

MAX_FILE_BYTES = 32 * 2**20
MAX_ELEMENTS = 50_000_000
MAX_OPERATORS = 20_000


def _names(enum: type) -> dict[int, str]:
    return {value: name for name, value in vars(enum).items() if name.isupper()}


_OPERATORS = _names(schema.BuiltinOperator)
_ACTIVATIONS = _names(schema.ActivationFunctionType)
_TYPES = _names(schema.TensorType)
_READABLE_TYPES = {"FLOAT16", "FLOAT32", "INT8", "UINT8", "INT16", "INT32", "INT64", "BOOL"}


@dataclass(frozen=True, eq=False)
class Tensor:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # Both are empty if the tensor is not quantized, and otherwise broadcast against its shape.
    scale: Array
    zero_point: Array
    data: Array | None
    keeps_state: bool

    @property
    def quantized(self) -> bool:
        return self.scale.size > 0 and self.dtype.kind in "iu"

    def real(self, stored: Array) -> Array:
        """The numbers that stored values stand for."""
        values = np.asarray(stored, dtype=np.float64)
        return (values - self.zero_point) * self.scale if self.quantized else values

    def stored(self, real: Array) -> Array:
        if self.dtype.kind not in "iu":
            return np.asarray(real, dtype=self.dtype)
        levels = real / self.scale + self.zero_point if self.quantized else real
        limits = np.iinfo(self.dtype)
        return np.asarray(np.clip(np.rint(levels), limits.min, limits.max), dtype=self.dtype)

    def real_range(self) -> tuple[float, float]:
        """The least and greatest number that the tensor's type can hold."""
        if self.dtype.kind not in "iu":
            return -math.inf, math.inf
        limits = np.iinfo(self.dtype)
        low, high = self.real(np.array(limits.min)), self.real(np.array(limits.max))
        return float(low.min()), float(high.max())


@dataclass(frozen=True, eq=False)
class Operator:
    index: int
    kind: str
    inputs: tuple[Tensor | None, ...]
    outputs: tuple[Tensor, ...]
    options: Any

    def __str__(self) -> str:
        return f"operator {self.index} ({self.kind})"

    def option(self, name: str, default: Any = 0) -> Any:
        return getattr(self.options, name, default)

    @property
    def activation(self) -> str:
        return _ACTIVATIONS.get(self.option("fusedActivationFunction"), "UNKNOWN")

    @property
    def operands(self) -> list[Tensor]:
        return [tensor for tensor in self.inputs if tensor is not None]


@dataclass(frozen=True)
class Graph:
    inputs: tuple[Tensor, ...]
    outputs: tuple[Tensor, ...]
    operators: tuple[Operator, ...]
    tensors: tuple[Tensor, ...]


def read_graph(data: bytes) -> Graph:
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"the model is larger than {MAX_FILE_BYTES // 2**20} MiB")
    if data[4:8] != b"TFL3":
        raise InputError("this is not a .tflite file: its identifier is not TFL3")
    try:
        graph = _graph(schema.Model.GetRootAs(data, 0), data)
    except (struct.error, IndexError, TypeError, ValueError, AttributeError, KeyError) as error:
        raise InputError(f"the .tflite file is damaged ({error})") from error
    _check_order(graph)
    return graph


def _graph(model: Any, data: bytes) -> Graph:
    if model.SubgraphsLength() != 1:
        raise InputError(f"the model has {model.SubgraphsLength()} subgraphs; one is supported")
    packed = model.Subgraphs(0)
    if max(packed.OperatorsLength(), packed.TensorsLength() // 4) > MAX_OPERATORS:
        raise InputError(f"the model has more than {MAX_OPERATORS} operators")
    subgraph = schema.SubGraphT.InitFromObj(packed)
    tensors = {i: _tensor(t, model, data) for i, t in enumerate(subgraph.tensors)}
    if sum(math.prod(tensor.shape) for tensor in tensors.values()) > MAX_ELEMENTS:
        raise InputError(f"the model's tensors hold more than {MAX_ELEMENTS:,} values")
    operators = [
        Operator(
            index,
            _kind(model, operator.opcodeIndex),
            tuple(None if i == -1 else tensors[i] for i in operator.inputs),
            tuple(tensors[i] for i in operator.outputs),
            operator.builtinOptions,
        )
        for index, operator in enumerate(subgraph.operators or [])
    ]
    return Graph(
        tuple(tensors[i] for i in subgraph.inputs),
        tuple(tensors[i] for i in subgraph.outputs),
        tuple(operators),
        tuple(tensors.values()),
    )


def _kind(model: Any, index: int) -> str:
    if index >= model.OperatorCodesLength():
        raise IndexError("an operator has no code")
    code = schema.OperatorCodeT.InitFromObj(model.OperatorCodes(index))
    # The runtime takes the greater of the old one-byte field and the new one.
    number = max(code.builtinCode, code.deprecatedBuiltinCode)
    return _OPERATORS.get(number, "CUSTOM")


def _tensor(tensor: Any, model: Any, data: bytes) -> Tensor:
    name = (tensor.name or b"").decode()
    type_name = _TYPES[tensor.type]
    if type_name not in _READABLE_TYPES or tensor.sparsity is not None:
        raise InputError(f"tensor {name!r} is sparse or of type {type_name}, which is unsupported")
    dtype = np.dtype(type_name.lower())
    shape = tuple(int(size) for size in (() if tensor.shape is None else tensor.shape))
    if any(size < 1 for size in shape):
        raise InputError(f"tensor {name!r} has an empty or open shape {shape}")
    raw = _buffer(model, tensor.buffer, data)
    values = np.frombuffer(raw, dtype).reshape(shape) if raw else None
    scale, zero_point = _quantization(tensor.quantization, shape)
    return Tensor(name, shape, dtype, scale, zero_point, values, bool(tensor.isVariable))


def _buffer(model: Any, index: int, data: bytes) -> bytes:
    if index >= model.BuffersLength():
        raise IndexError("a tensor has no buffer")
    buffer = model.Buffers(index)
    if buffer.Offset() > 1:
        return data[buffer.Offset() : buffer.Offset() + buffer.Size()]
    return bytes(buffer.DataAsNumpy().tobytes()) if buffer.DataLength() else b""


def _quantization(parameters: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    if parameters is None or parameters.scale is None or len(parameters.scale) == 0:
        return np.empty(0), np.empty(0)
    scale = np.asarray(parameters.scale, dtype=np.float64)
    zero_point = np.asarray(parameters.zeroPoint, dtype=np.float64)
    if scale.size == 1:
        return scale.reshape(()), zero_point.reshape(())
    layout = [1] * len(shape)
    layout[parameters.quantizedDimension] = shape[parameters.quantizedDimension]
    return scale.reshape(layout), np.broadcast_to(zero_point, scale.shape).reshape(layout)


def _check_order(graph: Graph) -> None:
    """Each tensor gets its value once, before it is read. Every analysis here relies on that."""
    if any(tensor.data is not None for tensor in graph.inputs):
        raise InputError("an input of the model is also a constant")
    for tensors in (graph.inputs, graph.outputs):
        if len({tensor.name for tensor in tensors}) != len(tensors):
            raise InputError("two inputs, or two outputs, of the model have the same name")
    known = {t for t in graph.tensors if t.data is not None or t.keeps_state} | set(graph.inputs)
    for operator in graph.operators:
        if not known.issuperset(operator.operands):
            raise InputError(f"{operator} reads a tensor that nothing has written")
        if not operator.outputs or not known.isdisjoint(operator.outputs):
            raise InputError(f"{operator} overwrites a tensor, or has no output")
        known.update(operator.outputs)
    if not graph.outputs or not known.issuperset(graph.outputs):
        raise InputError("the model has no output, or one that nothing writes")
