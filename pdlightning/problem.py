"""What pdlightning needs to know about a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from pdlightning.components import Configurable, build, describe
from pdlightning.errors import ConfigError, DataError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from torch_geometric.data import Batch, Data

    from pdlightning.source import Source

Array = NDArray[Any]
HINDSIGHT = "anticipative"


@dataclass
class Example:
    """A context x with the scenarios ξ that followed it, equally likely unless stated."""

    instance: Any
    scenarios: Sequence[Any]
    probabilities: Array | None = None
    name: str = ""

    def __post_init__(self) -> None:
        if not len(self.scenarios):
            raise DataError(f"The example '{self.name}' has no scenario.")
        weights = self.weights
        if len(weights) != len(self.scenarios) or weights.min() < 0 or not _sums_to_one(weights):
            raise DataError(
                f"The example '{self.name}' needs one probability for each scenario, "
                "none negative, that sum to 1."
            )

    @property
    def weights(self) -> Array:
        """The probability of each scenario."""
        if self.probabilities is None:
            return np.full(len(self.scenarios), 1 / len(self.scenarios))
        return np.asarray(self.probabilities, dtype=float)


def _sums_to_one(weights: Array) -> bool:
    return bool(abs(weights.sum() - 1) < 1e-6)


@dataclass
class Splits:
    """The examples of a data set.

    `memory` is what reading new files will need from it, such as statistics of the history. It is
    saved in checkpoints, so it holds only dicts, lists, text and numbers, and comes back as
    `Source.memory`. Keep what came from an extra table under that table's name.
    """

    train: Sequence[Example]
    val: Sequence[Example] = ()
    test: Sequence[Example] = ()
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def first(self) -> Example:
        """An example that shows the kind of data. A file scored whole has no training ones."""
        return (self.train or self.val or self.test)[0]


class Problem(Configurable, ABC):
    """A family of instances, their feasible decisions y and the cost c(x, y, ξ), to be minimised.

    Implement `cost`, `is_feasible`, `encode`, and `generate` or `read`. The rest is optional.
    Constructor arguments are the options of the config's `problem` section.
    """

    #: The default oracle: a registered name, an `Oracle`, or a one-row function.
    oracle: ClassVar[Any] = None
    #: Whether y has one coordinate for each edge of the encoded graph, or for each node.
    decides: ClassVar[Literal["edges", "nodes"]] = "nodes"
    #: With "revenue", tables and plots show the negated cost.
    objective: ClassVar[Literal["cost", "revenue"]] = "cost"
    #: The names that `data.tables` accepts.
    extra_tables: ClassVar[tuple[str, ...]] = ()
    #: The options that only `generate` uses. As flags, they are refused beside a data file.
    generator_options: ClassVar[tuple[str, ...]] = ()
    #: The options that `predict` on a file may change. The weights have learned the others.
    predict_options: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def cost(self, instance: Any, decision: Array, scenario: Any) -> float:
        """c(x, y, ξ) for a feasible y."""

    @abstractmethod
    def is_feasible(self, instance: Any, decision: Array) -> bool:
        """Whether y belongs to Y(x)."""

    @abstractmethod
    def encode(self, instance: Any) -> Data:
        """What is known at decision time: `x`, `edge_index`, `edge_attr`, and `context` (1 × k)."""

    # Data

    def generate(self, rng: np.random.Generator) -> Example:
        """Draw one example."""
        raise self._lacks("generate data. Give it a file with --data.path")

    def generate_test(self, rng: np.random.Generator) -> Example:
        """Draw one test example. Override it to test on another distribution."""
        return self.generate(rng)

    def read(self, source: Source) -> Splits:
        """Read past instances with their scenarios."""
        raise self._lacks("read files. Leave data.path out")

    def read_instances(self, source: Source) -> list[Any]:
        """Read instances that await a decision."""
        raise self._lacks("read new instances from a file")

    def tabulate(self, instances: Sequence[Any], decisions: Sequence[Array]) -> DataFrame:
        """The table that `predict` writes. By default, the non-zero coordinates of each y."""
        from pandas import DataFrame

        rows = [
            (index, coordinate, decision[coordinate])
            for index, decision in enumerate(decisions)
            for coordinate in np.flatnonzero(decision)
        ]
        return DataFrame(rows, columns=["instance", "coordinate", "value"])

    def plot(self, instance: Any, decision: Array, axes: Axes) -> None:
        """Draw a decision, for `predict --plot`."""
        raise self._lacks("draw a decision")

    # Comparisons

    def baselines(self, splits: Splits) -> dict[str, Callable[[Any], Array]]:
        """Rival policies by name: each maps an instance to a decision."""
        return {}

    def bounds(self, splits: Splits) -> dict[str, Callable[[Example], float]]:
        """Costs that no policy could count on, such as those that see the evaluated scenarios.

        The first is the reference of every gap. With none, that is the hindsight optimum.
        """
        return {}

    def solve_saa(self, example: Example) -> Array:
        """One decision for all of an example's scenarios, for `model.targets: saa`."""
        raise self._lacks("solve its sample average approximation, which model.targets=saa needs")

    # Negentropy

    def enumerate_decisions(self, instance: Any) -> Array | None:
        """Every feasible decision, one a row, or None if they are too many."""
        return None

    def propose(self, instance: Any, decisions: Array, rng: np.random.Generator) -> Array:
        """A feasible neighbour of each row, as a new array.

        Going from y to y' must be as likely as going back. A row may stay as it is.
        """
        raise self._lacks(
            "list its decisions or offer local moves, and negentropy needs one of the two. "
            "Implement enumerate_decisions or propose, or use the perturbation regularizer"
        )

    # Batched forms, to override for speed

    def costs(self, instance: Any, decisions: Array, scenario: Any) -> Array:
        return np.array([self.cost(instance, decision, scenario) for decision in decisions])

    def are_feasible(self, instance: Any, decisions: Array) -> Array:
        return np.array([self.is_feasible(instance, decision) for decision in decisions])

    def encode_batch(self, instances: Sequence[Any]) -> Batch:
        from torch_geometric.data import Batch

        return Batch.from_data_list([self.encode(instance) for instance in instances])

    def expected_cost(self, example: Example, decision: Array) -> float:
        """The mean cost of one decision over an example's scenarios."""
        costs = [self.cost(example.instance, decision, scenario) for scenario in example.scenarios]
        return float(example.weights @ costs)

    def _lacks(self, ability: str) -> ConfigError:
        return ConfigError(f"The problem '{describe('problem', self)['name']}' cannot {ability}.")


def build_problem(spec: Any) -> Problem:
    problem = build("problem", spec)
    require(isinstance(problem, Problem), f"{problem!r} is not a pdlightning.Problem instance.")
    return problem
