"""The paper's generalised linear model."""

from torch import Tensor, nn
from torch_geometric.data import Batch

from pdlightning.encoders.base import Encoder, zeroed


class LinearEncoder(Encoder):
    """θ = w·φ + b for each coordinate's features φ."""

    learning_rate = 0.2

    def __init__(self) -> None:
        super().__init__()

    def build(self) -> None:
        self.head = zeroed(nn.Linear(self.shape.coordinate, 1))

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.shape.coordinate_features(batch)).squeeze(1)
