"""The exact oracle."""

import numpy as np

from pdlightning import Array, Oracle
from pdlightning_spanning_tree.forests import minimum_trees
from pdlightning_spanning_tree.instance import Instance


class KruskalOracle(Oracle):
    """`spanning-tree-kruskal`. An edge that costs the same in both stages waits for the second."""

    problem = "spanning-tree"
    releases_gil = True

    def maximize(self, instance: Instance, theta: Array) -> Array:
        return (minimum_trees(instance, -theta) & (theta > 0)).astype(float)

    def solve(self, instance: Instance, scenario: Array, theta: Array) -> Array:
        now = instance.cost - theta
        return (minimum_trees(instance, np.minimum(now, scenario)) & (now < scenario)).astype(float)
