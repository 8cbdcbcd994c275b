import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from doseguard.errors import InputError
from doseguard_models.export.graph import Graph
from doseguard_models.verify.read_onnx import read_onnx
from doseguard_models.verify.read_tflite import read_tflite
from models.tests.verify.support import apply, dense, gained

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.normal(size=(30, 6)) * 3


def floats(*shape):
    return RANDOM.normal(size=shape).astype(np.float32)


def onnx_file(path, nodes, constants, opset=17):
    def end(name, size):
        return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["n", size])

    tensors = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    graph = helper.make_graph(nodes, "g", [end("a", 4), end("b", 2)], [end("y", 2)], tensors)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)]), path)
    return path


def assert_traced_truly(loaded):
    replayed = np.array([loaded.replay(point) for point in POINTS])
    assert loaded.network.evaluate(POINTS) == pytest.approx(replayed, abs=1e-3)
    assert replayed.std(axis=0).min() > 0.01


@pytest.mark.parametrize("opset", [13, 17])
def test_onnx_with_branches_skips_and_normalisation_is_traced_truly(opset, tmp_path):
    node = helper.make_node
    nodes = [
        node("Div", ["a", "spread"], ["scaled"]),
        node("Slice", ["scaled", "one", "four", "one"], ["part"]),
        node("Concat", ["part", "b", "b"], ["joined"], axis=1),
        node("MatMul", ["joined", "w"], ["product"]),
        node("BatchNormalization", ["product", "v", "v", "v", "variance"], ["normal"]),
        node("LeakyRelu", ["normal"], ["leaky"], alpha=0.1),
        node("Dropout", ["leaky"], ["kept"]),
        node("Clip", ["kept", "", "top"], ["clipped"]),
        node("Gemm", ["clipped", "last", "b"], ["y"], alpha=0.5, transB=1),
    ]
    constants = {"spread": floats(4), "one": [1], "four": [4], "w": floats(7, 5), "v": floats(5)}
    constants |= {"variance": np.abs(floats(5)), "top": np.float32(2), "last": floats(2, 5)}
    assert_traced_truly(read_onnx(onnx_file(tmp_path / "n.onnx", nodes, constants, opset)))


def test_tflite_with_two_inputs_and_a_skip_is_traced_truly():
    graph = Graph()

    def tensor(size, name=None):
        return graph.tensor([1, size], "float32", name=name)

    graph.inputs = a, b = [tensor(4, "a"), tensor(2, "b")]
    part, joined = tensor(2), tensor(4)
    spans = [graph.constant(np.array(row, np.int32)) for row in ([0, 1], [1, 4], [1, 2])]
    graph.operator("STRIDED_SLICE", [a, *spans], [part], "StridedSliceOptions")
    scaled = apply(graph, "MUL", [part, graph.constant(floats(2))], tensor(2))
    graph.operator("CONCATENATION", [b, scaled], [joined], "ConcatenationOptions", axis=-1)
    hidden = dense(graph, joined, graph.constant(floats(2, 4)), -1, tensor(2))
    hidden = apply(graph, "RELU6", [hidden], tensor(2))
    graph.outputs = [apply(graph, "SUB", [hidden, b], tensor(2, "y"))]
    assert_traced_truly(read_tflite(graph.to_bytes()))


@pytest.mark.parametrize(("kind", "inputs"), [("Tanh", ["b"]), ("Mul", ["b", "b"]), ("Div", "bb")])
def test_a_nonlinear_node_is_refused_by_name(kind, inputs, tmp_path):
    path = onnx_file(tmp_path / "n.onnx", [helper.make_node(kind, list(inputs), ["y"])], {})
    with pytest.raises(InputError, match=kind):
        read_onnx(path)


def test_a_batched_graph_is_refused():
    with pytest.raises(InputError, match="batch of 4"):
        read_tflite(gained())
