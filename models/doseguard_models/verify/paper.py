"""The comparison of Kushner, Sankaranarayanan and Breton (HSCC 2020), redone on any recordings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.textfile import write_atomic
from doseguard.errors import InputError
from doseguard.recording import Recording
from doseguard_models.document import save_figure
from doseguard_models.document.picture import to_picture
from doseguard_models.verify.graph import Array
from doseguard_models.verify.network_report import REPORT_VERSION, Json, Request, verify_network
from doseguard_models.verify.paper_networks import KINDS, train
from doseguard_models.verify.read_onnx import read_onnx
from doseguard_models.verify.report import verification
from doseguard_models.verify.windows import Windows, cut_windows
from doseguard_models.verify.write_onnx import dense_onnx

# Its Table 1.
PUBLISHED = {
    "M1": {"rmse": 46, "within_20_percent": 63, "verdict": "violates"},
    "M2": {"rmse": 47, "within_20_percent": 62, "verdict": "violates"},
    "M3": {"rmse": 46, "within_20_percent": 61, "verdict": "conforms"},
    "persistence": {"rmse": 56, "within_20_percent": 58},
}
_TRAINING_SHARE = 0.8
_GAP_S = 180 * 60
_FEWEST_WINDOWS = 50


def split(recordings: Sequence[Recording]) -> tuple[Windows, Windows]:
    """Meal-free windows of each person: the first 80% of the time, a gap, then the rest."""
    early, late = [], []
    for recording in recordings:
        windows = cut_windows(recording)
        windows = windows[~windows.has_meal & np.isfinite(windows.target_mgdl)]
        cut_s = np.quantile(windows.time_s, _TRAINING_SHARE) if windows else 0.0
        early.append(windows[windows.time_s <= cut_s])
        late.append(windows[windows.time_s > cut_s + _GAP_S])
    training, test = Windows.join(early), Windows.join(late)
    if len(test) < _FEWEST_WINDOWS:
        raise InputError("--paper needs several days of readings that are five minutes apart")
    return training, test


def compare(request: Request, folder: Path, seeds: int = 3, steps: int = 3000) -> Json:
    """Train, save and verify each network for each seed. The first seed's are plotted."""
    training, test = split(request.recordings)
    request = replace(request, insulin=["7:14"])
    runs: dict[str, list[Json]] = {kind: [] for kind in KINDS}
    for kind, seed in progress([(k, s) for k in KINDS for s in range(seeds)], "networks"):
        path = folder / f"{kind}-{seed}.onnx"
        layers = train(kind, training.inputs, training.target_mgdl, seed, steps)
        write_atomic(path, dense_onnx(layers).SerializeToString())
        report = verify_network(path, request)
        if seed == 0:
            save_figure(to_picture(verification(report)), path.with_suffix(".png"))
        forecast = read_onnx(path).network.evaluate(test.inputs)[:, 0]
        runs[kind].append(_accuracy(forecast, test) | _summary(report))
    return {
        "version": REPORT_VERSION,
        "kind": "paper",
        "training_windows": len(training),
        "test_windows": len(test),
        "persistence": _accuracy(test.glucose_mgdl[:, -1], test),
        "networks": runs,
        "published": PUBLISHED,
    }


def _accuracy(forecast_mgdl: Array, test: Windows) -> Json:
    error = forecast_mgdl - test.target_mgdl
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "within_20_percent": float(100 * np.mean(np.abs(error) <= 0.2 * test.target_mgdl)),
    }


def _summary(report: Json) -> Json:
    spans = {
        name: [min(row["min"] for row in d["inputs"]), max(row["max"] for row in d["inputs"])]
        for name, d in report["domains"].items()
    }
    return {key: report[key] for key in ("file", "verdict", "notes")} | {"sensitivity": spans}
