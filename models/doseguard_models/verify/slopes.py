"""How strongly insulin acts, at least and at most, where its path is elementwise float arithmetic.

A sign says that insulin does not raise the forecast. These bounds say that it also lowers it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from doseguard_models.verify.graph import Array, Graph, Operator, Tensor

Interval = tuple[Array, Array]


@dataclass(frozen=True)
class _Bounds:
    value: Interval
    slope: Interval | None = None  # None off the insulin path


_UNBOUNDED: Interval = (np.array(-math.inf), np.array(math.inf))
_FLAT: Interval = (np.array(0.0), np.array(0.0))


def slope_bounds(graph: Graph, insulin: Mapping[str, Array]) -> dict[str, dict[str, list[float]]]:
    """Per output, by its last axis: its change when every insulin element grows by one.

    The bounds are in real arithmetic. An output whose slope has no finite bounds is left out.
    """
    known = {tensor: _Bounds(_range(tensor)) for tensor in graph.tensors}
    for tensor in graph.inputs:
        if insulin[tensor.name].any():
            marked = insulin[tensor.name].astype(float)
            known[tensor] = _Bounds(_range(tensor), (marked, marked))
    for operator in graph.operators:
        operands = [known[tensor] for tensor in operator.operands]
        for tensor in operator.outputs:
            known[tensor] = _apply(operator, operands, known[tensor])
    result = {}
    for tensor in graph.outputs:
        slope = known[tensor].slope
        if slope is not None and tensor.shape and all(np.isfinite(end).all() for end in slope):
            low, high = (
                np.broadcast_to(end, tensor.shape).reshape(-1, tensor.shape[-1]) for end in slope
            )
            result[tensor.name] = {"low": low.min(0).tolist(), "high": high.max(0).tolist()}
    return result


def _range(tensor: Tensor) -> Interval:
    if tensor.data is not None:
        return tensor.real(tensor.data), tensor.real(tensor.data)
    low, high = tensor.real_range()
    return np.array(low), np.array(high)


def _apply(operator: Operator, operands: list[_Bounds], by_type: _Bounds) -> _Bounds:
    on_path = any(operand.slope is not None for operand in operands)
    if operator.kind == "DEQUANTIZE" and not on_path:
        return operands[0]
    plain = operator.activation == "NONE" and operator.outputs[0].dtype.kind == "f"
    if not plain or operator.kind not in ("ADD", "SUB", "MUL"):
        return _Bounds(by_type.value, _UNBOUNDED if on_path else None)
    left, right = operands
    left_slope, right_slope = left.slope or _FLAT, right.slope or _FLAT
    if operator.kind == "MUL":
        value = _times(left.value, right.value)
        slope = _plus(_times(left_slope, right.value), _times(left.value, right_slope))
    else:
        sign = np.array(-1.0 if operator.kind == "SUB" else 1.0)
        value = _plus(left.value, _times(right.value, (sign, sign)))
        slope = _plus(left_slope, _times(right_slope, (sign, sign)))
    return _Bounds(value, slope if on_path else None)


def _plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def _times(a: Interval, b: Interval) -> Interval:
    with np.errstate(invalid="ignore"):
        corners = np.array(np.broadcast_arrays(*(x * y for x in a for y in b)))
    corners = np.where(np.isnan(corners), 0.0, corners)  # zero times an open end is zero
    return corners.min(axis=0), corners.max(axis=0)
