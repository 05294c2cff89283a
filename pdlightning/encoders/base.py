"""The encoder interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import torch
from torch import Tensor, nn

from pdlightning.errors import require
from pdlightning.settings.components import Configurable

if TYPE_CHECKING:
    from torch_geometric.data import Batch


@dataclass(frozen=True)
class FeatureShape:
    """How many features a batch holds under each key, and which rows get a score."""

    decides: str
    x: int = 0
    edge_attr: int = 0
    context: int = 0

    KEYS: ClassVar[tuple[str, ...]] = ("x", "edge_attr", "context")

    @classmethod
    def of(cls, batch: Batch, decides: str) -> Self:
        for key in cls.KEYS:
            require(
                key not in batch or (isinstance(batch[key], Tensor) and batch[key].ndim == 2),
                f"Problem.encode must give '{key}' as a torch tensor with two dimensions.",
            )
        shape = cls(decides, **{key: batch[key].shape[1] for key in cls.KEYS if key in batch})
        require(
            shape.coordinate > shape.context,
            f"A problem that decides {decides} must encode features for them, "
            f"as '{'edge_attr' if decides == 'edges' else 'x'}'.",
        )
        return shape

    @property
    def coordinate(self) -> int:
        """The width of `coordinate_features`."""
        return (self.edge_attr if self.decides == "edges" else self.x) + self.context

    def owners(self, batch: Batch) -> Tensor:
        """For each coordinate, the index of its instance in the batch."""
        return batch.batch[batch.edge_index[0]] if self.decides == "edges" else batch.batch

    def own_features(self, batch: Batch) -> Tensor:
        return batch.edge_attr if self.decides == "edges" else batch.x

    def coordinate_features(self, batch: Batch) -> Tensor:
        """One row for each coordinate: its own features, then its instance's context."""
        if not self.context:
            return self.own_features(batch)
        return torch.cat([self.own_features(batch), batch.context[self.owners(batch)]], dim=1)


class Encoder(Configurable, nn.Module, ABC):
    """Maps a batch with standardised features to one score a coordinate, in units of ε."""

    #: Adam's rate under `learning_rate: auto`.
    learning_rate: ClassVar[float] = 0.003
    #: False if `forward` reads only the features, `edge_index` and `batch`. That starts sooner.
    needs_pyg: ClassVar[bool] = True
    #: Set before `build` is called.
    shape: FeatureShape

    @abstractmethod
    def build(self) -> None:
        """Create the layers, now that `self.shape` is known."""

    @abstractmethod
    def forward(self, batch: Batch) -> Tensor:
        """The scores of all the batch's coordinates, in one dimension."""


def zeroed(layer: nn.Linear) -> nn.Linear:
    """A last layer that makes training start from θ = 0."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
