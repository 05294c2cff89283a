"""The graph that encoders see: 8 features for each arc or the paper's 20, and 5 for each node."""

from typing import Any

import numpy as np

from pdlightning import Array
from pdlightning_vsp.instance import Instance
from pdlightning_vsp.prices import link_prices

DECILES = np.arange(1, 10) / 10
MARGINS = (-100, -50, -20, -10, 0, 10, 50, 200, 500)
BLOCK_LINKS = 2048
DECAY_MINUTES = 30


def encode(instance: Instance, features: str = "paper") -> dict[str, Any]:
    """The depot is the last node."""
    tasks, depot = np.arange(instance.tasks), np.full(instance.tasks, instance.tasks)
    tails = np.concatenate([depot, instance.tails, tasks])
    heads = np.concatenate([tasks, instance.heads, depot])
    of_arcs = lean_features if features == "lean" else arc_features
    arcs = np.stack([tails, heads])
    return {"x": node_features(instance), "edge_index": arcs, "edge_attr": of_arcs(instance)}


def lean_features(instance: Instance) -> Array:
    """Travel time, vehicle cost, and three measures of how tight a link is.

    They are its two prices and a decay in its slack, each also times the hours left in the day.
    """
    features = np.zeros((instance.dimension, 8), np.float32)
    features[:, 0] = instance.travel
    features[: instance.tasks, 1] = instance.vehicle_cost
    of_links = features[instance.tasks : -instance.tasks, 2:]
    hours_left = ((instance.start.max() - instance.start) / 60).astype(np.float32)[instance.heads]
    decay = np.exp(instance.slack.astype(np.float32).clip(0, 50 * DECAY_MINUTES) / -DECAY_MINUTES)
    for column, tightness in enumerate((*link_prices(instance), decay)):
        of_links[:, column], of_links[:, column + 3] = tightness, tightness * hours_left
    return features


def arc_features(instance: Instance) -> Array:
    """The paper's: travel time, vehicle cost, and the deciles and distribution of a link's margin.

    The margin is v's real start, less u's real end and the travel between. Depot arcs have none.
    """
    features = np.zeros((instance.dimension, 2 + len(DECILES) + len(MARGINS)), np.float32)
    features[:, 0] = instance.travel
    features[: instance.tasks, 1] = instance.vehicle_cost
    of_links = features[instance.tasks : -instance.tasks, 2:]
    late_start, intrinsic = (
        np.ascontiguousarray(draws.T, dtype=np.float32)
        for draws in (instance.forecast.late_start, instance.forecast.intrinsic)
    )
    for start in range(0, len(of_links), BLOCK_LINKS):
        block = slice(start, start + BLOCK_LINKS)
        margins = late_start[instance.heads[block]] - intrinsic[instance.tails[block]]
        margins += instance.slack[block, None].astype(np.float32)
        margins.sort(axis=1)
        of_links[block] = np.hstack([_deciles(margins), _shares_up_to_each_margin(margins)])
    return features


def node_features(instance: Instance) -> Array:
    """Whether it is the depot; the start, the duration, and the mean and last decile of delay."""
    delays = instance.forecast.intrinsic
    columns = [instance.start, instance.end - instance.start, delays.mean(axis=0)]
    features = np.zeros((instance.tasks + 1, 5), np.float32)
    features[:-1, 1:] = np.column_stack([*columns, _deciles(np.sort(delays.T))[:, -1]])
    features[-1, 0] = 1
    return features


def _deciles(ordered: Array) -> Array:
    positions = DECILES * (ordered.shape[1] - 1)
    below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    return ordered[:, below] + (positions - below) * (ordered[:, above] - ordered[:, below])


def _shares_up_to_each_margin(ordered: Array) -> Array:
    counts = [(ordered <= margin).sum(axis=1, dtype=np.int32) for margin in MARGINS]
    return np.transpose(counts) / ordered.shape[1]
