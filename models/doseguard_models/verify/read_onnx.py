"""A dense ReLU network from an .onnx file. ONNX's own evaluator gives each node its meaning."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper
from onnx.reference import ReferenceEvaluator
from onnx.reference.op_run import OpRun

from doseguard.errors import InputError
from doseguard_models.verify.graph import MAX_OPERATORS, Array
from doseguard_models.verify.network import LoadedNetwork, Traced, Tracer, Value

_AFFINE_IN_ALL = {"Add", "Sub", "Sum", "Mean", "Concat"}
_AFFINE_IN_ONE_FACTOR = {"Gemm", "MatMul", "Mul"}
_AFFINE_IN_FIRST = {
    *("Div", "Neg", "Identity", "BatchNormalization", "ReduceSum", "ReduceMean", "Constant"),
    *("Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Slice", "Gather", "Split"),
}
_FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)


class BatchNormalization(OpRun):
    """Inference only. Before opset 14, the evaluator's own mixes in the batch's statistics."""

    op_domain = ""

    def _run(self, x: Array, *statistics: Array, epsilon: float = 1e-5, **_: Any) -> tuple[Array]:
        scale, bias, mean, variance = (s.reshape(-1, *[1] * (x.ndim - 2)) for s in statistics)
        return (((x - mean) / np.sqrt(variance + epsilon) * scale + bias).astype(x.dtype),)


def read_onnx(path: Path) -> LoadedNetwork:
    try:
        model = onnx.load(path, format="protobuf")
        onnx.checker.check_model(model)
    except Exception as error:  # protobuf and the checker each have their own kinds
        raise InputError(f"this is not a valid .onnx file: {_first_line(error)}") from error
    if len(model.graph.node) > MAX_OPERATORS:
        raise InputError(f"the model has more than {MAX_OPERATORS} nodes")
    values: dict[str, Value] = {
        tensor.name: _exact(numpy_helper.to_array(tensor)) for tensor in model.graph.initializer
    }
    inputs = [entry for entry in model.graph.input if entry.name not in values]
    shapes = {entry.name: _shape(entry) for entry in inputs}
    tracer = Tracer(shapes)
    values.update(tracer.inputs)
    opsets = {entry.domain: entry.version for entry in model.opset_import}
    for node in model.graph.node:
        try:
            values.update(zip(node.output, _trace(tracer, node, values, opsets), strict=False))
        except InputError:
            raise
        except Exception as error:
            where = f"node {node.name or node.output[0]!r} ({node.op_type})"
            cause = f"this is no dense ReLU network: {where}: {_first_line(error)}"
            raise InputError(cause) from error
    network = tracer.finish([values[entry.name] for entry in model.graph.output])
    evaluator = ReferenceEvaluator(model, new_ops=[BatchNormalization])
    types = {
        entry.name: onnx.helper.tensor_dtype_to_np_dtype(entry.type.tensor_type.elem_type)
        for entry in inputs
    }

    def run(feed: Mapping[str, Array]) -> Sequence[Array]:
        outputs: Any = evaluator.run(None, {name: feed[name].astype(types[name]) for name in feed})
        return list(outputs)

    return LoadedNetwork(network, shapes, run)


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200]


def _exact(values: Array) -> Array:
    return values.astype(np.float64) if values.dtype.kind == "f" else values


def _shape(entry: Any) -> tuple[int, ...]:
    tensor = entry.type.tensor_type
    sizes = [dimension.dim_value for dimension in tensor.shape.dim]
    if tensor.elem_type not in _FLOATS or not sizes or any(size < 1 for size in sizes[1:]):
        raise InputError(f"input {entry.name!r} must be float, and fixed in size but for the batch")
    return (max(sizes[0], 1), *sizes[1:])


def _trace(
    tracer: Tracer, node: Any, values: dict[str, Value], opsets: dict[str, int]
) -> list[Value]:
    if node.domain not in ("", "ai.onnx"):
        raise ValueError(f"its domain is {node.domain}")
    attributes = {entry.name: onnx.helper.get_attribute_value(entry) for entry in node.attribute}
    operands = [values.get(name) for name in node.input]
    piecewise = _piecewise(tracer, node.op_type, operands, attributes)
    if piecewise is not None:
        return [piecewise]
    if attributes.get("training_mode") or not _is_affine(node.op_type, operands):
        raise ValueError("it is not piecewise linear, or not known here")
    names = list(dict.fromkeys(name for name in node.input if name))
    evaluator = ReferenceEvaluator(node, opsets=opsets, new_ops=[BatchNormalization])

    def run(arrays: list[Array]) -> list[Array]:
        outputs: Any = evaluator.run(None, dict(zip(names, arrays, strict=True)))
        return [_exact(np.asarray(output)) for output in outputs]

    return tracer.affine(run, [values[name] for name in names])


def _piecewise(
    tracer: Tracer, kind: str, operands: list[Any], attributes: dict[str, Any]
) -> Value | None:
    """The operators that need more than a matrix, or less."""
    if kind == "Relu":
        return tracer.relu(operands[0])
    if kind == "LeakyRelu":
        return tracer.leaky_relu(operands[0], attributes.get("alpha", 0.01))
    if kind == "Clip":
        low, high = [*operands[1:], None, None][:2]
        low = attributes.get("min", -math.inf) if low is None else low.item()
        high = attributes.get("max", math.inf) if high is None else high.item()
        return tracer.clamp(operands[0], low, high)
    if kind == "Shape" and not attributes.get("start") and "end" not in attributes:
        return np.array(operands[0].shape, dtype=np.int64)
    unchanged = kind == "Dropout" and not any(operands[2:])
    if unchanged or (kind == "Cast" and attributes["to"] in _FLOATS):
        return tracer.affine(lambda x: [x[0] * 1.0], operands[:1])[0]
    return None


def _is_affine(kind: str, operands: list[Value | None]) -> bool:
    traced = [isinstance(operand, Traced) for operand in operands]
    if kind in _AFFINE_IN_ONE_FACTOR:
        return not all(traced[:2])
    return kind in _AFFINE_IN_ALL or (kind in _AFFINE_IN_FIRST and not any(traced[1:]))
