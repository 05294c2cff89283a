"""A multilayer perceptron, applied to each coordinate alone."""

from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.nn import MLP

from pdlightning.encoders.base import Encoder, zeroed
from pdlightning.errors import require


class MLPEncoder(Encoder):
    """ReLU layers over a coordinate's features and its instance's context.

    Args:
        hidden: The width of each hidden layer.
        layers: The number of hidden layers.
    """

    learning_rate = 0.01

    def __init__(self, hidden: int = 32, layers: int = 2) -> None:
        super().__init__()
        require(hidden >= 1 and layers >= 1, "hidden and layers must be at least 1.")
        self.widths = [hidden] * layers

    def build(self) -> None:
        self.body = MLP([self.shape.coordinate, *self.widths], norm=None, plain_last=False)
        self.head = zeroed(nn.Linear(self.widths[-1], 1))

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.body(self.shape.coordinate_features(batch))).squeeze(1)
