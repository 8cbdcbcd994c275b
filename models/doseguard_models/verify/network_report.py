"""The whole check of one dense ReLU network, as a JSON-able report."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.textfile import read_bytes
from doseguard.errors import InputError
from doseguard.recording import Recording
from doseguard_models.verify.certificate import certify
from doseguard_models.verify.conformance import TOLERANCE_MGDL, Pair, Settings, sensitivity, worst
from doseguard_models.verify.domains import DEFAULT_DOMAINS, DOMAINS, Roles, assign_roles
from doseguard_models.verify.graph import MAX_FILE_BYTES, Array
from doseguard_models.verify.network import LoadedNetwork
from doseguard_models.verify.read_onnx import read_onnx
from doseguard_models.verify.read_tflite import read_tflite
from doseguard_models.verify.windows import Windows, cut_windows, in_convex_hull

Json = dict[str, Any]

REPORT_VERSION = 1
_HULL_WINDOWS = 5000
_CURVE_POINTS = 41


@dataclass(frozen=True)
class Request:
    insulin: Sequence[str]
    glucose: Sequence[str] = ()
    ranges: Sequence[tuple[str, float, float]] = ()
    domains: Sequence[str] = DEFAULT_DOMAINS
    recordings: Sequence[Recording] = ()
    windows: int = 30
    settings: Settings = field(default_factory=Settings)


def verify_network(path: Path, request: Request) -> Json:
    data = read_bytes(path, MAX_FILE_BYTES)
    is_tflite = data[4:8] == b"TFL3" or path.suffix.lower() == ".tflite"
    try:
        loaded = read_tflite(data) if is_tflite else read_onnx(path)
        roles = assign_roles(loaded.shapes, request.insulin, request.glucose, request.ranges)
    except InputError as error:
        raise InputError(error.cause, path) from error
    windows = _windows(request.recordings, roles)
    domains = _check_domains(loaded, roles, request, windows)
    report: Json = {
        "version": REPORT_VERSION,
        "kind": "network",
        "file": path.name,
        "sha256": hashlib.sha256(data).hexdigest(),
        "verdict": worst(domain["verdict"] for domain in domains.values()),
        "relu_units": len(loaded.network.units),
        "delta_u": request.settings.delta_u,
        "glucose_inputs": [loaded.labels[at] for at in roles.glucose],
        "domains": domains,
        "validity": None if windows is None else _validity(loaded, roles, windows, domains),
        "notes": _notes(domains),
    }
    if loaded.quantized:
        _settle_quantized(report, certify(data, request.insulin, nonnegative_inputs=()))
    return report


def _windows(recordings: Sequence[Recording], roles: Roles) -> Windows | None:
    if not recordings:
        return None
    if not roles.glucose:
        raise InputError("--data needs the network's glucose inputs; name them with --glucose")
    windows = Windows.join(
        cut_windows(r, len(roles.glucose), len(roles.insulin)) for r in recordings
    )
    if not windows:
        raise InputError(f"the data has no {len(roles.glucose)} readings five minutes apart")
    return windows


def _evenly(rows: Array, count: int) -> Array:
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)])


def _check_domains(
    loaded: LoadedNetwork, roles: Roles, request: Request, windows: Windows | None
) -> Json:
    fixed: dict[str, list[Any]] = {name: [None] for name in request.domains}
    if windows is not None:
        fixed["data"] = list(_evenly(windows.glucose_mgdl, request.windows))
    rows: dict[str, list[Json]] = {name: [] for name in fixed}
    work = [(name, varied) for name in fixed for varied in roles.insulin]
    deadline_s = monotonic() + request.settings.seconds
    for done, (name, varied) in enumerate(progress(work, "solving")):
        # Most programs finish early, so each may take three times its even share of what is left.
        seconds = (deadline_s - monotonic()) * min(3 / (len(work) - done), 1)
        domain = DOMAINS.get(name, DOMAINS["whole"])
        regions = [roles.region(domain, varied, readings) for readings in fixed[name]]
        found = sensitivity(loaded, regions, varied, replace(request.settings, seconds=seconds))
        example, span = found.counterexample, (regions[0].low[varied], regions[0].high[varied])
        row = {
            "input": loaded.labels[varied],
            "verdict": found.verdict,
            "min": found.fall.bound + 0.0,
            "max": found.rise.bound + 0.0,
            "min_found": found.fall.pairs[0].change,
            "max_found": found.rise.pairs[0].change,
            "solved": found.fall.finished and found.rise.finished,
            "counterexample": example and _example(loaded, roles, example, span),
        }
        rows[name].append(row)
    return {
        name: {
            "verdict": worst(row["verdict"] for row in rows[name]),
            "regions": len(fixed[name]),
            "inputs": rows[name],
        }
        for name in fixed
    }


def _example(loaded: LoadedNetwork, roles: Roles, pair: Pair, span: tuple[float, float]) -> Json:
    before, after = pair.replayed(loaded)
    first, second = pair.both
    ends = [first[pair.varied], second[pair.varied]]
    doses = np.union1d(np.linspace(*span, _CURVE_POINTS), ends)
    varied = np.arange(len(first)) == pair.varied
    curve = [loaded.replay(np.where(varied, dose, first))[pair.output] for dose in doses]
    return {
        "first": first.tolist(),
        "second": second.tolist(),
        "output": pair.output,
        "before": before,
        "after": after,
        "glucose": first[list(roles.glucose)].tolist(),
        "doses": [float(end) for end in ends],
        "curve": {"dose": doses.tolist(), "forecast": [float(value) for value in curve]},
    }


def _validity(loaded: LoadedNetwork, roles: Roles, windows: Windows, domains: Json) -> Json:
    """The data's range for each input. Marks each domain's worst example as in its hull or not."""
    positions, points = [*roles.glucose, *roles.insulin], windows.inputs
    extremes = points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])]
    corners = np.vstack([_evenly(points, _HULL_WINDOWS), extremes])
    for domain in domains.values():
        if row := worst_row(domain):
            example = row["counterexample"]
            pair = (np.array(example[side])[positions] for side in ("first", "second"))
            example["inside_data_hull"] = all(in_convex_hull(corners, point) for point in pair)
    spans = zip(positions, points.min(axis=0).tolist(), points.max(axis=0).tolist(), strict=True)
    return {"windows": len(windows), "ranges": {loaded.labels[at]: span for at, *span in spans}}


def worst_row(domain: Json) -> Json | None:
    """The input whose replayed counterexample rises most."""
    rows: list[Json] = [row for row in domain["inputs"] if row["counterexample"]]
    rises = [row["counterexample"]["after"] - row["counterexample"]["before"] for row in rows]
    return rows[int(np.argmax(rises))] if rows else None


def _notes(domains: Json) -> list[str]:
    rows = [row for domain in domains.values() for row in domain["inputs"]]
    felt = {row["input"] for row in rows if max(row["max"], -row["min"]) > TOLERANCE_MGDL}
    notes = []
    if ignored := list(dict.fromkeys(row["input"] for row in rows if row["input"] not in felt)):
        notes.append(f"the network ignores insulin at {', '.join(ignored)}")
    if not all(row["solved"] for row in rows):
        notes.append("some programs did not finish: their bounds hold, but may be loose")
    return notes


def _settle_quantized(report: Json, certificate: Json) -> None:
    """The MILP speaks of real arithmetic. Only the structural proof can acquit rounded kernels."""
    report["certificate"] = certificate
    proved = certificate["verdict"] in ("conforms", "ignores_insulin")
    if proved and report["verdict"] != "violates":
        report["notes"].append("the quantized file is proved structurally, for all inputs")
        report["verdict"] = "conforms"
        return
    report["notes"].append(
        "the file is quantized and has no structural proof, so its bounds are those of its "
        f"weights in real arithmetic ({'; '.join(certificate['problems'])})"
    )
    for domain in report["domains"].values():
        for entry in (report, domain, *domain["inputs"]):
            entry["verdict"] = worst([entry["verdict"], "unknown"])
