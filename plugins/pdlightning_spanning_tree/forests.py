"""Kruskal's algorithm, and the cost and feasibility of rows of decisions."""

import numpy as np
from numba import njit

from pdlightning import Array
from pdlightning_spanning_tree.instance import Instance


def minimum_trees(instance: Instance, weights: Array, *, stable: bool = False) -> Array:
    """A minimum spanning tree for each row of `weights`. With `stable`, ties go to early edges."""
    # NumPy's vectorised sort is several times faster than numba's.
    orders = weights.argsort(axis=1, kind="stable" if stable else None)
    return _kruskal(instance.nodes, instance.ends, orders)


def two_stage_costs(instance: Instance, decisions: Array, later: Array) -> Array:
    """c·y, plus the cheapest completion of y at second-stage costs `later`."""
    return _complete(
        instance.nodes, instance.ends, instance.cost, later, later.argsort(), decisions
    )


@njit(cache=True, nogil=True)
def are_forests(nodes: int, ends: Array, rows: Array) -> Array:
    valid = np.ones(len(rows), np.bool_)
    for row in range(len(rows)):
        parent = np.arange(nodes)
        for edge in range(rows.shape[1]):
            if rows[row, edge] != 0:
                valid[row] &= rows[row, edge] == 1 and _join(parent, ends[0, edge], ends[1, edge])
    return valid


@njit(cache=True, nogil=True)
def _kruskal(nodes: int, ends: Array, orders: Array) -> Array:
    trees = np.zeros(orders.shape, np.bool_)
    for row in range(len(orders)):
        parent, missing = np.arange(nodes), nodes - 1
        for edge in orders[row]:
            trees[row, edge] = _join(parent, ends[0, edge], ends[1, edge])
            missing -= trees[row, edge]
            if not missing:
                break
    return trees


@njit(cache=True, nogil=True)
def _complete(
    nodes: int, ends: Array, now: Array, later: Array, order: Array, rows: Array
) -> Array:
    totals = np.zeros(len(rows))
    for row in range(len(rows)):
        parent = np.arange(nodes)
        for edge in range(len(now)):
            if rows[row, edge] != 0:
                _join(parent, ends[0, edge], ends[1, edge])
                totals[row] += now[edge]
        for edge in order:
            totals[row] += later[edge] * _join(parent, ends[0, edge], ends[1, edge])
    return totals


@njit(cache=True, nogil=True, inline="always")
def _join(parent: Array, u: int, v: int) -> bool:
    """Merge the components of u and v, and say if they were two. Rem's algorithm, with splicing."""
    while parent[u] != parent[v]:
        if parent[u] > parent[v]:
            u, v = v, u
        above = parent[u]
        parent[u] = parent[v]
        if above == u:
            return True
        u = above
    return False
