"""Rivals that solve the model on a forecast, or its extensive form on some scenarios.

Each setting is the best of a short list on the validation instances, judged by linear relaxations.
Then, like our own forecasts, the rivals learn from those instances too.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pdlightning import Array, DataError, Example, OracleError, Splits, tracked
from pdlightning.contexts import Likeness
from pdlightning_milp.builder import Builder
from pdlightning_milp.cases import Case, relaxed_optimum
from pdlightning_milp.diagnosis import why_unsolved
from pdlightning_milp.forecast import Draws, Forecaster, aligned_rows, distinct, thinned
from pdlightning_milp.solving import optimum
from pdlightning_milp.stages import extensive_form

Method = Callable[[Case], Draws]
SETTINGS = {
    "knn-saa": (5, 10, 20, 50),
    "forest-saa": (2, 5, 10, 20),
    "residual-saa": (0, 100, 50, 20),
}
# The first is HiGHS's own default. With integer recourse it can take ten times as long.
GAP, INTEGER_RECOURSE_GAP = 1e-4, 1e-2
# Each setting is judged on instances whose extensive forms have about this many variables in all.
TUNING_VARIABLES = 200_000
FEWEST_JUDGED = 20


class Past:
    """The ways to draw an instance's scenarios from the instances before it."""

    def __init__(self, examples: Sequence[Example], forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        if not examples:
            return
        outcomes = [example.scenarios[0].outcomes for example in examples]
        self._outcomes, self._sizes = np.concatenate(outcomes), np.array(list(map(len, outcomes)))
        self._likeness = Likeness(
            np.array([self._summary(example.instance.context) for example in examples]),
            np.array(list(map(self._summary, outcomes))),
        )

    def method(self, name: str, setting: int = 0) -> Method:
        if name == "point-forecast":
            return lambda case: Draws(case.point[None], np.ones(1))
        if name == "residual-saa":
            return lambda case: self._forecaster.draws(case.forecast, case.count, None, setting)
        if name == "saa":
            return lambda case: self._weighted(case, np.ones(len(self._sizes)))
        weigh = (self._likeness.nearest if name == "knn-saa" else self._likeness.forest)(setting)
        return lambda case: self._weighted(case, weigh(self._summary(case.context)))

    def _weighted(self, case: Case, weights: Array) -> Draws:
        outcomes = self._outcomes[aligned_rows(self._sizes, len(case.point))]
        return distinct(*thinned(outcomes, weights, case.count))

    def _summary(self, rows: Array) -> Array:
        """All of an instance's rows if every past one has as many, or else their mean."""
        if np.ptp(self._sizes):
            return rows.mean(axis=0)
        return rows[np.arange(self._sizes[0]) % len(rows)].ravel()


def rivals(splits: Splits, builder: Builder, seconds: float) -> dict[str, Callable[[Case], Array]]:
    """Each has `seconds` for its MILP. With no answer by then, it rounds the relaxation."""
    early = Past(splits.train, Forecaster.restore(splits.memory["early"]))
    late = Past([*splits.train, *splits.val], Forecaster.restore(splits.memory["late"]))
    case = splits.first.instance
    judged = max(FEWEST_JUDGED, TUNING_VARIABLES // (case.count * len(case.program.cost)))
    validation = splits.val[:: len(splits.val) // judged + 1]

    def cost(method: Method) -> float:
        return sum(_relaxed_cost(example, method, builder) for example in validation)

    names = ["point-forecast", *["saa", "knn-saa", "forest-saa"] * bool(splits.train)]
    rules: dict[str, Callable[[Case], Array]] = {}
    for name in tracked([*names, "residual-saa"], "tuning the rivals"):
        settings = SETTINGS.get(name, (0,))
        best = settings[len(settings) // 2]
        if validation and len(settings) > 1:
            best = settings[np.argmin([cost(early.method(name, one)) for one in settings])]
        methods = early.method(name, best), late.method(name, best)
        rules[name] = partial(
            _decide, methods, len(splits.train) + len(splits.val), builder, seconds
        )
    return rules


def _relaxed_cost(example: Example, method: Method, builder: Builder) -> float:
    case = example.instance
    plan = case.plan(method(case), builder).values
    return relaxed_optimum(example.scenarios[0].fixed(plan), case.size, case.where).cost


def _decide(
    methods: tuple[Method, Method], past: int, builder: Builder, seconds: float, case: Case
) -> Array:
    draws = methods[case.position >= past](case)
    if not seconds and (rounded := _rounded(case, draws, builder)) is not None:
        return rounded
    programs = case.programs(draws.outcomes, builder)
    is_hard = len(programs) > 1 and case.program.integer[case.size :].any()
    gap = INTEGER_RECOURSE_GAP if is_hard else GAP
    together = extensive_form(programs, draws.weights, case.size)
    try:
        return optimum(together, gap, seconds or np.inf)[: case.size]
    except OracleError as error:
        causes = (why_unsolved(program, case.size) for program in programs)
        cause = next(filter(None, causes), None)
        if not cause and (rounded := _rounded(case, draws, builder)) is not None:
            return rounded
        raise DataError(f"{case.where}, with a rival's scenarios: {cause or error}") from None


def _rounded(case: Case, draws: Draws, builder: Builder) -> Array | None:
    whole = case.plan(draws, builder).whole
    return whole.values if whole else None
