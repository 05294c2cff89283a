"""A mixed-integer linear program as sparse matrices with names."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from highspy import Highs, HighsStatus, MatrixFormat, ObjSense
from scipy.sparse import csr_array

from pdlightning import Array, OracleError

TOLERANCE = 1e-6


def new_model(**options: Any) -> Highs:
    """A silent solver on one thread."""
    model = Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        model.setOptionValue(name, value)
    return model


@dataclass(frozen=True, eq=False)
class Program:
    """min cost·x + offset, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper.

    Programs share their arrays, so change none in place: use `dataclasses.replace`.

    Attributes:
        matrix: It stores no zeros.
        integer: True for each variable that must be whole.
        maximises: Whether the user wrote a maximum, of which `cost` and `offset` are the negation.
    """

    cost: Array
    offset: float
    lower: Array
    upper: Array
    integer: Array
    matrix: csr_array
    row_lower: Array
    row_upper: Array
    columns: tuple[str, ...] = ()
    rows: tuple[str, ...] = ()
    maximises: bool = False

    def __post_init__(self) -> None:
        self.matrix.sum_duplicates()  # or SciPy would do so in place at some later use

    @property
    def binary(self) -> Array:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def value(self, point: Array) -> float:
        return float(self.cost @ point + self.offset)

    def admits(self, points: Array) -> Array:
        """Whether each row of `points` is feasible, within a solver's tolerances."""
        whole = np.abs(points - points.round())[:, self.integer] <= TOLERANCE
        slack = TOLERANCE * (1 + np.abs(points))
        bounded = (points >= self.lower - slack) & (points <= self.upper + slack)
        activity = (self.matrix @ points.T).T
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        if not (held := excess <= TOLERANCE).all():
            held = excess <= TOLERANCE * (1 + (abs(self.matrix) @ np.abs(points.T)).T)
        return whole.all(axis=1) & bounded.all(axis=1) & held.all(axis=1)

    def select(self, columns: Array, rows: Array) -> Self:
        """The variables and constraints at these indices, in their order."""
        return replace(
            self,
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            matrix=self.matrix[rows][:, columns].sorted_indices(),
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            columns=tuple(self.columns[index] for index in columns.tolist()),
            rows=tuple(self.rows[index] for index in rows.tolist()),
        )

    def fixed(self, decision: Array) -> Self:
        """With the leading variables held at `decision`."""
        size = len(decision)
        return replace(
            self,
            lower=np.concatenate([decision, self.lower[size:]]),
            upper=np.concatenate([decision, self.upper[size:]]),
            integer=np.concatenate([np.zeros(size, bool), self.integer[size:]]),
        )

    def relaxed(self, start: int = 0) -> Self:
        """With fractions allowed in the variables from `start` on."""
        return replace(self, integer=self.integer & (np.arange(len(self.cost)) < start))

    def load(self, model: Highs) -> None:
        """Put this program in `model`, in place of what it held."""
        matrix = self.matrix
        status = model.passModel(
            *(len(self.cost), len(self.row_lower), matrix.nnz),
            *(int(MatrixFormat.kRowwise), int(ObjSense.kMinimize), self.offset),
            *(self.cost, self.lower, self.upper, self.row_lower, self.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            self.integer.astype(np.int32),
        )
        if status == HighsStatus.kError:
            raise OracleError("HiGHS refuses the model. Look for a coefficient of 1e15 or more.")
