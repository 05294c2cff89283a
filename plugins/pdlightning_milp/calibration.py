"""The units of a model's variables, measured by what point forecasts got wrong in training."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdlightning_milp.builder import supposing
from pdlightning_milp.cases import Case, relaxed_optimum
from pdlightning_milp.patterns import family
from pdlightning_milp.program import Program
from pdlightning_milp.stages import quantity_scales

MEASURED_INSTANCES = 100
MOST_LABELS = 128


@dataclass
class Calibration:
    """It is plain data.

    Attributes:
        spreads: By name, and by family of names, how far hindsight moves a variable.
        unit: The cost of a point forecast over hindsight, for each such move.
        labels: The names that get a weight of their own, or their families if they are many.
    """

    spreads: dict[str, float]
    unit: float
    labels: list[str]

    @classmethod
    def measure(cls, cases: Sequence[Case], observed: Sequence[Program]) -> Self:
        squares, regret, departures = defaultdict(list), 0.0, []
        step = -(-len(cases) // MEASURED_INSTANCES)
        for case, actual in zip(cases[::step], observed[::step], strict=True):
            plan = relaxed_optimum(case.program, case.size, supposing(case.row, case.point)).values
            best = relaxed_optimum(actual, case.size, case.where)
            regret += relaxed_optimum(actual.fixed(plan), case.size, case.where).cost - best.cost
            departures.append((case, best.values - plan))
            for name, departure in zip(case.stage.columns, best.values - plan, strict=True):
                squares[name].append(departure**2)
                squares[f"{family(name)}*"].append(departure**2)
        spreads = {name: float(np.sqrt(np.mean(values))) for name, values in squares.items()}
        self = cls(spreads, 1.0, _labels(cases))
        moves = 0.0
        for case, departure in departures:
            scales = self.apply(case).scales
            moves += np.abs(departure / np.where(scales > 0, scales, 1)).sum()
        costs = np.abs(cases[0].program.cost)
        usual = np.median(costs[costs > 0]) if costs.any() else 1.0
        self.unit = float(regret / moves if moves > 0 and regret > 1e-6 * usual else usual)
        return self

    def apply(self, case: Case) -> Case:
        names, index = case.stage.columns, {label: i for i, label in enumerate(self.labels)}
        spreads = [self.spreads.get(x, self.spreads.get(f"{family(x)}*", 0.0)) for x in names]
        return replace(
            case,
            scales=quantity_scales(case.stage, np.array([spreads])),
            unit=self.unit,
            labels=np.array([index.get(x, index.get(f"{family(x)}*", -1)) for x in names]),
            label_count=len(self.labels),
        )


def _labels(cases: Sequence[Case]) -> list[str]:
    names = Counter(name for case in cases for name in case.stage.columns)
    if len(names) > MOST_LABELS:
        names = Counter(f"{family(name)}*" for name in names.elements())
    return [name for name, _ in names.most_common(MOST_LABELS)]
