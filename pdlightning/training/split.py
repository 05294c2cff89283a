"""One split's examples with their encoded features."""

from collections.abc import Sequence
from functools import cached_property

from torch_geometric.data import Batch, Data

from pdlightning.encoders.base import FeatureShape
from pdlightning.encoders.scorer import Scorer
from pdlightning.errors import DataError
from pdlightning.problem import Array, Example, Problem
from pdlightning.training.distributed import share

SCORING_BATCH = 32


class Split:
    def __init__(self, name: str, examples: Sequence[Example], problem: Problem) -> None:
        self.name = name
        self.examples = examples
        self.problem = problem

    def __len__(self) -> int:
        return len(self.examples)

    @property
    def mine(self) -> Sequence[int]:
        """The indices of the examples that this rank works on."""
        return share(range(len(self)))

    @cached_property
    def graphs(self) -> list[Data]:
        graphs = [self.problem.encode(example.instance) for example in self.examples]
        for index, graph in enumerate(graphs):
            FeatureShape.of(graph, self.problem.decides)
            if not all(graph[key].isfinite().all() for key in FeatureShape.KEYS if key in graph):
                raise DataError(f"The features of {self.where(index)} hold NaN or infinity.")
        return graphs

    @cached_property
    def shape(self) -> FeatureShape:
        return FeatureShape.of(self.graphs[0], self.problem.decides)

    def dimension(self, index: int) -> int:
        return len(self.shape.own_features(self.graphs[index]))

    def collate(self, indices: Sequence[int]) -> Batch:
        return Batch.from_data_list([self.graphs[index] for index in indices])

    def scores(self, scorer: Scorer, scale: float = 1.0) -> list[Array]:
        """θ for each example."""
        return [row for batch in self._batches for row in scorer.rows(batch, scale)]

    def where(self, index: int, scenario: int | None = None) -> str:
        """An example's place, for error messages."""
        name = self.examples[index].name
        place = f"{self.name} instance {index}" + (f" ('{name}')" if name else "")
        return place if scenario is None else f"{place}, scenario {scenario}"

    @cached_property
    def _batches(self) -> list[Batch]:
        every = range(len(self))
        return [self.collate(every[i : i + SCORING_BATCH]) for i in every[::SCORING_BATCH]]
