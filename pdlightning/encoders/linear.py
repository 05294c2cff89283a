"""The paper's generalised linear model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from torch import Tensor, nn

from pdlightning.encoders.base import Encoder, zeroed

if TYPE_CHECKING:
    from torch_geometric.data import Batch


class LinearEncoder(Encoder):
    """θ = w·φ + b for each coordinate's features φ."""

    learning_rate = 0.2
    needs_pyg = False

    def __init__(self) -> None:
        super().__init__()

    def build(self) -> None:
        self.head = zeroed(nn.Linear(self.shape.coordinate, 1))

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.shape.coordinate_features(batch)).squeeze(1)
