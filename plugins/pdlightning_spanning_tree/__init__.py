"""The two-stage spanning tree: buy a forest now, and complete it once later costs are known."""

from pdlightning_spanning_tree.instance import Instance
from pdlightning_spanning_tree.problem import SpanningTree

__all__ = ["Instance", "SpanningTree"]
