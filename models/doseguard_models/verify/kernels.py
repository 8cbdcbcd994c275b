"""When an integer kernel keeps order: fixed positive scales, and no overflow for any input.

A quantized kernel computes an exact integer, scales it by a positive constant, rounds and clamps.
None of those steps reverses order or changes a sign, unless an integer wraps around on the way.
"""

import numpy as np

from doseguard_models.verify.graph import Array, Operator, Tensor
from doseguard_models.verify.movement import Unsupported

INT32_LIMIT = 2.0**31
# With a 64-bit bias, the 16-bit kernel accumulates in 64 bits and rescales at most 48 of them.
WIDE_LIMIT = 2.0**47


def check_encoding(tensor: Tensor) -> None:
    if not tensor.quantized:
        return
    if not np.all(np.isfinite(tensor.scale) & (tensor.scale > 0)):
        raise Unsupported(f"tensor {tensor.name!r} has a scale that is not positive")
    limits = np.iinfo(tensor.dtype)
    if np.any((tensor.zero_point < limits.min) | (tensor.zero_point > limits.max)):
        raise Unsupported(f"tensor {tensor.name!r} has a zero point outside its type")
    if tensor.dtype.itemsize > 1 and np.any(tensor.zero_point != 0):
        raise Unsupported(f"tensor {tensor.name!r} is wider than 8 bits and has a zero point")
    if tensor.scale.size > 1 and (tensor.data is None or np.any(tensor.zero_point != 0)):
        raise Unsupported(f"tensor {tensor.name!r} has scales by channel, but is no plain weight")


def is_integer_kernel(operands: list[Tensor], output: Tensor) -> bool:
    """True if all are quantized, False if all are float. A mixture picks its scale at run time."""
    tensors = [*operands, output]
    if all(tensor.dtype == np.float32 for tensor in tensors):
        return False
    if all(tensor.quantized and tensor.dtype.itemsize <= 2 for tensor in tensors):
        return True
    raise Unsupported(
        "it is neither all float nor all quantized; with dynamic-range quantization the scale "
        "depends on the input, so order is not kept"
    )


def _reach(tensor: Tensor) -> Array:
    """A bound on each stored value's size, whether or not a kernel subtracts the zero point."""
    limits = np.iinfo(tensor.dtype)
    stored = max(-limits.min, limits.max) if tensor.data is None else np.abs(tensor.data * 1.0)
    return np.broadcast_to(stored + np.abs(tensor.zero_point), tensor.shape)


def _check_rescale(accumulator: Array, multiplier: Array, limit: float = INT32_LIMIT) -> None:
    # A multiplier above 1 is applied by shifting left first, by up to twice its size.
    scaled = accumulator * 2 * multiplier + 2**16
    if np.any(accumulator >= limit) or np.any(scaled >= INT32_LIMIT):
        raise Unsupported("its accumulator can overflow")


def _require_single_scales(operands: list[Tensor]) -> None:
    if any(tensor.scale.size > 1 for tensor in operands):
        raise Unsupported("an operand has scales by channel")


def check_dense(operator: Operator) -> None:
    source, weights, *bias = operator.operands
    output = operator.outputs[0]
    if operator.option("weightsFormat") != 0:
        raise Unsupported("its weights are shuffled")
    if not is_integer_kernel([source, weights], output):
        return
    _require_single_scales([source])
    if weights.scale.size > 1 and weights.scale.shape != (weights.shape[0], 1):
        raise Unsupported("its weights are not scaled by output channel")
    if weights.dtype == np.int8 and np.any(weights.zero_point != 0):
        raise Unsupported("its weights have a zero point, which some kernels ignore")
    accumulator = _reach(weights).sum(axis=1) * _reach(source).max()
    wide = False
    for tensor in bias:
        if tensor.data is None or tensor.dtype.kind != "i":
            raise Unsupported("its bias is not a constant integer")
        accumulator = accumulator + np.abs(tensor.data.ravel() * 1.0)
        wide = tensor.dtype == np.int64 and source.dtype == np.int16
    multiplier = source.scale * weights.scale.ravel() / output.scale
    _check_rescale(accumulator, multiplier, WIDE_LIMIT if wide else INT32_LIMIT)


def check_product(operator: Operator, terms: int = 1) -> None:
    left, right = operator.operands
    output = operator.outputs[0]
    if is_integer_kernel([left, right], output):
        _require_single_scales([left, right])
        accumulator = terms * _reach(left).max() * _reach(right).max()
        _check_rescale(accumulator, left.scale * right.scale / output.scale)


def check_addition(operator: Operator) -> None:
    left, right = operator.operands
    output = operator.outputs[0]
    if is_integer_kernel([left, right], output):
        _require_single_scales([left, right])
        headroom_bits = 15 if output.dtype == np.int16 else 20
        if 2 * max(float(left.scale), float(right.scale)) >= 2**headroom_bits * output.scale:
            raise Unsupported("its output's scale is too fine for its inputs")


def check_rescaling(operator: Operator, terms: int = 1) -> None:
    """For kernels that take one value, or a sum of several, to the output's scale."""
    source, output = operator.operands[0], operator.outputs[0]
    if is_integer_kernel([source], output):
        _require_single_scales([source])
        _check_rescale(terms * _reach(source).max(), source.scale / output.scale)
