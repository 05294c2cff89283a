"""Choosing among costs that were measured on the same examples."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from pdlightning.numerics.arrays import Array

T = TypeVar("T")


def pick(costs: Mapping[T, Array], errors: float = 1) -> T:
    """The first whose mean is within so many standard errors of the least."""
    best = min(costs.values(), key=np.mean)
    excesses = ((key, row - best) for key, row in costs.items())
    margin = errors / np.sqrt(max(1, len(best) - 1))
    return next(key for key, excess in excesses if excess.mean() <= margin * excess.std())
