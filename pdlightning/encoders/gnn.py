"""A message-passing network over node and edge features."""

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.utils import scatter

from pdlightning.encoders.base import Encoder, zeroed
from pdlightning.errors import require


class GNNEncoder(Encoder):
    """Nodes and edges update each other in turn. Scores also get a linear term in the features.

    Args:
        hidden: The width of node and edge states.
        layers: Rounds of message passing.
        directed: Whether to tell an edge's two ends apart. If not, list each edge once.
    """

    learning_rate = 0.01

    def __init__(self, hidden: int = 16, layers: int = 2, directed: bool = True) -> None:
        super().__init__()
        require(hidden >= 1 and layers >= 1, "hidden and layers must be at least 1.")
        self.hidden, self.layers, self.directed = hidden, layers, directed

    def build(self) -> None:
        shape = self.shape
        self.embed_nodes = nn.Linear(1 + shape.x + shape.context, self.hidden)
        self.embed_edges = nn.Linear(1 + shape.edge_attr, self.hidden)
        self.rounds = nn.ModuleList(
            # A last edge update that no score reads would be a dead parameter.
            _Round(self.hidden, self.directed, shape.decides == "edges" or index < self.layers - 1)
            for index in range(self.layers)
        )
        self.head = zeroed(nn.Linear(self.hidden, 1))
        self.shortcut = zeroed(nn.Linear(shape.coordinate, 1, bias=False))

    def forward(self, batch: Batch) -> Tensor:
        require("edge_index" in batch, "The GNN needs edges, and this problem encodes none.")
        shape, features = self.shape, self.shape.coordinate_features(batch)
        nodes = [features.new_ones(batch.num_nodes, 1)]
        nodes += [batch.x] if shape.x else []
        nodes += [batch.context[batch.batch]] if shape.context else []
        edges = [features.new_ones(batch.num_edges, 1)]
        edges += [batch.edge_attr] if shape.edge_attr else []
        node_states = self.embed_nodes(torch.cat(nodes, dim=1))
        edge_states = self.embed_edges(torch.cat(edges, dim=1))
        for update in self.rounds:
            node_states, edge_states = update(node_states, edge_states, batch.edge_index)
        states = edge_states if shape.decides == "edges" else node_states
        return (self.head(states) + self.shortcut(features)).squeeze(1)


class _Round(nn.Module):
    def __init__(self, hidden: int, directed: bool, updates_edges: bool) -> None:
        super().__init__()
        self.directed = directed
        self.message = nn.Linear(hidden, hidden)
        self.node_update = nn.Linear((5 if directed else 3) * hidden, hidden)
        self.ends = nn.Linear(hidden, (2 if directed else 1) * hidden) if updates_edges else None
        self.edge_update = nn.Linear(hidden, hidden) if updates_edges else None

    def forward(self, nodes: Tensor, edges: Tensor, edge_index: Tensor) -> tuple[Tensor, Tensor]:
        messages = self.message(edges).relu()
        inboxes = [(messages, end) for end in edge_index]
        if not self.directed:
            inboxes = [(messages.repeat(2, 1), edge_index.flatten())]
        # Means and maxima do not grow with the degree, so a policy carries to larger graphs.
        pooled = [
            scatter(received, end, dim=0, dim_size=len(nodes), reduce=reduce)
            for received, end in inboxes
            for reduce in ("mean", "max")
        ]
        nodes = nodes + self.node_update(torch.cat([nodes, *pooled], dim=1)).relu()
        if self.ends is not None and self.edge_update is not None:
            ends = self.ends(nodes)
            as_tail, as_head = ends.chunk(2, dim=1) if self.directed else (ends, ends)
            around = as_tail.index_select(0, edge_index[0]) + as_head.index_select(0, edge_index[1])
            edges = edges + (self.edge_update(edges) + around).relu()
        return nodes, edges
