"""The exact oracle."""

from pdlightning import Array, Oracle
from pdlightning_spanning_tree.forests import first_stages, heaviest_forests
from pdlightning_spanning_tree.instance import Instance


class KruskalOracle(Oracle):
    """`spanning-tree-kruskal`. An edge that costs the same in both stages waits for the second."""

    problem = "spanning-tree"
    releases_gil = True

    def maximize(self, instance: Instance, theta: Array) -> Array:
        if theta.shape[1] != len(instance.cost):
            raise ValueError(f"θ has {theta.shape[1]} columns for {len(instance.cost)} edges.")
        return heaviest_forests(instance.nodes, instance.ends, theta)

    def solve(self, instance: Instance, scenario: Array, theta: Array) -> Array:
        return first_stages(instance.nodes, instance.ends, instance.cost, scenario, theta)
