"""Small steps around each oracle call. They keep the GIL, on purpose.

NumPy would release it for each of them, and a hand-over between threads takes longer than they do.
"""

import numpy as np
from numba import njit

from pdlightning.numerics.arrays import Array


@njit(cache=True)
def add_noise(theta: Array, noise: Array, scale: float, rows: int) -> Array:
    """θ plus each row of scaled noise, then θ minus each, until there are `rows`."""
    scores = np.empty((rows, len(theta)))
    for row in range(rows):
        factor, draw = (scale, row) if row < len(noise) else (-scale, row - len(noise))
        for column in range(len(theta)):
            scores[row, column] = theta[column] + factor * noise[draw, column]
    return scores


@njit(cache=True, fastmath={"reassoc"})
def accumulate(scores: Array, decisions: Array, total: Array) -> float:
    """Add every decision to `total`, and return the sum of their scores."""
    value = 0.0
    for row in range(len(decisions)):
        for column in range(len(total)):
            total[column] += decisions[row, column]
            value += scores[row, column] * decisions[row, column]
    return value


@njit(cache=True)
def all_finite(rows: Array) -> bool:
    faults = 0
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            faults += not np.isfinite(rows[row, column])
    return faults == 0
