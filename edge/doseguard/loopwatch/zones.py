"""The zones of the closed-loop error grid (Avila and Martinez), lowest first."""

import numpy as np
from numpy.typing import NDArray

from doseguard.flowpipe import Floats

ZONES = ("F-", "E-", "C-", "A", "B+", "C+", "D+", "E+", "F+")
LOWEST_ACCEPTABLE, HIGHEST_ACCEPTABLE = ZONES.index("A"), ZONES.index("B+")
FASTING_MGDL, TARGET_MGDL, PRANDIAL_MGDL = 80.0, 110.0, 140.0

# Each zone's top, where the specified glucose is at these corners. Between them it is straight.
_CORNERS_MGDL = np.array([FASTING_MGDL, TARGET_MGDL, PRANDIAL_MGDL])
_BORDERS_MGDL = np.array(
    [
        [50.0, 50, 50],
        [70, 70, 70],
        [80, 80, 110],
        [110, 140, 140],
        [126, 200, 200],
        [142, 250, 250],
        [300, 300, 300],
        [450, 450, 450],
    ]
)


def borders(specified_mgdl: float | Floats) -> Floats:
    """The eight observed levels at which one zone gives way to the next, along the first axis."""
    return np.array([np.interp(specified_mgdl, _CORNERS_MGDL, row) for row in _BORDERS_MGDL])


def acceptable_mgdl(specified_mgdl: float) -> tuple[float, float]:
    """The bottom of zone A and the top of zone B+."""
    low, high = _BORDERS_MGDL[LOWEST_ACCEPTABLE - 1], _BORDERS_MGDL[HIGHEST_ACCEPTABLE]
    return (
        float(np.interp(specified_mgdl, _CORNERS_MGDL, low)),
        float(np.interp(specified_mgdl, _CORNERS_MGDL, high)),
    )


def zone_index(specified_mgdl: float | Floats, observed_mgdl: float | Floats) -> NDArray[np.int64]:
    """Positions in `ZONES`. A point on a border belongs to the zone nearer A."""
    levels = borders(specified_mgdl)
    below, above = levels[:LOWEST_ACCEPTABLE], levels[LOWEST_ACCEPTABLE:]
    return np.asarray((below <= observed_mgdl).sum(axis=0) + (above < observed_mgdl).sum(axis=0))
