"""Choose what the forecast is made from, by forecasting later instances from earlier ones.

Leaving one row out flatters a column that changes slowly, such as the year or the month: it
reveals the level of the neighbouring days, which tells nothing about next season.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from pdlightning import Array
from pdlightning.contexts import Ridge

#: Each is a candidate: the most that a feature may correlate with its value one instance earlier.
PERSISTENCES = (0.9, 0.99, np.inf)
FOLDS = (0.5, 0.67, 0.83, 1.0)
MOST_POSITIONS = 100


@dataclass
class Predictors:
    """The encoded context columns in use, and for several rows what else describes one.

    Attributes:
        positions: If above 0, a row also has its instance's mean context, and a 0 or 1 for each
            of this many places in the instance.
    """

    kept: list[int]
    positions: int = 0

    @classmethod
    def choose(cls, contexts: Sequence[Array], outcomes: Sequence[Array]) -> Self:
        means = np.array([rows.mean(axis=0) for rows in contexts])
        if len(means) < 20:
            return cls(list(range(means.shape[1])))
        variance = means.var(axis=0)
        steps = np.square(np.diff(means, axis=0)).mean(axis=0)
        persistence = 1 - steps / np.where(variance > 1e-12, 2 * variance, np.inf)
        persistence[variance <= 1e-12] = 0
        sets = dict.fromkeys(tuple(np.flatnonzero(persistence < x).tolist()) for x in PERSISTENCES)
        longest = min(max(map(len, contexts)), MOST_POSITIONS)
        options = [cls(list(kept), n) for n in sorted({0, longest} - {1}) for kept in sets]
        if len(options) == 1:
            return options[0]
        return min(options, key=lambda option: option._forward_error(contexts, outcomes))

    def __call__(self, contexts: Array) -> Array:
        kept = contexts[:, self.kept]
        if not self.positions:
            return kept
        means = np.broadcast_to(kept.mean(axis=0), kept.shape)
        return np.hstack([kept, means, np.eye(len(kept), self.positions)])

    def _forward_error(self, contexts: Sequence[Array], outcomes: Sequence[Array]) -> float:
        inputs, values = np.concatenate(list(map(self, contexts))), np.concatenate(outcomes)
        owners = np.repeat(np.arange(len(outcomes)), list(map(len, outcomes)))
        shares, squares = owners / len(outcomes), np.zeros(values.shape[1])
        for start, end in pairwise(FOLDS):
            past, next_ = shares < start, (shares >= start) & (shares < end)
            ridge = Ridge.fit(inputs[past], values[past], groups=owners[past])
            squares += np.square(values[next_] - ridge(inputs[next_])).sum(axis=0)
        variance = values.var(axis=0)
        return float((squares / np.where(variance > 0, variance, np.inf)).sum())
