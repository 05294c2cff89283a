"""An oracle for any mixed-integer linear program, on HiGHS."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus, HighsVarType, ObjSense

from pdlightning.errors import OracleError, require
from pdlightning.oracles.base import Oracle
from pdlightning.oracles.tally import note_unproven
from pdlightning.problem import Array

INTEGRALITY_TOLERANCE = 1e-6
# HiGHS's tolerances are absolute, so the largest cost is brought to this size.
LARGEST_COST = 1e4
FEASIBLE_SOLUTION = 2
DEFAULT_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # calls run side by side instead
    "mip_rel_gap": 0.0,  # the default gap can hide a small θ
    "mip_heuristic_run_feasibility_jump": False,  # costs milliseconds on the smallest model
}


@dataclass(kw_only=True)
class HighsOracle(Oracle):
    """Implement `build`. One model serves all the rows of θ in a call.

    Args:
        time_limit: Seconds for one row. The best decision found by then counts as unproven.
        options: HiGHS options, over ours.
    """

    releases_gil = True

    time_limit: float = 60.0
    options: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        require(self.time_limit > 0, f"time_limit must be positive, not {self.time_limit}.")

    @abstractmethod
    def build(self, model: Highs, instance: Any, scenario: Any) -> Iterable[Any]:
        """Fill an empty `model` with the feasible set and the cost c(x, y, ξ), to be minimised.

        With `scenario` None, leave the cost out. Return the variables of y, or their columns.
        """

    def maximize(self, instance: Any, theta: Array) -> Array:
        return self.solve(instance, None, theta)

    def solve(self, instance: Any, scenario: Any, theta: Array) -> Array:
        if not np.isfinite(theta).all():
            raise OracleError("θ holds NaN or infinity.")
        model = Highs()
        _set_options(model, DEFAULT_OPTIONS)
        variables = self.build(model, instance, scenario)
        _set_options(model, self.options or {})
        columns = np.array([getattr(y, "index", y) for y in variables], dtype=np.int32)
        program = model.getLp()
        cost = np.array(program.col_cost_) * (scenario is not None)
        if len(columns) != theta.shape[1]:
            raise OracleError(f"build gave {len(columns)} variables for {theta.shape[1]} scores.")
        if program.sense_ != ObjSense.kMinimize:
            raise OracleError("build must minimise: give a revenue as a negative cost.")
        if not np.isfinite(cost).all():
            raise OracleError("build gave a cost that is NaN or infinite.")
        integer = np.flatnonzero(
            [kind != HighsVarType.kContinuous for kind in program.integrality_]
        )
        decisions = np.empty(theta.shape)
        for row, decision in zip(theta, decisions, strict=True):
            objective = cost - np.bincount(columns, row, len(cost))
            objective *= LARGEST_COST / (np.abs(objective).max() or 1)
            model.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), objective)
            decision[:] = self._optimise(model, integer)[columns]
        return decisions

    def _optimise(self, model: Highs, integer: Array) -> Array:
        deadline = perf_counter() + self.time_limit
        # A strong model's relaxation is often integral, which spares the MIP solver's start-up.
        if _run(model, deadline, relaxed=True) == HighsModelStatus.kOptimal:
            values = _snap(np.array(model.getSolution().col_value))
            if not (values[integer] % 1).any():
                return values
        status = _run(model, deadline, relaxed=False)
        if model.getInfo().primal_solution_status != FEASIBLE_SOLUTION or "Unb" in status.name:
            raise OracleError(f"HiGHS found no solution ({model.modelStatusToString(status)}).")
        if status != HighsModelStatus.kOptimal:
            note_unproven()
        values = _snap(np.array(model.getSolution().col_value))
        values[integer] = values[integer].round()
        return values


def _run(model: Highs, deadline: float, *, relaxed: bool) -> HighsModelStatus:
    model.clearSolver()  # or ties would depend on earlier rows
    seconds = max(deadline - perf_counter(), 1e-9)
    is_lp = relaxed or not len(model.getLp().integrality_)
    # An LP's clock runs on from one solve to the next.
    limit = seconds + (model.getRunTime() if is_lp else 0)
    _set_options(model, {"solve_relaxation": relaxed, "time_limit": limit})
    if model.run() == HighsStatus.kError:
        # Other code may have started this thread's scheduler with another thread count.
        Highs.resetGlobalScheduler(True)
        if model.run() == HighsStatus.kError:
            raise OracleError("HiGHS reported an error. Set options.output_flag to see its log.")
    return model.getModelStatus()


def _set_options(model: Highs, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if model.setOptionValue(name, value) != HighsStatus.kOk:
            raise OracleError(f"HiGHS refuses the option {name}={value!r}.")


def _snap(values: Array) -> Array:
    nearest = values.round() + 0.0  # no negative zero
    return np.where(np.abs(values - nearest) < INTEGRALITY_TOLERANCE, nearest, values)
