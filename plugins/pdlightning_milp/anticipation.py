"""Refuse a first stage whose feasible set depends on what is known only afterwards."""

from dataclasses import replace

import numpy as np

from pdlightning_milp.diagnosis import listing
from pdlightning_milp.program import TOLERANCE, Program
from pdlightning_milp.solving import Relaxation

ADVICE = (
    "The first stage is chosen before the outcomes are known, so they cannot change what is "
    "allowed. Make that limit a constraint with a penalised slack variable."
)


def difference(one: Program, other: Program) -> str | None:
    """What the outcomes changed between two first stages, if they allow different decisions."""
    if one.columns != other.columns:
        names = sorted({*one.columns} ^ {*other.columns})
        return f"whether there is a first-stage variable {listing(names)}"
    if one.maximises != other.maximises:
        return "whether the model minimises or maximises"
    same = _close(one.lower, other.lower) & _close(one.upper, other.upper)
    for index in np.flatnonzero(~same | (one.integer != other.integer)):
        return f"the bounds or the type of the first-stage variable '{one.columns[index]}'"
    # An outcome of 0 can take all the recourse out of a constraint, leaving one that says nothing.
    for name in filter(None, (_cutting_row(one, other), _cutting_row(other, one))):
        return f"the constraint '{name}', which holds only first-stage variables"
    return None


def _close(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.isclose(first, second, rtol=1e-9, atol=1e-12)


def _signatures(stage: Program) -> list[tuple[bytes, bytes, float, float]]:
    matrix, ends = stage.matrix, stage.matrix.indptr.tolist()
    columns = matrix.indices.astype(int)
    return [
        (columns[start:end].tobytes(), matrix.data[start:end].tobytes(), low, high)
        for start, end, low, high in zip(
            ends, ends[1:], stage.row_lower.tolist(), stage.row_upper.tolist(), strict=False
        )
    ]


def _cutting_row(stage: Program, other: Program) -> str | None:
    """A constraint of `other` that some point of the relaxed `stage` breaks."""
    shared = set(_signatures(stage))
    for index, signature in enumerate(_signatures(other)):
        if signature in shared:
            continue
        row = other.matrix[[index]].toarray()[0]
        for sign, limit in ((1, other.row_lower[index]), (-1, -other.row_upper[index])):
            if limit > -np.inf:
                lowest = Relaxation(replace(stage, cost=sign * row, offset=0), 0).solve()
                if not lowest or lowest.cost < limit - TOLERANCE * (1 + abs(limit)):
                    return other.rows[index]
    return None
