"""An instance of the problem `milp`: a row, its forecast, and the models of its scenarios."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdlightning import Array, DataError
from pdlightning_milp import anticipation
from pdlightning_milp.builder import Builder, Row, supposing
from pdlightning_milp.diagnosis import why_unsolved
from pdlightning_milp.forecast import Draws, Forecaster
from pdlightning_milp.plan import Plan, dive
from pdlightning_milp.program import Program
from pdlightning_milp.slopes import Slopes
from pdlightning_milp.solving import Relaxation, Vertex
from pdlightning_milp.stages import Instance, extensive_form, first_stage


@dataclass(frozen=True, eq=False)
class Case(Instance):
    """Everything here is known before deciding.

    Attributes:
        position: Its place among the file's instances.
        context: The numbers that its forecast is made from, a line for each row.
        forecast: The forecast of the outcomes, a line for each row. Being a feature, it is the
            whole fit's: a left-out forecast beside its context would reveal the row's own error.
        point: The nearest possible outcomes to a forecast that has not seen them.
        program: The model of `point`.
        slopes: How that model moves with the outcomes, if it does so in proportion.
        count: The most scenarios to weigh at once.
        draws: The forecast scenarios.
        unit: What a wrong coordinate typically costs.
    """

    row: Row
    position: int
    context: Array
    forecast: Array
    point: Array
    program: Program
    slopes: Slopes | None
    count: int
    draws: Draws
    unit: float = 1.0

    @property
    def size(self) -> int:
        return len(self.stage.cost)

    def programs(self, outcomes: Array, builder: Builder) -> list[Program]:
        """The model of each matrix of `outcomes`."""
        if self.slopes:
            shifts = (outcomes - self.point).reshape(len(outcomes), -1)
            return self.slopes.apply(self.program, shifts)
        return [checked_build(builder, self.row, self.stage, values) for values in outcomes]

    def plan(self, draws: Draws, builder: Builder) -> Plan:
        """A good first stage for `draws`, from linear programs alone."""
        programs = self.programs(draws.outcomes, builder)
        relaxation = Relaxation(extensive_form(programs, draws.weights, self.size), self.size)
        if vertex := relaxation.solve():
            return dive(relaxation, vertex, self.stage.integer)
        for program, outcomes in zip(programs, draws.outcomes, strict=True):
            relaxed_optimum(program, self.size, supposing(self.row, outcomes))
        plan = relaxed_optimum(programs[0], self.size, self.where).values
        causes = (why_unsolved(x.relaxed().fixed(plan), self.size) for x in programs)
        cause = next(filter(None, causes), "HiGHS failed on them.")
        raise DataError(f"{self.where}: no first stage suits all the forecast outcomes: {cause}")


@dataclass(frozen=True, eq=False)
class Observed(Program):
    """The model of what really happened."""

    outcomes: Array = field(kw_only=True)


def relaxed_optimum(program: Program, size: int, where: str) -> Vertex:
    if vertex := Relaxation(program, size).solve():
        return vertex
    cause = why_unsolved(program.relaxed(), size) or "HiGHS cannot solve the model's relaxation."
    raise DataError(f"{where}: {cause}")


def checked_build(
    builder: Builder, row: Row, stage: Program, outcomes: Array, cause: str = "an outcome"
) -> Program:
    """The model of `outcomes`, which must have the first stage `stage`."""
    built = builder(row, outcomes)
    if changed := anticipation.difference(stage, first_stage(*built)):
        raise DataError(f"{row.where}: {cause} changes {changed}. {anticipation.ADVICE}")
    return built.program


def nudges(point: Array, forecaster: Forecaster) -> Array:
    """For each outcome a nearby possible value: another one, unless it never varies."""
    step = np.maximum(forecaster.errors.std(axis=0), 1e-3 * np.abs(point).max(axis=0))
    step = np.where(forecaster.whole, np.maximum(step, 1), step)
    up, down = forecaster.possible(point + step), forecaster.possible(point - step)
    return np.where(up - point >= point - down, up, down)


class SlopeFinder:
    """Finds each instance's slopes with few builds, since instances mostly share them."""

    def __init__(self, builder: Builder, sizes: Sequence[int], proportional: bool) -> None:
        #: False once some model has been seen to move out of proportion.
        self.proportional = proportional
        self._builder, self._counts = builder, Counter(sizes)
        self._last: dict[int, Slopes] = {}

    def find(self, case: Case, nudged: Array, observed: Array | None) -> Slopes | None:
        """Slopes that agree with models built for other outcomes, in which each one has moved."""
        probes = [] if observed is None else [observed]
        if observed is None or ((observed == case.point) & (nudged != case.point)).any():
            probes.append(nudged)
        models = [checked_build(self._builder, case.row, case.stage, probe) for probe in probes]

        def agree(slopes: Slopes | None) -> bool:
            return slopes is not None and all(
                slopes.explain(case.program, (probe - case.point).ravel(), model)
                for probe, model in zip(probes, models, strict=True)
            )

        size = len(case.point)
        if not self.proportional:
            return None
        if agree(self._last.get(size)):
            return self._last[size]
        # Each outcome takes a build, and these must be fewer than the scenarios would take.
        served = 1 if size in self._last else self._counts[size]
        if case.point.size > served * case.count:
            return None
        steps = (nudged - case.point).ravel()
        slopes = Slopes.measure(case.program, list(self._moved(case, nudged)), steps)
        self.proportional = agree(slopes)
        if slopes and self.proportional:
            self._last[size] = slopes
        return slopes if self.proportional else None

    def _moved(self, case: Case, nudged: Array) -> Iterator[Program]:
        for place in np.ndindex(case.point.shape):
            outcomes = case.point.copy()
            outcomes[place] = nudged[place]
            cause = f"the outcome '{case.row.outcomes[place[1]]}'"
            yield checked_build(self._builder, case.row, case.stage, outcomes, cause)
