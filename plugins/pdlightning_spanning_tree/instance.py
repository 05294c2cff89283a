"""Instances. A scenario is an array with each edge's second-stage cost d."""

from dataclasses import dataclass
from typing import Any

from pdlightning import Array

MAX_EDGES = 200_000


@dataclass
class Instance:
    """A connected graph, and what is known about it when the first stage is bought.

    Attributes:
        ends: Two rows of node numbers, with a column for each edge.
        cost: The first-stage costs c.
        forecast: Second-stage costs that the features summarise, with a row for each draw.
        probabilities: The probability of each row of `forecast`.
        positions: Where to draw each node, if known.
        rows: The user's table, if any.
    """

    nodes: int
    ends: Array
    cost: Array
    forecast: Array
    probabilities: Array
    positions: Array | None = None
    rows: Any = None
    labels: Any = None
    name: str = ""
