"""The oracle of every two-stage model."""

from collections.abc import Iterable

from highspy import Highs

from pdlightning import HighsOracle
from pdlightning_milp.program import Program
from pdlightning_milp.stages import Instance


class ModelOracle(HighsOracle):
    """Solves a scenario's whole model, or with none the first stage alone."""

    def build(self, model: Highs, instance: Instance, scenario: Program | None) -> Iterable[int]:
        (instance.stage if scenario is None else scenario).load(model)
        return range(len(instance.stage.cost))
