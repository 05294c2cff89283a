"""A graph with its first-stage forest."""

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pdlightning import Array
from pdlightning_spanning_tree.instance import Instance

MAX_LABELS = 80


def plot(instance: Instance, decision: Array, axes: Axes) -> None:
    positions = _layout(instance) if instance.positions is None else instance.positions
    segments, bought = positions[instance.ends.T], decision > 0
    for chosen, colour, width, label in [
        (~bought, "#cccccc", 0.8, "left for the second stage"),
        (bought, "#3182bd", 2.5, "bought now"),
    ]:
        lines = LineCollection(list(segments[chosen]), color=colour, linewidth=width, label=label)
        axes.add_collection(lines)
    axes.scatter(positions[:, 0], positions[:, 1], s=6, color="#333333", zorder=3)
    if instance.labels and instance.nodes <= MAX_LABELS:
        for label, position in zip(instance.labels, positions, strict=True):
            axes.annotate(label, position, xytext=(4, 4), textcoords="offset points", size=8)
    summary = f"{bought.sum()} of the tree's {instance.nodes - 1} edges bought now"
    axes.set(title=f"{instance.name}: {summary}".lstrip(": "), aspect="equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)


def _layout(instance: Instance) -> Array:
    graph = nx.Graph(instance.ends.T.tolist())
    places = (nx.kamada_kawai_layout if instance.nodes <= 500 else nx.spectral_layout)(graph)
    return np.array([places[node] for node in range(instance.nodes)])
