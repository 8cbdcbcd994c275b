import hashlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard_models.export.graph import Graph, Quantization
from doseguard_models.verify import certify
from doseguard_models.verify.graph import read_graph
from doseguard_models.verify.runner import TfliteRunner
from doseguard_models.verify.selection import select
from doseguard_models.verify.structure import analyse
from models.tests.verify.support import apply, dense, dense_tflite, gained, random_layers


def test_a_gain_that_cannot_be_negative_is_proved_for_every_mask():
    model = gained()
    certificate = certify(model, ["insulin"])
    assert certificate["verdict"] == "conforms"
    assert certificate["model_sha256"] == hashlib.sha256(model).hexdigest()
    assert certificate["outputs"]["change"]["insulin"] == "never_raises"
    assert certificate["outputs"]["context"]["insulin"] == "no_effect"
    assert certificate["slopes"]["change"]["high"] == [-0.25, -0.25]
    assert certificate["slopes"]["change"]["low"] == pytest.approx([-13, -13])
    assert json.loads(json.dumps(certificate)) == certify(model, ["insulin"])


@pytest.mark.parametrize("fault", [{"gain_zero_point": -100}, {"last": "ADD"}])
def test_a_wrong_sign_is_convicted_through_the_interpreter(fault):
    model = gained(**fault)
    certificate = certify(model, ["insulin"])
    assert certificate["verdict"] == "violates"
    found = certificate["search"]["counterexample"]
    runner = TfliteRunner(model, read_graph(model))
    before, after = (
        runner.run({name: np.array(values) for name, values in found[side].items()})["change"]
        for side in ("before", "after")
    )
    assert (after - before).max() == found["rise"] > 0


def test_a_search_that_finds_nothing_is_no_proof():
    # The floor covers this gain's one negative level, but signs alone cannot show that.
    certificate = certify(gained(gain_zero_point=-127), ["insulin"])
    assert (certificate["verdict"], certificate["search"]["largest_rise"]) == ("unknown", 0)


@pytest.mark.parametrize("code", ["FLOOR", "LOGISTIC"])
def test_an_operator_without_a_rule_is_refused_on_the_insulin_path(code):
    certificate = certify(gained(squash=code), ["insulin"])
    assert certificate["verdict"] != "conforms"
    assert code in certificate["problems"][0]


def masked(mask_zero_point, name):
    graph = Graph()
    insulin = graph.tensor([1, 2], "int8", Quantization(0.1), "insulin")
    mask = graph.tensor([1, 2], "int8", Quantization(0.02, mask_zero_point), name)
    kept = apply(graph, "MUL", [insulin, mask], graph.tensor([1, 2], "int8", Quantization(0.1)))
    weight = graph.constant(np.array([[-5, -9]], np.int8), Quantization(0.1))
    out = graph.tensor([1, 1], "int8", Quantization(0.1), "y")
    graph.inputs, graph.outputs = [insulin, mask], [dense(graph, kept, weight, -1, out)]
    return graph.to_bytes()


def test_a_mask_on_the_insulin_path_must_be_nonnegative_by_type_or_by_promise():
    by_type, by_promise = (certify(masked(zero, "mask"), ["insulin"]) for zero in (-128, 0))
    assert by_type["verdict"] == by_promise["verdict"] == "conforms"
    assert not any("mask" in line for line in by_type["assumptions"])
    assert any("mask" in line for line in by_promise["assumptions"])
    assert certify(masked(0, "noise"), ["insulin"])["verdict"] == "violates"


def one_layer(weight=-100, scale=0.1, bias=0, source="int8", out_scale=0.1):
    graph = Graph()
    step = Quantization(0.1) if source == "int8" else None
    insulin = graph.tensor([1, 1], source, step, "insulin")
    weights = graph.constant(np.array([[weight]], np.int8), Quantization(scale))
    biases = graph.constant(np.array([bias], np.int32), Quantization(0.1 * scale)) if step else -1
    out = graph.tensor([1, 1], source, step and Quantization(out_scale), "y")
    graph.inputs, graph.outputs = [insulin], [dense(graph, insulin, weights, biases, out)]
    return graph.to_bytes()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"bias": -(2**31) + 5000}, "overflow"),
        ({"out_scale": 1e-8}, "overflow"),
        ({"source": "float32"}, "dynamic-range"),
        ({"scale": -0.1}, "scale that is not positive"),
    ],
)
def test_negative_weights_are_not_enough_in_integers(fault, cause):
    def problems(model):
        return analyse(read_graph(model), select({"insulin": (1, 1)}, ["insulin"]), set()).problems

    assert problems(one_layer()) == []
    assert cause in problems(one_layer(**fault))[0]


