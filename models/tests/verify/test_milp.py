from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from doseguard_models.verify.conformance import Settings, sensitivity
from doseguard_models.verify.domains import DOMAINS, Region, assign_roles
from doseguard_models.verify.network_report import Request, verify_network
from doseguard_models.verify.read_onnx import read_onnx
from doseguard_models.verify.twin import Solution, Twin
from models.tests.verify.support import dense_tflite, forward, planted, random_layers, save

BOX = Region(np.array([-2.0, -2, 0]), np.array([2.0, 2, 2]), chain=(0, 1), step=1.0)
DELTA = 0.5


def exhaustive(layers):
    """Exact extremes: one linear program for each on/off pattern of both copies' units."""
    count = sum(len(bias) for _, bias in layers[:-1])
    pieces = []  # for each copy, and each of its patterns: (rows that are >= 0, output row)
    for dose in (0.0, 1.0):
        start = np.hstack([np.eye(3), [[0], [0], [dose]], np.zeros((3, 1))])  # over (x, eps, 1)
        pieces.append([])
        for pattern in product((0, 1), repeat=count):
            value, rows, bits = start, [], iter(pattern)
            for weight, bias in layers:
                summed = weight @ value + np.outer(bias, [0, 0, 0, 0, 1])
                on = np.array([next(bits, 1) for _ in bias])[:, None]
                rows.append(summed * (2 * on - 1))
                value = summed * on
            if optimum(np.zeros(5), np.vstack(rows[:-1])) is not None:
                pieces[-1].append((np.vstack(rows[:-1]), summed[0]))
    changes = [
        sign * found
        for (rows, first), (more_rows, second) in product(*pieces)
        for sign in (-1, 1)
        if (found := optimum(sign * (second - first), np.vstack([rows, more_rows]))) is not None
    ]
    return min(changes), max(changes)


def optimum(objective, rows):
    rows = np.vstack([rows, [[1, -1, 0, 0, 1], [-1, 1, 0, 0, 1], [0, 0, -1, -1, 2]]])
    bounds = [*zip(BOX.low, BOX.high, strict=True), (0, DELTA), (1, 1)]
    result = linprog(-objective, -rows, np.zeros(len(rows)), bounds=bounds)
    return -result.fun if result.status == 0 else None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_bounds_agree_with_exhaustive_search_on_tiny_networks(seed, tmp_path):
    layers = random_layers(seed, [3, 3, 1] if seed % 2 else [3, 2, 2, 1])
    found = sensitivity(read_onnx(save(layers, tmp_path / "n.onnx")), [BOX], 2, Settings(DELTA))
    low, high = exhaustive(layers)
    assert (found.fall.bound, found.rise.bound) == pytest.approx((low, high), rel=1e-3, abs=1e-5)
    assert found.verdict == ("violates" if high > 1e-4 else "conforms")


@pytest.mark.parametrize("suffix", [".onnx", ".tflite"])
def test_a_violation_that_a_million_samples_miss_is_found_and_replayed(suffix, tmp_path):
    layers = planted()
    report = verify_network(
        save(layers, tmp_path / f"n{suffix}"), Request(["7:14"], domains=["whole"])
    )
    rows = report["domains"]["whole"]["inputs"]
    assert [row["input"] for row in rows if row["verdict"] != "conforms"] == ["x[10]"]
    assert report["verdict"] == "violates"
    example = rows[3]["counterexample"]
    before, after = forward(layers, np.array([example["first"], example["second"]]))[:, 0]
    assert after - before == pytest.approx(2.9, abs=0.01)
    assert example["after"] - example["before"] == pytest.approx(2.9, abs=0.01)


@pytest.mark.slow
def test_a_million_samples_do_miss_the_planted_violation():
    region = assign_roles({"x": (1, 14)}, ["7:14"], [], []).region(DOMAINS["whole"], 10)
    random = np.random.default_rng(0)
    for _ in range(10):
        first = region.sample(random, 100_000)
        second = first.copy()
        second[:, 10] += random.uniform(0, 0.1, len(first))
        assert (forward(planted(), second) - forward(planted(), first)).max() <= 1e-4


