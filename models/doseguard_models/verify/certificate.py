"""The certificate: what is proved of one .tflite file, tied to its hash."""

import hashlib
from collections.abc import Sequence
from typing import Any

from doseguard.errors import InputError
from doseguard_models.verify.graph import Graph, read_graph
from doseguard_models.verify.kernels import INT32_LIMIT
from doseguard_models.verify.runner import TfliteRunner
from doseguard_models.verify.search import Ranges, input_ranges, search
from doseguard_models.verify.selection import select
from doseguard_models.verify.signs import Signs
from doseguard_models.verify.slopes import slope_bounds
from doseguard_models.verify.structure import Analysis, analyse

CERTIFICATE_VERSION = 1


def certify(
    tflite_bytes: bytes,
    insulin_inputs: Sequence[str],
    *,
    nonnegative_inputs: Sequence[str] | None = None,
    ranges: Ranges | None = None,
    ladders: int = 100,
) -> dict[str, Any]:
    """Prove that raising any insulin input never raises any output, then try to refute that.

    `nonnegative_inputs` are those that the caller promises never to make negative: by default,
    the ones with "mask" in their name. `ranges` only steers the search; the proof needs none.
    """
    graph = read_graph(tflite_bytes)
    shapes = {tensor.name: tensor.shape for tensor in graph.inputs}
    insulin = select(shapes, insulin_inputs)
    if not any(marked.any() for marked in insulin.values()):
        raise InputError("name at least one insulin input")
    if nonnegative_inputs is None:
        nonnegative_inputs = [name for name in shapes if "mask" in name.lower()]
    nonnegative = set(nonnegative_inputs)
    if not nonnegative <= shapes.keys():
        raise InputError(f"the model has no input {min(nonnegative - shapes.keys())!r}")

    analysis = analyse(graph, insulin, nonnegative)
    runner = TfliteRunner(tflite_bytes, graph)
    found = search(runner, insulin, input_ranges(graph, nonnegative, ranges or {}), ladders)
    problems = _obstacles(analysis, runner)
    verdict = "violates" if found["counterexample"] else "unknown" if problems else "conforms"
    if verdict == "conforms" and found["largest_fall"] == 0:
        verdict, problems = "ignores_insulin", ["no output was seen to fall with more insulin"]
    return {
        "version": CERTIFICATE_VERSION,
        "model_sha256": hashlib.sha256(tflite_bytes).hexdigest(),
        "verdict": verdict,
        "insulin_inputs": list(insulin_inputs),
        "outputs": {name: _claim(signs) for name, signs in analysis.outputs.items()},
        "slopes": slope_bounds(graph, insulin) if verdict == "conforms" else {},
        "operators": len(graph.operators),
        "insulin_path": [operator.kind for operator in analysis.insulin_path],
        "assumptions": _assumptions(graph, analysis, nonnegative),
        "problems": problems,
        "search": found,
    }


def _obstacles(analysis: Analysis, runner: TfliteRunner) -> list[str]:
    problems = analysis.problems + [
        f"tensor {name!r} has another shape at run time than the file declares"
        for name in runner.misdeclared_tensors()
    ]
    return problems or [
        f"some path from insulin to output {name!r} does not have a negative sign"
        for name, signs in analysis.outputs.items()
        if signs.rises.any()
    ]


def _claim(signs: Signs) -> dict[str, str]:
    effect = "never_raises" if signs.falls.any() else "no_effect"
    sign = {
        (True, True): "any",
        (True, False): "nonnegative",
        (False, True): "nonpositive",
        (False, False): "zero",
    }[bool(signs.positive.any()), bool(signs.negative.any())]
    return {"insulin": "unproved" if signs.rises.any() else effect, "sign": sign}


def _assumptions(graph: Graph, analysis: Analysis, nonnegative: set[str]) -> list[str]:
    assumptions = ["all inputs other than insulin are the same in both runs"]
    promised = [t.name for t in graph.inputs if t.name in nonnegative and t.real_range()[0] < 0]
    if promised:
        assumptions.append(f"these inputs are never negative: {', '.join(promised)}")
    steps = [
        float(operator.outputs[0].scale.min())
        for operator in graph.operators
        if operator.kind == "QUANTIZE"
        and operator.outputs[0].quantized
        and not operator.operands[0].quantized
    ]
    if steps:  # the quantizer casts to a 32-bit integer before it clamps
        limit = min(steps) * INT32_LIMIT / 4
        assumptions.append(f"floats to be quantized are finite and smaller than {limit:.3g}")
    if any(operator.outputs[0].dtype.kind == "f" for operator in analysis.insulin_path):
        assumptions.append("no float overflows or is NaN")
    return assumptions
