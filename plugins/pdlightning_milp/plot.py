"""A picture of a first stage: bars, or a grid where the variables have two indices."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pdlightning import Array
from pdlightning_milp.stages import Instance

MOST_BARS = 40
# The last index, however the library writes it: on[coal,3], on_coal_3 or on(coal)(3).
_LAST_INDEX = re.compile(r"(.*\w)\W*[,_(\[ ]\W*(\w+)\W*")


def plot(instance: Instance, decision: Array, axes: Axes) -> None:
    names = instance.stage.columns
    axes.set_title(f"First stage of instance {instance.name}")
    cells = [match.groups() for name in names if (match := _LAST_INDEX.fullmatch(name))]
    rows, columns = (list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1))
    is_grid = len(set(cells)) == len(names) == len(rows) * len(columns)
    if is_grid and len(names) > 20 and 1 < len(rows) <= MOST_BARS and len(columns) > 1:
        grid = np.zeros((len(rows), len(columns)))
        for (row, column), value in zip(cells, decision, strict=True):
            grid[rows.index(row), columns.index(column)] = value
        _draw_grid(grid, rows, columns, all(instance.stage.integer), axes)
    else:
        _draw_bars(names, decision, axes)


def _draw_grid(grid: Array, rows: list[str], columns: list[str], whole: bool, axes: Axes) -> None:
    image = axes.imshow(grid, cmap="Blues", aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="value", ticks=MaxNLocator(integer=whole))
    step = -(-len(columns) // MOST_BARS)
    axes.set_xticks(range(0, len(columns), step), columns[::step])
    axes.set_yticks(
        range(len(rows)), [row + ",·]" * (row.count("[") > row.count("]")) for row in rows]
    )


def _draw_bars(names: tuple[str, ...], decision: Array, axes: Axes) -> None:
    shown = np.sort(np.argsort(-np.abs(decision), kind="stable")[:MOST_BARS])
    bars = axes.bar(range(len(shown)), decision[shown])
    axes.bar_label(bars, fmt="%.4g" if len(shown) <= 20 else "%.2g", fontsize="small")
    labels = [names[index] for index in shown]
    axes.set_xticks(range(len(shown)), labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_ylabel("value")
    axes.margins(y=0.1)
    if len(shown) < len(names):
        axes.set_xlabel(f"the {len(shown)} largest of {len(names)} variables")
