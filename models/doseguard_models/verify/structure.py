"""The structural proof: signs and directions, carried through a graph operator by operator."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from doseguard_models.verify import kernels
from doseguard_models.verify.graph import Array, Graph, Operator, Tensor
from doseguard_models.verify.movement import MOVES, Unsupported, copy_sources, require_same_encoding
from doseguard_models.verify.signs import Signs

CLAMPS = {
    "NONE": (-math.inf, math.inf),
    "RELU": (0.0, math.inf),
    "RELU6": (0.0, 6.0),
    "RELU_N1_TO_1": (-1.0, 1.0),
}
# These can differ between two runs on the same input, so they are refused even off the path.
_IMPURE = (
    *("CUSTOM", "DELEGATE", "CALL", "IF", "WHILE", "STABLEHLO", "RANDOM", "MULTINOMIAL"),
    *("HASHTABLE", "VAR_HANDLE", "READ_VARIABLE", "ASSIGN_VARIABLE"),
)


@dataclass(frozen=True)
class Analysis:
    outputs: dict[str, Signs]
    problems: list[str]
    insulin_path: list[Operator]


def analyse(graph: Graph, insulin: Mapping[str, Array], nonnegative: set[str]) -> Analysis:
    """`insulin` marks the elements of each input that may grow between the two runs."""
    problems = _unsound_parts(graph)
    if problems:
        return Analysis({t.name: _anything(t) for t in graph.outputs}, problems, [])
    known = {tensor: Signs.of(tensor) for tensor in graph.tensors}
    for tensor in graph.inputs:
        signs = replace(known[tensor], rises=insulin.get(tensor.name, known[tensor].rises))
        known[tensor] = signs.within(*CLAMPS["RELU"]) if tensor.name in nonnegative else signs
    path = []
    for operator in graph.operators:
        on_path = any(known[tensor].feels_insulin for tensor in operator.operands)
        if on_path:
            path.append(operator)
        try:
            known.update(zip(operator.outputs, _apply(operator, known), strict=True))
        except (Unsupported, ValueError, IndexError) as error:
            # Off the path an operator may compute anything: its type alone bounds the result.
            if on_path:
                problems.append(f"{operator} is on the insulin path, and {error}")
                known.update({tensor: _anything(tensor) for tensor in operator.outputs})
    return Analysis({tensor.name: known[tensor] for tensor in graph.outputs}, problems, path)


def _unsound_parts(graph: Graph) -> list[str]:
    problems = [
        f"{operator} may hold state, draw random numbers or run other code"
        for operator in graph.operators
        if operator.kind.startswith(_IMPURE)
    ]
    for tensor in graph.tensors:
        if tensor.keeps_state:
            problems.append(f"tensor {tensor.name!r} keeps state between runs")
        if tensor.data is not None and not np.all(np.isfinite(tensor.data)):
            problems.append(f"tensor {tensor.name!r} holds a value that is not finite")
        try:
            kernels.check_encoding(tensor)
        except Unsupported as error:
            problems.append(str(error))
    return problems


def _anything(tensor: Tensor) -> Signs:
    always = np.ones(tensor.shape, dtype=bool)
    return Signs(always, always, always, always)


def _apply(operator: Operator, known: Mapping[Tensor, Signs]) -> list[Signs]:
    if operator.kind in MOVES:
        results = _copy(operator, known)
    elif operator.kind in _RULES and operator.activation in CLAMPS:
        result = _RULES[operator.kind](operator, [known[tensor] for tensor in operator.operands])
        results = [result.within(*CLAMPS[operator.activation])]
    else:
        raise Unsupported("no rule says that it keeps order")
    pairs = list(zip(results, operator.outputs, strict=True))
    if any(signs.positive.shape != tensor.shape for signs, tensor in pairs):
        raise Unsupported("its output does not have the shape that the file declares")
    return [signs.within(*tensor.real_range()) for signs, tensor in pairs]


def _copy(operator: Operator, known: Mapping[Tensor, Signs]) -> list[Signs]:
    sources = copy_sources(operator)
    if any(known[t].feels_insulin for t in operator.operands if t not in sources):
        raise Unsupported("insulin decides what it copies")
    planes = zip(*(known[tensor].planes for tensor in sources), strict=True)
    moved = (MOVES[operator.kind](operator, list(plane)) for plane in planes)
    return [Signs(*output) for output in zip(*moved, strict=True)]


def _dense(operator: Operator, operands: list[Signs]) -> Signs:
    kernels.check_dense(operator)
    source, weights, *bias = operands
    depth = operator.operands[1].shape[1]
    result = source.map(lambda plane: plane.reshape(-1, depth)).matmul(weights.map(np.transpose))
    for tensor, signs in zip(operator.operands[2:], bias, strict=True):
        if tensor.data is not None:  # kernels add the stored bias, whatever its stated scale
            signs = replace(signs, positive=tensor.data > 0, negative=tensor.data < 0)
        result = result + signs.map(np.ravel)
    return result.map(lambda plane: plane.reshape(operator.outputs[0].shape))


def _batch_matmul(operator: Operator, operands: list[Signs]) -> Signs:
    left, right = (
        signs.map(lambda plane: plane.swapaxes(-1, -2)) if operator.option(adjoint) else signs
        for signs, adjoint in zip(operands, ("adjX", "adjY"), strict=True)
    )
    kernels.check_product(operator, terms=left.positive.shape[-1])
    return left.matmul(right)


def _multiply(operator: Operator, operands: list[Signs]) -> Signs:
    kernels.check_product(operator)
    return operands[0].times(operands[1])


def _add(operator: Operator, operands: list[Signs]) -> Signs:
    kernels.check_addition(operator)
    return operands[0] + (-operands[1] if operator.kind == "SUB" else operands[1])


def _extremum(operator: Operator, operands: list[Signs]) -> Signs:
    require_same_encoding([*operator.operands, *operator.outputs])
    left, right = operands
    return left.maximum(right) if operator.kind == "MAXIMUM" else -(-left).maximum(-right)


def _negate(operator: Operator, operands: list[Signs]) -> Signs:
    if kernels.is_integer_kernel(operator.operands, operator.outputs[0]):
        raise Unsupported("negating a stored integer can overflow")
    return -operands[0]


def _clamp(operator: Operator, operands: list[Signs]) -> Signs:
    kernels.check_rescaling(operator)
    return operands[0].within(*CLAMPS[operator.kind])


def _convert(operator: Operator, operands: list[Signs]) -> Signs:
    ends = (operator.operands[0], operator.outputs[0])
    if not all(tensor.quantized or tensor.dtype.kind == "f" for tensor in ends):
        raise Unsupported("it converts integers that have no scale")
    if all(tensor.quantized for tensor in ends):
        kernels.check_rescaling(operator)
    return operands[0]


def _squash(operator: Operator, operands: list[Signs]) -> Signs:
    source = operands[0]
    # The 8-bit kernels round the exact function into a table; the others approximate it.
    if source.feels_insulin and operator.operands[0].dtype.itemsize != 1:
        raise Unsupported("only its 8-bit kernel is known to keep order")
    always = np.ones_like(source.positive)
    return replace(source, positive=always, negative=always & (operator.kind == "TANH"))


def _reduce(operator: Operator, operands: list[Signs]) -> Signs:
    source, axes = operator.operands
    if axes.data is None:
        raise Unsupported("its axes are not constant")
    terms = math.prod(source.shape) // math.prod(operator.outputs[0].shape)
    kernels.check_rescaling(operator, terms)
    axis, keep = tuple(axes.data.ravel().tolist()), bool(operator.option("keepDims"))
    result = operands[0].map(lambda plane: np.asarray(np.any(plane, axis=axis, keepdims=keep)))
    if source.quantized:  # these kernels round their zero point's share, so zero may shift
        always = np.ones_like(result.positive)
        return replace(result, positive=always, negative=always)
    return result


_RULES: dict[str, Callable[[Operator, list[Signs]], Signs]] = {
    "FULLY_CONNECTED": _dense,
    "BATCH_MATMUL": _batch_matmul,
    "MUL": _multiply,
    "NEG": _negate,
    **dict.fromkeys(("ADD", "SUB"), _add),
    **dict.fromkeys(("MAXIMUM", "MINIMUM"), _extremum),
    **dict.fromkeys(("RELU", "RELU6", "RELU_N1_TO_1"), _clamp),
    **dict.fromkeys(("QUANTIZE", "DEQUANTIZE"), _convert),
    **dict.fromkeys(("LOGISTIC", "TANH"), _squash),
    **dict.fromkeys(("SUM", "MEAN"), _reduce),
}
