"""A HiGHS model as arrays, and the answer to one."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from highspy import HessianFormat, Highs, HighsStatus, HighsVarType, MatrixFormat, ObjSense
from scipy import sparse

from pdlightning.errors import OracleError
from pdlightning.numerics.arrays import Array

# Stands in for the missing bound of a semi-continuous variable, as a multiple of its other one.
SEMI_REACH = 1e5
# No tolerance of HiGHS keeps apart the terms of a row whose coefficients differ by more.
MAX_BIG_M = 1e9
INTEGER = int(HighsVarType.kInteger)
SEMI_CONTINUOUS, SEMI_INTEGER = int(HighsVarType.kSemiContinuous), int(HighsVarType.kSemiInteger)


class Solution(NamedTuple):
    """Each variable's value, the cost, a bound below the optimum, and whether the two meet."""

    values: Array
    cost: float
    bound: float
    proven: bool


@dataclass(frozen=True)
class Program:
    """min offset + cost·x + ½ x'·hessian·x, with floors ≤ matrix·x ≤ ceilings, within bounds."""

    cost: Array
    lower: Array
    upper: Array
    integer: Array
    matrix: sparse.csc_array
    floors: Array
    ceilings: Array
    offset: float = 0.0
    hessian: sparse.csc_array | None = None
    #: Why no answer can be called optimal, if that is known beforehand.
    doubt: str = ""

    @classmethod
    def of(cls, model: Highs) -> "Program":
        """The model's variables come first. Each semi-continuous one adds a binary."""
        program, width, height = model.getLp(), model.getNumCol(), model.getNumRow()
        if program.sense_ != ObjSense.kMinimize:
            raise OracleError("build must minimise: give a revenue as a negative cost.")
        columns = np.arange(width, dtype=np.int32)
        # HiGHS pads empty arrays to one entry.
        cost, lower, upper = (part[:width] for part in model.getCols(width, columns)[2:5])
        if not np.isfinite(cost).all() or not np.isfinite(program.offset_):
            raise OracleError("build gave a cost that is NaN or infinite.")
        _, starts, rows, values = model.getColsEntries(width, columns)
        count = model.getNumNz()
        entries = values[:count], rows[:count], np.append(starts[:width], count)
        kinds = np.array(program.integrality_ or np.zeros(width), dtype=np.int8)
        plain = cls(
            cost,
            lower,
            upper,
            (kinds == INTEGER) | (kinds == SEMI_INTEGER),
            sparse.csc_array(entries, (height, width)),
            np.array(program.row_lower_),
            np.array(program.row_upper_),
            program.offset_,
            _hessian(model),
        )
        semi = np.flatnonzero((kinds == SEMI_CONTINUOUS) | (kinds == SEMI_INTEGER))
        whole = _with_switches(plain, semi) if len(semi) else plain
        if _has_vast_m(whole):
            return replace(whole, doubt=f"it has a big M above {MAX_BIG_M:g}. Lower it")
        return whole

    def load(self, model: Highs, scale: float = 1.0) -> None:
        """Fill `model`, with the objective times `scale`."""
        matrix = self.matrix
        form = *matrix.shape[::-1], matrix.nnz, int(MatrixFormat.kColwise), int(ObjSense.kMinimize)
        bounds = self.lower, self.upper, self.floors, self.ceilings
        entries = matrix.indptr, matrix.indices, matrix.data
        objective, kinds = (scale * self.offset, scale * self.cost), self.integer.astype(np.int32)
        arguments: tuple[Any, ...] = (*form, *objective, *bounds, *entries, kinds)
        status = model.passModel(*arguments)
        if status != HighsStatus.kError and self.hessian is not None:
            half = sparse.csc_array(sparse.tril(scale * self.hessian))
            shape = len(self.cost), half.nnz, int(HessianFormat.kTriangular)
            status = model.passHessian(*shape, half.indptr, half.indices, half.data)
        if status == HighsStatus.kError:
            raise OracleError("HiGHS refuses the model. Look for NaN, or numbers beyond 1e15.")

    def value(self, values: Array) -> float:
        square = 0.0 if self.hessian is None else values @ (self.hessian @ values) / 2
        return float(self.offset + self.cost @ values + square)

    def violation(self, values: Array) -> float:
        """By how much the worst row is broken, beyond the rounding of its sum."""
        activity = self.matrix @ values
        excess = np.maximum(self.floors - activity, activity - self.ceilings)
        if excess.max(initial=0) > 1e-9:
            excess -= 1e-14 * (abs(self.matrix) @ np.abs(values))
        return float(excess.max(initial=0))

    def given(self, known: Array, values: Array) -> Self:
        """The program in the variables that are not `known`. No tolerance can move the others."""
        fixed, free = np.where(known, values, 0), np.flatnonzero(~known)
        used, hessian = self.matrix @ fixed, self.hessian
        return replace(
            self,
            cost=(self.cost if hessian is None else self.cost + hessian @ fixed)[free],
            lower=self.lower[free],
            upper=self.upper[free],
            integer=self.integer[free],
            matrix=self.matrix[:, free],
            floors=self.floors - used,
            ceilings=self.ceilings - used,
            offset=self.value(fixed),
            hessian=None if hessian is None else hessian[free][:, free],
        )

    def extended(
        self, cost: Array, lower: Array, upper: Array, *, integer: bool, rows: "Rows"
    ) -> Self:
        """With more variables, and more rows over all the variables."""
        width = len(self.cost) + len(cost)
        hessian = self.hessian
        return replace(
            self,
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.full(len(cost), integer)),
            matrix=sparse.vstack([_padded(self.matrix, len(self.floors), width), rows[0]], "csc"),
            floors=np.append(self.floors, rows[1]),
            ceilings=np.append(self.ceilings, rows[2]),
            hessian=None if hessian is None else _padded(hessian, width, width),
        )


