"""A linear forecast, with its penalty and its errors both found by leaving rows out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pdlightning.contexts.likeness import standard_scale
from pdlightning.numerics.arrays import Array

#: Per row of standardised contexts. The first forecasts the mean, and wins ties.
PENALTIES = (np.inf, *np.logspace(2, -6, 25))


@dataclass
class Ridge:
    """outcomes ≈ context @ slopes + intercept. `Ridge(**vars(ridge))` restores it from plain data.

    Attributes:
        residuals: Each training row's outcomes, less their forecast by a fit without that row.
    """

    slopes: Array
    intercept: Array
    residuals: Array

    @classmethod
    def fit(
        cls, contexts: Array, outcomes: Array, *, groups: Array | None = None, shared: bool = False
    ) -> Self:
        """Both arrays have two dimensions, and a row for each observation.

        Args:
            groups: A label for each row. Rows with one label are left out together.
            shared: Whether all outcomes have one penalty. By default each has its own.
        """
        contexts, outcomes = np.asarray(contexts, dtype=float), np.asarray(outcomes, dtype=float)
        (mean, scale), level, rows = standard_scale(contexts), outcomes.mean(axis=0), len(outcomes)
        centred = outcomes - level
        blocks = _blocks(np.arange(rows) if groups is None else groups)
        slopes, residuals = np.zeros((len(mean), len(level))), centred.copy()
        if sum(map(len, blocks)) == 1:  # nothing can be left out
            return cls(slopes, level, residuals)
        left, singular, right = np.linalg.svd((contexts - mean) / scale, full_matrices=False)
        projected, least = left.T @ centred, np.full(len(level), np.inf)
        for penalty in PENALTIES:
            gains = singular / (singular**2 + penalty * rows)
            kept = gains * singular
            root = np.column_stack([left * np.sqrt(kept), np.full(rows, rows**-0.5)])
            errors = _left_out(centred - (left * kept) @ projected, root, blocks)
            squares = np.square(errors).sum(axis=0)
            squares = np.full_like(squares, squares.sum()) if shared else squares
            wins = squares < least * (1 - 1e-9)
            least[wins], residuals[:, wins] = squares[wins], errors[:, wins]
            slopes[:, wins] = (right.T * gains) @ projected[:, wins] / scale[:, None]
        return cls(slopes, level - mean @ slopes, residuals)

    def __call__(self, contexts: Array) -> Array:
        """The forecast for one context, or for each row."""
        return contexts @ self.slopes + self.intercept


def _blocks(groups: Array) -> list[Array]:
    """For each size of group, a matrix that lists one group's rows on each line."""
    _, labels, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    order = labels.argsort(kind="stable")
    return [order[sizes[labels[order]] == size].reshape(-1, size) for size in np.unique(sizes)]


def _left_out(errors: Array, root: Array, blocks: list[Array]) -> Array:
    """(I − H)⁻¹ e within each group, for the hat matrix H = root·rootᵀ."""
    result = np.empty_like(errors)
    for rows in blocks:
        part, own = root[rows], errors[rows]
        size, width = part.shape[1:]
        if size == 1:
            result[rows] = own / (1 - np.square(part).sum(axis=2, keepdims=True))
        elif size <= width:
            result[rows] = np.linalg.solve(np.eye(size) - part @ part.mT, own)
        else:  # Woodbury's identity keeps the system small
            inner = np.linalg.solve(np.eye(width) - part.mT @ part, part.mT @ own)
            result[rows] = own + part @ inner
    return result