def test_a_wrapped_accumulator_really_does_reverse_order():
    assert certify(one_layer(bias=-(2**31) + 5000), ["insulin"])["verdict"] == "violates"


def test_a_network_that_ignores_insulin_is_not_certified():
    assert certify(one_layer(weight=0), ["insulin"])["verdict"] == "ignores_insulin"


def test_insulin_may_be_part_of_an_input():
    layers = [(np.abs(weight), bias) for weight, bias in random_layers(1, [4, 5, 1])]
    layers[0][0][:, 2:] *= -1
    model = dense_tflite(layers, step=0.1)
    assert certify(model, ["x[2:]"])["verdict"] == "conforms"
    assert certify(model, ["x[1:]"])["verdict"] == "violates"


@st.composite
def graphs(draw):
    """Random int8 graphs over every arithmetic rule, with weights of mostly one sign."""
    graph, shape = Graph(), [1, 2]

    def fresh(name=None, scale=None, zero=None):
        scale = scale or draw(st.sampled_from([0.02, 0.05, 0.3]))
        zero = draw(st.sampled_from([-128, -128, -20, 0, 127])) if zero is None else zero
        return graph.tensor(shape, "int8", Quantization(scale, zero), name)

    graph.inputs = [fresh("other"), fresh("insulin")]
    values = list(graph.inputs)
    for _ in range(draw(st.integers(1, 5))):
        code = draw(st.sampled_from(["dense", "ADD", "SUB", "MUL", "RELU", "TANH", "QUANTIZE"]))
        inputs = [values[-1], draw(st.sampled_from(values))]
        if code == "dense":
            weight = draw(st.lists(st.integers(-3, 60), min_size=4, max_size=4))
            stored = np.array(weight, np.int8).reshape(2, 2) * draw(st.sampled_from([-1, 1]))
            weights = graph.constant(stored.astype(np.int8), Quantization(0.02))
            values.append(dense(graph, inputs[0], weights, -1, fresh(), draw(st.booleans())))
        else:
            out = fresh(scale=1 / 128, zero=0) if code == "TANH" else fresh()
            values.append(apply(graph, code, inputs if len(code) == 3 else inputs[:1], out))
    graph.outputs = values[-1:]
    return graph.to_bytes()


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(graphs())
def test_the_interpreter_never_contradicts_the_analysis(model):
    graph = read_graph(model)
    insulin = select({"other": (1, 2), "insulin": (1, 2)}, ["insulin"])
    [(name, signs)] = analyse(graph, insulin, set()).outputs.items()
    runner, random = TfliteRunner(model, graph), np.random.default_rng(0)
    for _ in range(15):
        feed = {t.name: t.real(random.integers(-128, 128, t.shape)) for t in graph.inputs}
        more = feed | {"insulin": feed["insulin"] + random.exponential(1, (1, 2))}
        before, after = runner.run(feed)[name], runner.run(more)[name]
        seen = (before > 0, before < 0, after > before, after < before)
        assert not any((a & ~b).any() for a, b in zip(seen, signs.planes, strict=True))


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_and_never_crashes_the_analysis(data):
    model = bytearray(gained())
    for _ in range(3):
        model[data.draw(st.integers(0, len(model) - 1))] = data.draw(st.integers(0, 255))
    try:
        graph = read_graph(bytes(model))
    except InputError:
        return
    marked = {tensor.name: np.ones(tensor.shape, bool) for tensor in graph.inputs[-1:]}
    assert set(analyse(graph, marked, set()).outputs) == {t.name for t in graph.outputs}


@pytest.mark.parametrize("selector", ["dose", "x[9]", "x[2:9]", "x[2:2]", "x[::0]", "x[a]", ""])
def test_a_selector_that_names_nothing_is_refused(selector):
    with pytest.raises(InputError):
        select({"x": (1, 4)}, [selector])
