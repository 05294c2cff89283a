"""A Gantt chart of a schedule."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pdlightning import Array
from pdlightning_vsp.instance import Instance

MAX_LABELS = 150


def plot(instance: Instance, decision: Array, axes: Axes) -> None:
    vehicles = instance.vehicles(decision)
    start, end = instance.start / 60, instance.end / 60
    delay = np.quantile(instance.forecast.intrinsic, 0.9, axis=0) / 60
    axes.barh(vehicles, end - start, 0.6, start, color="#9ecae1", edgecolor="#3182bd", label="trip")
    axes.barh(vehicles, delay, 0.15, end, color="#e6550d", label="its own delay, one day in ten")
    if instance.tasks <= MAX_LABELS:
        labels = instance.labels or range(instance.tasks)
        for label, middle, vehicle in zip(labels, (start + end) / 2, vehicles, strict=True):
            axes.text(middle, vehicle, str(label), ha="center", va="center", size=7, rotation=90)
    summary = f"{instance.tasks} trips on {vehicles.max()} vehicles"
    axes.set(xlabel="hour", ylabel="vehicle", title=f"{instance.name}: {summary}".lstrip(": "))
    axes.set(
        xlim=(start.min() - 0.25, (end + delay).max() + 0.25), ylim=(vehicles.max() + 0.5, 0.5)
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)
