"""Say why a program has no optimum, in the names of the user's model."""

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array, hstack

from pdlightning import Array, OracleError
from pdlightning_milp.program import TOLERANCE, Program
from pdlightning_milp.solving import Relaxation, optimum
from pdlightning_milp.stages import holds_recourse

FAR = 1e9
REMEDY = (
    "Every decision must have a recourse for every outcome: add to that constraint a slack "
    "variable with a penalty, such as the cost of unmet demand. If all its variables are decided "
    "beforehand, list them in problem.first_stage."
)


def listing(names: list[str], most: int = 4) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more


def why_unsolved(program: Program, size: int) -> str | None:
    """What makes `program` infeasible or unbounded, if it is. Its first stage has `size`."""
    lower = np.where(program.integer, np.ceil(program.lower - TOLERANCE), program.lower)
    if (crossed := lower > program.upper + TOLERANCE).any():
        return f"no value is within the bounds of {_named(program.columns, crossed)}."
    later = holds_recourse(program, size)
    # The recourse gives way first, since that is where a slack belongs.
    for soft, remedy in ((later, REMEDY), (np.ones_like(later), "Check the first stage.")):
        if (broken := _broken_rows(program, soft)) is None:
            continue
        if broken.any():
            return f"the constraint {_named(program.rows, broken)} cannot be met. {remedy}"
        break
    lower, upper = np.maximum(program.lower, -FAR), np.minimum(program.upper, FAR)
    boxed = Relaxation(replace(program, lower=lower, upper=upper), len(lower)).solve()
    if boxed and (far := np.abs(boxed.values) > FAR / 2).any():
        return (
            f"the model is unbounded: it gains without limit from {_named(program.columns, far)}. "
            "Add a bound, or check the sign of the objective."
        )
    return None


def _broken_rows(program: Program, soft: Array) -> Array | None:
    """The `soft` constraints that the least violation breaks; None if the others conflict."""
    slacks = eye_array(len(soft), format="csc")[:, np.flatnonzero(soft)]
    width, count = len(program.cost), 2 * slacks.shape[1]
    elastic = replace(
        program,
        cost=np.concatenate([np.zeros(width), np.ones(count)]),
        lower=np.concatenate([program.lower, np.zeros(count)]),
        upper=np.concatenate([program.upper, np.full(count, np.inf)]),
        integer=np.concatenate([program.integer, np.zeros(count, bool)]),
        matrix=hstack([program.matrix, slacks, -slacks], format="csr"),
    )
    try:
        return slacks @ optimum(elastic)[width:].reshape(2, -1).sum(axis=0) > TOLERANCE
    except OracleError:
        return None


def _named(names: tuple[str, ...], chosen: Array) -> str:
    return listing([names[index] for index in np.flatnonzero(chosen)])
