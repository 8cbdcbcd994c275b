"""A dense ReLU network from a .tflite file. Quantized weights are read as what they stand for."""

from collections.abc import Callable
from functools import partial

import numpy as np

from doseguard.errors import InputError
from doseguard_models.verify.graph import Array, Operator, Tensor, read_graph
from doseguard_models.verify.movement import MOVES, Unsupported, copy_sources
from doseguard_models.verify.network import LoadedNetwork, Traced, Tracer, Value
from doseguard_models.verify.runner import TfliteRunner
from doseguard_models.verify.structure import CLAMPS

_ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "ADD": np.add,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "NEG": np.negative,
    "QUANTIZE": np.positive,
    "DEQUANTIZE": np.positive,
}


def read_tflite(data: bytes) -> LoadedNetwork:
    graph = read_graph(data)
    shapes = {tensor.name: tensor.shape for tensor in graph.inputs}
    tracer = Tracer(shapes)
    values: dict[Tensor, Value] = {
        t: t.real(t.data) for t in graph.tensors if t.data is not None
    } | {t: tracer.inputs[t.name] for t in graph.inputs}
    for operator in graph.operators:
        try:
            values.update(zip(operator.outputs, _trace(tracer, operator, values), strict=True))
        except (Unsupported, ValueError, IndexError, KeyError) as error:
            raise InputError(f"this is no dense ReLU network: {operator}: {error}") from error
    runner = TfliteRunner(data, graph)
    return LoadedNetwork(
        tracer.finish([values[tensor] for tensor in graph.outputs]),
        shapes,
        lambda feed: list(runner.run(feed).values()),
        quantized=any(tensor.quantized for tensor in graph.tensors),
    )


def _trace(tracer: Tracer, operator: Operator, values: dict[Tensor, Value]) -> list[Value]:
    if operator.kind in MOVES:
        sources = [values[tensor] for tensor in copy_sources(operator)]
        return tracer.affine(partial(MOVES[operator.kind], operator), sources)
    operands = [values[tensor] for tensor in operator.operands]
    if operator.kind in CLAMPS:
        return [tracer.clamp(operands[0], *CLAMPS[operator.kind])]
    if operator.kind == "LEAKY_RELU":
        return [tracer.leaky_relu(operands[0], operator.option("alpha"))]
    if operator.activation not in CLAMPS:
        raise Unsupported(f"its activation is {operator.activation}")
    [result] = tracer.affine(_affine_function(operator, operands), operands)
    return [tracer.clamp(result, *CLAMPS[operator.activation])]


def _affine_function(
    operator: Operator, operands: list[Value]
) -> Callable[[list[Array]], list[Array]]:
    traced = [isinstance(operand, Traced) for operand in operands]
    if operator.kind == "FULLY_CONNECTED" and not traced[1]:
        if operator.option("weightsFormat"):
            raise Unsupported("its weights are shuffled")
        shape = operator.outputs[0].shape
        return lambda x: [(x[0].reshape(-1, x[1].shape[1]) @ x[1].T + sum(x[2:])).reshape(shape)]
    nonlinear = (operator.kind == "MUL" and all(traced)) or (operator.kind == "DIV" and traced[1])
    if operator.kind not in _ELEMENTWISE or nonlinear:
        raise Unsupported("it is not piecewise linear, or not known here")
    return lambda x: [_ELEMENTWISE[operator.kind](*x)]
