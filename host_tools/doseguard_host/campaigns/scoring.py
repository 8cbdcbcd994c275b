"""The paper's measures of a monitor's alerts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doseguard_host.metrics import Flags
from doseguard_host.sim.person import STEPS_PER_HOUR

TOLERANCE_STEPS = 3 * STEPS_PER_HOUR
_RESAMPLES = 500


class Counts(NamedTuple):
    true_positive: int
    false_positive: int
    false_negative: int
    true_negative: int


def tally(positive: Flags, caught: Flags, alert: Flags) -> Counts:
    cells = (positive & caught, ~positive & alert, positive & ~caught, ~positive & ~alert)
    return Counts(*(int(np.count_nonzero(cell)) for cell in cells))


def count_samples(hazard: Flags, alert: Flags, tolerance_steps: int = TOLERANCE_STEPS) -> Counts:
    """A sample is positive if a hazard follows within the tolerance.

    It is caught if an alert has come by then, and no earlier than the tolerance before the hazard.
    """
    steps = np.arange(len(hazard))
    next_hazard = np.minimum.accumulate(np.where(hazard, steps, np.inf)[::-1])[::-1]
    last_alert = np.maximum.accumulate(np.where(alert, steps, -np.inf))
    opens = next_hazard - tolerance_steps
    return tally(steps >= opens, last_alert >= opens, alert)


def count_run(hazard: Flags, alert: Flags, fault_step: int) -> Counts:
    """Two cases: the run before its fault, and the run from then on."""
    hazards, alerts = (np.logical_or.reduceat(flags, [0, fault_step]) for flags in (hazard, alert))
    return tally(hazards, alerts, alerts)


def rates(counts_by_run: ArrayLike) -> dict[str, float | None]:
    """FPR, FNR, accuracy and F1 over all runs, with a 95% bootstrap interval for F1."""
    counts = np.asarray(counts_by_run).reshape(-1, len(Counts._fields))
    tp, fp, fn, tn = counts.sum(axis=0).tolist()
    low = high = None
    if tp + fp + fn:
        random, runs = np.random.default_rng(0), len(counts)
        resampled = [
            counts[random.integers(runs, size=runs)].sum(axis=0) for _ in range(_RESAMPLES)
        ]
        hits, false, missed, _ = np.array(resampled).T
        f1 = 2 * hits / np.maximum(2 * hits + false + missed, 1)
        low, high = np.percentile(f1, [2.5, 97.5]).round(4).tolist()
    return {
        "fpr": _ratio(fp, fp + tn),
        "fnr": _ratio(fn, fn + tp),
        "accuracy": _ratio(tp + tn, tp + tn + fp + fn),
        "f1": _ratio(2 * tp, 2 * tp + fp + fn),
        "f1_low": low,
        "f1_high": high,
    }


def _ratio(part: int, whole: int) -> float | None:
    return round(part / whole, 4) if whole else None