Rows = tuple[sparse.sparray, Array, Array]


def _padded(matrix: sparse.csc_array, height: int, width: int) -> sparse.csc_array:
    starts = np.pad(matrix.indptr, (0, width - matrix.shape[1]), "edge")
    return sparse.csc_array((matrix.data, matrix.indices, starts), (height, width))


def _hessian(model: Highs) -> sparse.csc_array | None:
    if not model.getHessianNumNz():
        return None
    stored, width = model.getModel().hessian_, model.getNumCol()
    half = sparse.csc_array((stored.value_, stored.index_, stored.start_), (stored.dim_,) * 2)
    return _padded(sparse.csc_array(half + sparse.tril(half, -1).T), width, width)


def _has_vast_m(program: Program) -> bool:
    matrix = program.matrix
    sizes = np.abs(matrix.data)
    if sizes.max(initial=0) <= MAX_BIG_M * sizes.min(initial=np.inf):
        return False
    least = np.full(len(program.floors), np.inf)
    np.minimum.at(least, matrix.indices, sizes)
    on_integers = program.integer.repeat(np.diff(matrix.indptr))
    return bool((sizes > MAX_BIG_M * least[matrix.indices])[on_integers].any())


def _with_switches(program: Program, semi: Array) -> Program:
    """x = 0 or l ≤ x ≤ u becomes l·z ≤ x ≤ u·z, so that the checks on integers cover it."""
    least, most = program.lower[semi], program.upper[semi]
    doubt = "a semi-continuous variable has no bound" * bool(np.isinf(most - least).any())
    least = np.where(np.isinf(least), -SEMI_REACH * np.maximum(1, np.abs(most)), least)
    most = np.where(np.isinf(most), SEMI_REACH * np.maximum(1, np.abs(least)), most)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[semi], upper[semi] = np.minimum(least, 0), np.maximum(most, 0)
    own = sparse.eye_array(len(lower), format="csr")[semi]
    links = sparse.block_array(
        [[own, sparse.diags_array(-least)], [-own, sparse.diags_array(most)]]
    )
    zeros = np.zeros(len(semi))
    rows = links, np.zeros(2 * len(semi)), np.full(2 * len(semi), np.inf)
    widened = replace(program, lower=lower, upper=upper, doubt=doubt)
    return widened.extended(zeros, zeros, zeros + 1, integer=True, rows=rows)
