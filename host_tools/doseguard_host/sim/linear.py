"""Exact steps for the linear part of a model: the path of insulin from the pump to its effect."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]

_SQUARINGS = 8
_TAYLOR_TERMS = 12


def exponential(matrix: Matrix) -> Matrix:
    """The matrix exponential, by scaling and squaring. A plain install has no scipy."""
    scaled = matrix / 2**_SQUARINGS
    term = total = np.eye(len(matrix))
    for order in range(1, _TAYLOR_TERMS):
        term = term @ scaled / order
        total = total + term
    return np.linalg.matrix_power(total, 2**_SQUARINGS)


def step_matrix(rates: Matrix, watched: tuple[int, ...], minutes: int) -> Matrix:
    """One matrix for a whole step of x′ = rates·x.

    Times x, it gives the state after `minutes`, then each watched state at the middle of each
    minute. A constant input is a state whose row in `rates` is zero.
    """
    half_minute = exponential(rates / 2)
    middles = [np.linalg.matrix_power(half_minute, 2 * minute + 1) for minute in range(minutes)]
    rows = [middle[state] for state in watched for middle in middles]
    return np.vstack([np.linalg.matrix_power(half_minute, 2 * minutes), *rows])
