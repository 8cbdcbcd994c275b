"""Checks of a bundle's manifest, so that nothing odd in it reaches a forecast."""

from typing import Any

import numpy as np

from doseguard.forecast.alert import CUE_COUNT
from doseguard.forecast.features import FEATURE_COUNT
from doseguard.forecast.inputs import DOMAIN_NAMES
from doseguard.forecast.network import CONTEXT_SIZE
from doseguard.units import HORIZON_STEPS

FORMAT = 1
# The lists of recordings that `training` may hold.
ROSTERS = ("people", "validation", "simulated", "recalibrated", "personalised")


def check_manifest(manifest: Any) -> None:
    """Raises ValueError with the cause."""
    version = _field(manifest, "format", int)
    if version != FORMAT:
        raise ValueError(f"it has format {version}, and this doseguard reads {FORMAT}; upgrade it")
    name = _field(manifest, "name", str)
    if not (0 < len(name) <= 80 and name.isprintable()):
        raise ValueError("name must be 1 to 80 printable characters")
    _check_training(_field(manifest, "training", dict))
    if manifest.get("certificate") is not None:
        _field(manifest, "certificate", dict)
    _numbers(_field(manifest, "network", dict), "mask_levels", (256,), -128, 127)
    _numbers(manifest, "scale", (2, HORIZON_STEPS), 0.05, 20)
    alert = _field(manifest, "alert", dict)
    points = (len(_field(alert, "sensitivity", list)),)
    _numbers(alert, "threshold", points)
    _numbers(alert, "weights", (CUE_COUNT,))
    if not points[0] or np.any(np.diff(_numbers(alert, "sensitivity", points, 0, 1)) <= 0):
        raise ValueError("sensitivity must ascend")
    for quantity in DOMAIN_NAMES:
        _numbers(_field(manifest, "domain", dict), quantity, (2,))
    if not _field(manifest, "known_answers", list):
        raise ValueError("known_answers is empty")
    for case in manifest["known_answers"]:
        _field(case, "seed", int)
        _numbers(case, "features", (FEATURE_COUNT,))
        _numbers(case, "insulin", (HORIZON_STEPS,))
        _numbers(case, "answer", (2 * HORIZON_STEPS + CONTEXT_SIZE,))


def _check_training(training: dict[str, Any]) -> None:
    if "credits" in training:
        _field(training, "credits", list)
    for roster in training.keys() & ROSTERS:
        for entry in _field(training, roster, list):
            _field(entry, "name", str)
            _field(entry, "days", int)
            _numbers(entry, "span_s", (2,), -1e12, 1e12)


def _field(table: Any, key: str, kind: type) -> Any:
    if not isinstance(table, dict) or type(table.get(key)) is not kind:
        raise ValueError(f"{key} is missing, or is not of type {kind.__name__}")
    return table[key]


def _numbers(
    table: Any, key: str, shape: tuple[int, ...], low: float = -1e6, high: float = 1e6
) -> Any:
    values = np.array(_field(table, key, list), object)
    if values.shape != shape or not all(
        type(value) in (int, float) and low <= value <= high for value in values.flat
    ):
        size = " × ".join(map(str, shape))
        raise ValueError(f"{key} must be {size} numbers from {low:g} to {high:g}")
    return values
