"""How a model's numbers move with its outcomes.

They mostly move in proportion. Then one build gives the model of every scenario, which spares
dozens of calls to the user's function for each decision.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from pdlightning import Array
from pdlightning_milp.program import Program

VECTORS = ("cost", "lower", "upper", "row_lower", "row_upper")


@dataclass(frozen=True, eq=False)
class Slopes:
    """Each field has a row for each outcome: the change of the program for one more of it.

    Attributes:
        vectors: For the names in `VECTORS` that change at all.
        coefficients: With a column for each matrix entry in `entries`.
    """

    offset: Array
    vectors: dict[str, csr_array]
    coefficients: csr_array
    entries: tuple[Array, Array]

    @classmethod
    def measure(cls, base: Program, moved: Sequence[Program], steps: Array) -> Self | None:
        """From `base` with each outcome in turn moved by its step. None if its shape changes."""
        if not all(same_shape(base, program) for program in moved):
            return None
        rates = np.divide(1, steps, out=np.zeros(len(steps)), where=steps != 0)[:, None]
        vectors = {}
        for name in VECTORS:
            changes = np.array([change(getattr(base, name), getattr(x, name)) for x in moved])
            if not np.isfinite(changes).all():
                return None
            if changes.any():
                vectors[name] = csr_array(changes * rates)
        flat = vstack([(x.matrix - base.matrix).reshape((1, -1)) for x in moved], format="coo")
        places, columns = np.unique(flat.col, return_inverse=True)
        values = flat.data * rates[flat.row, 0]
        return cls(
            np.array([x.offset - base.offset for x in moved]) * rates[:, 0],
            vectors,
            csr_array((values, (flat.row, columns)), (len(moved), len(places))),
            np.divmod(places, len(base.cost)),
        )

    def apply(self, base: Program, shifts: Array) -> list[Program]:
        """`base` with its outcomes moved by each row of `shifts`."""
        vectors = {name: getattr(base, name) + shifts @ x for name, x in self.vectors.items()}
        matrices = [base.matrix] * len(shifts)
        if self.coefficients.nnz:
            changes = shifts @ self.coefficients
            matrices = [self._moved(base.matrix, change) for change in changes]
        offsets = (base.offset + shifts @ self.offset).tolist()
        return [
            replace(base, offset=offset, matrix=matrix, **{x: vectors[x][i] for x in vectors})
            for i, (offset, matrix) in enumerate(zip(offsets, matrices, strict=True))
        ]

    def explain(self, base: Program, shift: Array, actual: Program) -> bool:
        """Whether moving the outcomes of `base` by `shift` gives `actual`."""
        sizes = all(x.shape[1] == len(getattr(base, name)) for name, x in self.vectors.items())
        rows, columns = self.entries
        inside = (rows < len(base.row_lower)).all() and (columns < len(base.cost)).all()
        if not (sizes and inside and same_shape(base, actual)):
            return False
        (expected,) = self.apply(base, shift[None])
        size = 1e-7 * max(np.abs(base.matrix.data).max(initial=0), 1e-2)
        return np.abs((expected.matrix - actual.matrix).data).max(initial=0) <= size and all(
            np.allclose(getattr(expected, name), getattr(actual, name), rtol=1e-7, atol=1e-9)
            for name in ("offset", *VECTORS)
        )

    def _moved(self, matrix: csr_array, change: Array) -> csr_array:
        moved = matrix + csr_array((change, self.entries), matrix.shape)
        moved.data[np.abs(moved.data) < 1e-12] = 0
        moved.eliminate_zeros()
        return moved


def same_shape(first: Program, second: Program) -> bool:
    same_names = first.columns == second.columns and first.rows == second.rows
    return same_names and np.array_equal(first.integer, second.integer)


def change(before: Array, after: Array) -> Array:
    """`after` − `before`, with 0 where both are the same infinity."""
    return np.subtract(after, before, out=np.zeros(len(before)), where=after != before)
