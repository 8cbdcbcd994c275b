"""A stack of dense ReLU layers as an ONNX model, with input `x` and output `y`."""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

from doseguard_models.verify.graph import Array

Layer = tuple[Array, Array]


def dense_onnx(layers: Sequence[Layer]) -> onnx.ModelProto:
    nodes, constants, source = [], [], "x"
    for index, layer in enumerate(layers):
        names = [f"weight{index}", f"bias{index}"]
        for name, values in zip(names, layer, strict=True):
            constants.append(numpy_helper.from_array(values.astype(np.float32), name))
        target = "y" if index == len(layers) - 1 else f"sum{index}"
        nodes.append(helper.make_node("Gemm", [source, *names], [target], transB=1))
        if target != "y":
            source = f"hidden{index}"
            nodes.append(helper.make_node("Relu", [target], [source]))
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", size])]
        for name, size in (("x", layers[0][0].shape[1]), ("y", len(layers[-1][1])))
    ]
    graph = helper.make_graph(nodes, "dense", ends[0], ends[1], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
