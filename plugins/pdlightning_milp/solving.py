"""Solve a program exactly, or its relaxation again and again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from highspy import Highs, HighsBasis, HighsModelStatus, HighsStatus

from pdlightning import Array, HighsOracle, OracleError
from pdlightning_milp.program import Program, new_model

# Devex pricing needs no set-up for a given basis.
SIMPLEX = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


class _Careful(HighsOracle):
    """Only for its `minimise`, which checks every answer of HiGHS."""

    def build(self, model: Highs, instance: Program, scenario: None) -> range:
        instance.load(model)
        return range(len(instance.cost))


def optimum(program: Program, gap: float = 0.0, time_limit: float = 60.0) -> Array:
    """The best value of every variable, or an `OracleError`."""
    solver = _Careful(time_limit=time_limit, options={"mip_rel_gap": gap} if gap else None)
    solver.build(model := new_model(), program, None)
    return solver.minimise(model).values


class Vertex(NamedTuple):
    """An optimum of a relaxation, with the values and reduced costs of its leading variables."""

    cost: float
    values: Array
    reduced_costs: Array


class Relaxation:
    """A linear relaxation, of which each solve starts from the last. Keep it to one thread."""

    def __init__(self, program: Program, size: int) -> None:
        self._size, self._model = size, new_model(**SIMPLEX)
        # HiGHS's tolerances are absolute, so a typical cost is brought near 1, and none near 0.
        costs = np.sort(np.abs(program.cost[program.cost != 0])) if program.cost.any() else [1.0]
        typical = max(min(costs[len(costs) // 2], 1e3 * costs[0]), 1e-9 * costs[-1])
        self._unit = unit = 2.0 ** np.round(np.log2(typical))
        scaled = replace(program, cost=program.cost / unit, offset=program.offset / unit)
        scaled.relaxed().load(self._model)

    @property
    def basis(self) -> HighsBasis:
        """Where the next solve starts. Another relaxation of this program may take it."""
        return self._model.getBasis()

    def start_from(self, basis: HighsBasis) -> None:
        self._model.setBasis(basis)

    def fix(self, columns: Array, values: Array) -> None:
        self.bound(columns, values, values)

    def bound(self, columns: Array, lower: Array, upper: Array) -> None:
        self._model.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def solve(self) -> Vertex | None:
        """The optimum, or None if the program is infeasible or unbounded."""
        model = self._model
        if model.run() == HighsStatus.kError:
            # Other code may have started this thread's scheduler with another thread count.
            Highs.resetGlobalScheduler(True)
            model.clearSolver()
            if model.run() == HighsStatus.kError:
                raise OracleError("HiGHS reported an error on a linear relaxation.")
        if model.getModelStatus() != HighsModelStatus.kOptimal:
            return None
        solution, size = model.getSolution(), self._size
        return Vertex(
            self._unit * model.getObjectiveValue(),
            np.array(solution.col_value[:size]),
            self._unit * np.array(solution.col_dual[:size]),
        )
