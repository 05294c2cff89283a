"""Features without torch_geometric, whose import takes longer than all else in a prediction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from pdlightning.errors import require
from pdlightning.settings.components import speaks_for

if TYPE_CHECKING:
    from torch_geometric.data import Batch, Data

    from pdlightning.problem import Problem

KEYS = ("x", "edge_index", "edge_attr", "context", "num_nodes")


class Graph:
    """The tensors of one instance or of a batch, under PyG's names."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    @classmethod
    def of(cls, arrays: dict[str, Any]) -> Graph:
        require(arrays.keys() <= {*KEYS}, f"encode_arrays may give only {', '.join(KEYS)}.")
        return cls(**{key: _as_tensor(value) for key, value in arrays.items()})

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __setitem__(self, key: str, value: Any) -> None:
        vars(self)[key] = value

    def __contains__(self, key: str) -> bool:
        return key in vars(self)

    def items(self) -> Iterator[tuple[str, Any]]:
        return ((key, value) for key, value in vars(self).items() if key[0] != "_")

    def count_nodes(self) -> int:
        if "num_nodes" in self or "x" in self:
            return int(self["num_nodes"]) if "num_nodes" in self else self["x"].shape[0]
        require("edge_index" in self, "encode_arrays must give x, or edge_index with edge_attr.")
        return int(self["edge_index"].max()) + 1 if self["edge_index"].numel() else 0

    def to_data(self) -> Data:
        from torch_geometric.data import Data

        return Data(**dict(self.items()))

    def to_batch(self) -> Batch:
        """For a graph from `collate`."""
        from torch_geometric.data import Batch

        if "_pyg" not in self:
            self["_pyg"] = Batch.from_data_list([part.to_data() for part in self["_parts"]])
        return self["_pyg"]


def encode(problem: Problem, instance: Any) -> Any:
    """A `Graph`, or the problem's own PyG `Data`."""
    if speaks_for(type(problem), "encode_arrays", "encode"):
        return Graph.of(problem.encode_arrays(instance))
    return problem.encode(instance)


def encode_batch(problem: Problem, instances: Sequence[Any]) -> Any:
    if speaks_for(type(problem), "encode_arrays", "encode", "encode_batch"):
        return collate([Graph.of(problem.encode_arrays(instance)) for instance in instances])
    return problem.encode_batch(instances)


def collate(graphs: Sequence[Any]) -> Any:
    """What PyG's `Batch.from_data_list` gives, and of the same kind as `graphs`."""
    if not isinstance(graphs[0], Graph):
        from torch_geometric.data import Batch

        return Batch.from_data_list(graphs)
    nodes = [graph.count_nodes() for graph in graphs]
    starts, owners = np.cumsum([0, *nodes]), np.arange(len(graphs)).repeat(nodes)
    batch = Graph(batch=_as_tensor(owners), num_graphs=len(graphs), _parts=graphs)
    for key in ("x", "edge_attr", "context"):
        if key in graphs[0]:
            batch[key] = torch.cat([graph[key] for graph in graphs])
    if "edge_index" in graphs[0]:
        shifted = zip(graphs, starts.tolist(), strict=False)
        batch["edge_index"] = torch.cat([it["edge_index"] + start for it, start in shifted], dim=1)
    return batch


def _as_tensor(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return torch.from_numpy(np.require(value, requirements="CW"))
