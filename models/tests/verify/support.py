"""Small networks in both file formats, built from plain weights."""

from itertools import pairwise

import numpy as np
import onnx

from doseguard_models.export.graph import Graph, Quantization
from doseguard_models.verify.write_onnx import dense_onnx

RELU = 1
MASK = Quantization(1 / 128, -128)


def random_layers(seed, sizes):
    random = np.random.default_rng(seed)
    return [
        (random.normal(size=(out, size)), random.normal(size=out)) for size, out in pairwise(sizes)
    ]


def forward(layers, inputs):
    for weight, bias in layers[:-1]:
        inputs = np.maximum(inputs @ weight.T + bias, 0)
    return inputs @ layers[-1][0].T + layers[-1][1]


def save(layers, path):
    if path.suffix == ".onnx":
        onnx.save(dense_onnx(layers), path)
    else:
        path.write_bytes(dense_tflite(layers))
    return path


def dense(graph, source, weight, bias, out, relu=False):
    graph.operator(
        "FULLY_CONNECTED",
        [source, weight, bias],
        [out],
        "FullyConnectedOptions",
        fusedActivationFunction=RELU if relu else 0,
    )
    return out


def apply(graph, code, inputs, out):
    options = code.title() + "Options" if code in ("ADD", "SUB", "MUL") else None
    graph.operator(code, inputs, [out], options)
    return out


def dense_tflite(layers, step=None):
    """Float, or fully int8 with activations `step` apart."""
    graph = Graph()
    value = graph.tensor([1, layers[0][0].shape[1]], "float32", name="x")
    graph.inputs = [value]
    encoding = ("int8", Quantization(step)) if step else ("float32", None)
    if step:
        value = apply(
            graph, "QUANTIZE", [value], graph.tensor([1, layers[0][0].shape[1]], *encoding)
        )
    for index, (weight, bias) in enumerate(layers):
        if step:
            scale = float(np.float32(np.abs(weight).max() / 127))
            weights = graph.constant(np.rint(weight / scale).astype(np.int8), Quantization(scale))
            stored = np.rint(bias / scale / step).astype(np.int32)
            biases = graph.constant(stored, Quantization(scale * step))
        else:
            weights, biases = (graph.constant(part.astype(np.float32)) for part in (weight, bias))
        last = index == len(layers) - 1
        out = graph.tensor([1, len(bias)], *encoding, name="y" if last else None)
        value = dense(graph, value, weights, biases, out, relu=not last)
    graph.outputs = [value]
    return graph.to_bytes()


def gained(gain_zero_point=-128, mask=MASK, last="SUB", squash=None):
    """drift − gain × insulin, with a masked int8 trunk: the shape of the shipped networks."""
    random = np.random.default_rng(0)
    graph, step = Graph(), Quantization(0.05)
    features = graph.tensor([1, 3], "int8", step, "features")
    masks = graph.tensor([4, 3], "int8", mask, "mask_0")
    insulin = graph.tensor([1, 2], "float32", name="insulin")
    graph.inputs = [features, masks, insulin]
    trunk = apply(graph, "MUL", [features, masks], graph.tensor([4, 3], "int8", step))

    def head(zero_point, name=None):
        weight = graph.constant(random.integers(-99, 99, (2, 3), np.int8), Quantization(0.01))
        out = graph.tensor([4, 2], "int8", Quantization(0.05, zero_point))
        dense(graph, trunk, weight, -1, out)
        return apply(graph, "DEQUANTIZE", [out], graph.tensor([4, 2], "float32", name=name))

    def floats(code, *inputs, name=None):
        return apply(graph, code, inputs, graph.tensor([4, 2], "float32", name=name))

    gain = floats("ADD", head(gain_zero_point), graph.constant(np.full((1, 2), 0.25, np.float32)))
    fall = floats("MUL", gain, insulin)
    fall = floats(squash, fall) if squash else fall
    graph.outputs = [floats(last, head(0), fall, name="change"), head(0, "context")]
    return graph.to_bytes()


def planted(width=0.002, rise=3.0):
    """Seven readings and seven doses. Insulin lowers the forecast, but for one tiny pocket.

    The pocket is a pyramid around one point in two readings and one dose.
    """
    sides = [(2, 201.0, 360), (6, 222.0, 360), (10, 3.3, 5)]
    first, first_bias = np.zeros((8, 14)), np.zeros(8)
    for side, (column, centre, span) in enumerate(sides):
        for row, sign in ((2 * side, 1), (2 * side + 1, -1)):
            first[row, column] = sign / (width * span)
            first_bias[row] = -sign * centre / (width * span)
    first[6, 6], first[7, 7:] = 1, 1
    second = np.zeros((3, 8))
    second[0, :6], second[1, 6], second[2, 7] = -1, 1, 1
    return [
        (first, first_bias),
        (second, np.array([1.0, 0, 0])),
        (np.array([[rise, 1, -10]]), np.zeros(1)),
    ]
