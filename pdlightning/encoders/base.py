"""The encoder interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from torch import Tensor, nn

from pdlightning.encoders.shape import FeatureShape
from pdlightning.settings.components import Configurable

if TYPE_CHECKING:
    from torch_geometric.data import Batch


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

    def start_at_zero(self) -> None:
        """Called after `build` if the scores correct a rule. Override it unless they start at 0."""


def zeroed(layer: nn.Linear) -> nn.Linear:
    """A last layer that makes training start from θ = 0."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
