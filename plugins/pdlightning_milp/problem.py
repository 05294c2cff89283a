"""The problem `milp`. Modules that import torch or pandas load on use, to spare workers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal
from weakref import WeakKeyDictionary

import numpy as np

from pdlightning import Array, Example, Splits, require
from pdlightning_milp.builder import Builder
from pdlightning_milp.cases import Case
from pdlightning_milp.plan import Forecast, Plan, outward
from pdlightning_milp.two_stage import TwoStage

if TYPE_CHECKING:
    from pdlightning import Source

# A linear program of this size solves quickly enough for tuning.
QUICK_VARIABLES = 200
# `encode` leaves each plan here for the prior and the scenarios, which would solve for it again.
_plans: WeakKeyDictionary[Case, Plan] = WeakKeyDictionary()


@dataclass
class Milp(TwoStage):
    """Your own deterministic model, and a table of past instances in time order.

    Args:
        model: `file.py:function` or an import path. The function gets one instance's columns and
            returns a highspy, Pyomo, PuLP or linopy model, or the path of an MPS or LP file.
        first_stage: Patterns for the variables that are decided before the outcomes are known.
        outcomes: Patterns for the columns that are known only afterwards.
        context: Patterns for the columns to forecast from. By default, all the others.
        instance: A column. Rows that share its value are one instance.
        scenarios: Forecast scenarios for one decision. "auto" is 12 to 64, by the model's size.
        rival_seconds: The time that a rival has for one MILP. With 0 it rounds the relaxation.
    """

    code_options: ClassVar[tuple[str, ...]] = ("model",)
    predict_options = ("model", "scenarios")

    model: str | Callable[..., Any]
    first_stage: list[str] | str
    outcomes: list[str] | str
    context: list[str] | str | None = None
    instance: str | None = None
    scenarios: int | Literal["auto"] = "auto"
    rival_seconds: float = 60.0

    def __post_init__(self) -> None:
        for name in ("first_stage", "outcomes"):
            require(getattr(self, name), f"problem.{name} needs at least one name or pattern.")
        self._count = None if self.scenarios == "auto" else self.scenarios
        require(self._count is None or self._count >= 1, "problem.scenarios must be 1 or more.")
        require(self.rival_seconds >= 0, "problem.rival_seconds must be 0 or more.")
        self._builder = Builder(self.model, _listed(self.first_stage))

    def read(self, source: Source) -> Splits:
        from pdlightning_milp.history import read_history
        from pdlightning_milp.tables import Layout

        layout = None
        if not source.memory:
            context = None if self.context is None else _listed(self.context)
            layout = Layout.detect(source, _listed(self.outcomes), context, self.instance)
        splits = read_history(source, layout, self._new_builder(), self._count)
        self.objective = "revenue" if splits.memory["maximises"] else "cost"  # type: ignore[misc]
        return splits

    def read_instances(self, source: Source) -> list[Case]:
        from pdlightning_milp.history import read_new

        return read_new(source, self._new_builder(), self._count)

    def encode_arrays(self, instance: Case) -> dict[str, Any]:
        from pdlightning_milp.features import encode

        plan = _plans[instance] = instance.plan(instance.draws, self._builder)
        return encode(instance, plan)

    def prior_scores(self, instance: Case, summary: dict[str, Any]) -> Array:
        """Scores whose decision is the plan. A yes or no is as firm as the relaxation was."""
        plan, scales = self._plan(instance), instance.scales
        votes = plan.values + plan.relaxed.values - 1
        if scales.any():
            scores = np.divide(plan.values, scales, out=votes, where=scales > 0)
            # From a point on a limit, targets could only lead inward. So the scores lie beyond it.
            return scores + outward(instance.stage, plan.values)
        return instance.unit * votes

    def forecast_scenarios(self, instance: Case, summary: dict[str, Any]) -> Forecast:
        """With the recourse relaxed, so that scoring a decision is one linear program."""
        programs = instance.programs(instance.draws.outcomes, self._builder)
        relaxed = [program.relaxed(instance.size) for program in programs]
        weights = instance.draws.weights
        return Forecast(instance, relaxed, weights, instance.name, plan=self._plan(instance))

    def expected_cost(self, example: Example, decision: Array) -> float:
        if isinstance(example, Forecast):
            return example.cost(np.asarray(decision, dtype=float))
        return super().expected_cost(example, decision)

    def improve_decision(
        self, forecast: Example, decision: Array, budget: float, rng: np.random.Generator
    ) -> Array:
        if isinstance(forecast, Forecast):
            return forecast.improved(decision, budget)
        return super().improve_decision(forecast, decision, budget, rng)

    def auto_settings(self, instance: Case) -> dict[str, Any]:
        """The search follows reduced costs, which leaves nothing for random proposals to find."""
        program = instance.program
        is_quick = len(program.cost) <= QUICK_VARIABLES and not program.integer.any()
        return {"draws": 0} | ({} if is_quick else {"samples": 2, "tune": False})

    def baselines(self, splits: Splits) -> dict[str, Callable[[Case], Array]]:
        from pdlightning_milp.baselines import rivals

        return rivals(splits, self._builder, self.rival_seconds)

    def explain(self, splits: Splits) -> str:
        from pdlightning_milp.explanation import explain

        return explain(splits, self._new_builder())

    def _plan(self, instance: Case) -> Plan:
        if instance not in _plans:
            _plans[instance] = instance.plan(instance.draws, self._builder)
        return _plans[instance]

    def _new_builder(self) -> Builder:
        """Each reading loads the model file again, in case it was edited."""
        self._builder = Builder(self.model, _listed(self.first_stage))
        return self._builder


def _listed(patterns: list[str] | str) -> list[str]:
    return [patterns] if isinstance(patterns, str) else list(patterns)
