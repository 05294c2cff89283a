"""Solve a program exactly, or its relaxation again and again."""

from typing import NamedTuple

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus

from pdlightning import Array, OracleError
from pdlightning_milp.oracles import ModelOracle
from pdlightning_milp.program import Program


def optimum(program: Program, gap: float = 0.0, time_limit: float = 60.0) -> Array:
    """The best value of every variable, or an `OracleError`."""
    model = Highs()
    model.silent()
    program.load(model)
    solver = ModelOracle(time_limit=time_limit, options={"mip_rel_gap": gap} if gap else None)
    return solver.minimise(model).values


class Vertex(NamedTuple):
    """An optimum of a relaxation, with the values and reduced costs of its leading variables."""

    cost: float
    values: Array
    reduced_costs: Array


class Relaxation:
    """A linear relaxation, of which each solve starts from the last. Keep it to one thread."""

    def __init__(self, program: Program, size: int) -> None:
        self._size, self._model = size, Highs()
        for name, value in {"output_flag": False, "threads": 1, "presolve": "off"}.items():
            self._model.setOptionValue(name, value)
        program.relaxed().load(self._model)
        # HiGHS's tolerances are absolute, so a typical cost is brought near 1.
        costs = np.abs(program.cost[program.cost != 0])
        self._unit = 2.0 ** np.round(np.log2(np.median(costs))) if len(costs) else 1.0
        every = np.arange(len(program.cost), dtype=np.int32)
        self._model.changeColsCost(len(every), every, program.cost / self._unit)
        self._model.changeObjectiveOffset(program.offset / self._unit)

    def fix(self, columns: Array, values: Array) -> None:
        self._model.changeColsBounds(len(columns), columns.astype(np.int32), values, values)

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
