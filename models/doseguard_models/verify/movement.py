"""Operators that only copy values, as the same moves on any arrays of those shapes."""

from collections.abc import Callable

import numpy as np

from doseguard_models.verify.graph import Array, Operator, Tensor


class Unsupported(Exception):
    """An operator, or a use of one, about which nothing can be proved."""


def _constant(operator: Operator, position: int) -> Array:
    tensor = operator.inputs[position]
    if tensor is None or tensor.data is None:
        raise Unsupported("its indices are not constant")
    return tensor.data


def _slice(operator: Operator, parts: list[Array]) -> list[Array]:
    spans = zip(_constant(operator, 1), _constant(operator, 2), strict=True)
    return [parts[0][tuple(slice(at, None if size < 0 else at + size) for at, size in spans)]]


def _strided_slice(operator: Operator, parts: list[Array]) -> list[Array]:
    if any(operator.option(name) for name in ("ellipsisMask", "newAxisMask", "offset")):
        raise Unsupported("it uses an ellipsis, a new axis or an offset")
    begins, ends, strides = (_constant(operator, position) for position in (1, 2, 3))
    index: list[int | slice] = []
    for axis, (begin, end, stride) in enumerate(zip(begins, ends, strides, strict=True)):
        start = None if operator.option("beginMask") >> axis & 1 else int(begin)
        stop = None if operator.option("endMask") >> axis & 1 else int(end)
        shrinks = operator.option("shrinkAxisMask") >> axis & 1
        index.append((start or 0) if shrinks else slice(start, stop, int(stride)))
    return [np.asarray(parts[0][tuple(index)])]


def _gather(operator: Operator, parts: list[Array]) -> list[Array]:
    if operator.option("batchDims"):
        raise Unsupported("it gathers by batch")
    return [np.take(parts[0], _constant(operator, 1), axis=operator.option("axis"))]


def _reshape(operator: Operator, parts: list[Array]) -> list[Array]:
    return [parts[0].reshape(operator.outputs[0].shape)]


#: From arrays in the shapes of an operator's `copy_sources` to its outputs.
MOVES: dict[str, Callable[[Operator, list[Array]], list[Array]]] = {
    "RESHAPE": _reshape,
    "SQUEEZE": _reshape,
    "EXPAND_DIMS": _reshape,
    "SLICE": _slice,
    "STRIDED_SLICE": _strided_slice,
    "GATHER": _gather,
    "CONCATENATION": lambda op, parts: [np.concatenate(parts, axis=op.option("axis"))],
    "PACK": lambda op, parts: [np.stack(parts, axis=op.option("axis"))],
    "UNPACK": lambda op, parts: list(np.moveaxis(parts[0], op.option("axis"), 0)),
    "SPLIT": lambda op, parts: np.split(parts[0], len(op.outputs), _constant(op, 0).item()),
    "TRANSPOSE": lambda op, parts: [parts[0].transpose(_constant(op, 1).tolist())],
    "TILE": lambda op, parts: [np.tile(parts[0], _constant(op, 1).tolist())],
    "BROADCAST_TO": lambda op, parts: [np.broadcast_to(parts[0], _constant(op, 1).tolist())],
}


def copy_sources(operator: Operator) -> list[Tensor]:
    """The tensors that it copies from. Its other operands say what to copy."""
    sources = operator.operands
    if operator.kind not in ("CONCATENATION", "PACK"):
        sources = [sources[1] if operator.kind == "SPLIT" else sources[0]]
    if operator.activation != "NONE":
        raise Unsupported("it has a fused activation")
    require_same_encoding([*sources, *operator.outputs])
    return sources


def require_same_encoding(tensors: list[Tensor]) -> None:
    """Kernels that copy or compare stored integers keep their meaning only under one encoding."""
    first = tensors[0]
    for tensor in tensors:
        if (
            tensor.dtype != first.dtype
            or tensor.scale.size > 1
            or not np.array_equal(tensor.scale, first.scale)
            or not np.array_equal(tensor.zero_point, first.zero_point)
        ):
            raise Unsupported("its inputs and outputs are quantized differently")
