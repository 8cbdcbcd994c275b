"""95% confidence intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_RESAMPLES = 2000
_Z = 1.96


class Estimate(NamedTuple):
    """The ends are None where there is too little data for an interval."""

    value: float
    low: float | None
    high: float | None

    def to_json(self) -> dict[str, float | None]:
        return {name: x if x is None else round(x, 3) + 0.0 for name, x in self._asdict().items()}


def mean_interval(values: ArrayLike) -> Estimate:
    """The mean of independent values, with Student's interval."""
    from scipy.special import stdtrit

    array = np.asarray(values, dtype=np.float64)
    mean = float(array.mean())
    if len(array) < 2:
        return Estimate(mean, None, None)
    margin = float(stdtrit(len(array) - 1, 0.975) * array.std(ddof=1) / len(array) ** 0.5)
    return Estimate(mean, mean - margin, mean + margin)


def removed_percent(before: ArrayLike, after: ArrayLike) -> Estimate | None:
    """The share of a total that went, from paired values, with a bootstrap interval."""
    pairs = np.array([before, after], dtype=np.float64)
    totals, count = pairs.sum(axis=1), pairs.shape[1]
    if totals[0] == 0:
        return None
    value = float(100 * (1 - totals[1] / totals[0]))
    if count < 2:
        return Estimate(value, None, None)
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    resampled_before, resampled_after = pairs[:, picks].sum(axis=2)
    defined = resampled_before > 0
    shares = 100 * (1 - resampled_after[defined] / resampled_before[defined])
    low, high = np.percentile(shares, [2.5, 97.5])
    return Estimate(value, float(low), float(high))


def percent_interval(count: int, total: int) -> Estimate | None:
    """A count as a percentage, with Wilson's interval."""
    if total == 0:
        return None
    centre = (count + _Z**2 / 2) / (total + _Z**2)
    margin = _Z * (count * (total - count) / total + _Z**2 / 4) ** 0.5 / (total + _Z**2)
    return Estimate(
        100 * count / total, max(100 * (centre - margin), 0.0), min(100 * (centre + margin), 100.0)
    )