def test_a_violation_counts_only_in_the_ranges_that_hold_it(tmp_path):
    report = verify_network(save(planted(), tmp_path / "n.onnx"), Request(["7:14"]))
    verdicts = {name: domain["verdict"] for name, domain in report["domains"].items()}
    assert verdicts == {
        "whole": "violates",
        "hypo": "conforms",
        "normal": "conforms",
        "hyper": "violates",
    }


def test_a_time_out_is_unknown_and_its_bound_still_holds(tmp_path):
    request = Request(["7:14"], domains=["whole"], settings=Settings(seconds=1e-9))
    report = verify_network(save(planted(), tmp_path / "n.onnx"), request)
    assert report["verdict"] == "unknown"
    assert report["domains"]["whole"]["inputs"][3]["max"] >= 2.9


def test_a_solver_whose_proof_a_sample_refutes_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.setattr(Twin, "maximise", lambda *_, **__: Solution(0.0, None, 0.0, True))
    layers = [
        (np.array([[0, 0, 1.0]] * 2), np.array([-1, -0.2])),
        (np.array([[2, -1.0]]), np.zeros(1)),
    ]
    found = sensitivity(read_onnx(save(layers, tmp_path / "n.onnx")), [BOX], 2, Settings(DELTA))
    assert (found.verdict, found.rise.finished) == ("violates", False)
    assert found.rise.bound >= 1


def cancelling():
    """Insulin has a positive path, which a stronger negative one always outweighs."""
    first = np.array([[0, 1.0], [0, 1.0], [0.01, 0]])
    return [(first, np.array([-1.0, -0.5, 0])), (np.array([[1.0, -2, 1]]), np.zeros(1))]


def test_the_solver_proves_what_signs_cannot(tmp_path):
    report = verify_network(save(cancelling(), tmp_path / "n.tflite"), Request(["1"]))
    [row] = report["domains"]["whole"]["inputs"]
    assert report["verdict"] == "conforms"
    assert (row["min"], row["max"]) == pytest.approx((-0.2, 0), abs=1e-4)


def test_real_arithmetic_does_not_acquit_a_quantized_file(tmp_path):
    path = tmp_path / "n.tflite"
    path.write_bytes(dense_tflite(cancelling(), step=0.07))
    report = verify_network(path, Request(["1"], ranges=[("0", 0, 8)], domains=["whole"]))
    assert report["verdict"] != "conforms"
    assert report["domains"]["whole"]["inputs"][0]["max"] <= 1e-4


def test_a_network_that_ignores_insulin_conforms_and_is_flagged(tmp_path):
    layers = random_layers(0, [4, 3, 1])
    layers[0][0][:, 2:] = 0
    report = verify_network(save(layers, tmp_path / "n.onnx"), Request(["2:4"]))
    assert report["verdict"] == "conforms"
    assert report["notes"] == ["the network ignores insulin at x[2], x[3]"]


def test_a_network_too_large_to_finish_is_never_said_to_conform(tmp_path):
    layers = random_layers(0, [14, 48, 48, 1])
    first, middle, last = (weight for weight, _ in layers)
    first[0], middle[:, 0], middle[0], last[0, 0] = -np.repeat([0, 1], 7), 0, 0, 150
    middle[0, 0], layers[0][1][0] = 1, 20  # one strong, true path, beside a tangle of others
    request = Request(["13"], ["0:7"], [("7:13", 0, 0.1)], ["whole"], settings=Settings(0.1, 0.3))
    [row] = verify_network(save(layers, tmp_path / "n.onnx"), request)["domains"]["whole"]["inputs"]
    assert (row["verdict"], row["solved"]) == ("unknown", False)
    assert row["max"] > row["max_found"]
