"""A catalogue's prices, with the offer marked."""

import numpy as np
from matplotlib.axes import Axes

from pdlightning import Array
from pdlightning_assortment.instance import Instance

MAX_LABELS = 40


def plot(instance: Instance, decision: Array, axes: Axes) -> None:
    catalogue = instance.catalogue
    order = (-catalogue.prices).argsort(kind="stable")
    prices, offered = catalogue.prices[order], decision[order] > 0
    for chosen, colour, label in [
        (offered, "#3182bd", "offered"),
        (~offered, "#cccccc", "held back"),
    ]:
        if chosen.any():
            axes.bar(np.flatnonzero(chosen), prices[chosen], color=colour, label=label)
    named = np.flatnonzero(offered | (len(order) <= MAX_LABELS))
    axes.set_xticks(
        named, [catalogue.names[order[place]] for place in named], rotation=45, ha="right"
    )
    title = f"Offer to {instance.name or 'one customer'}: {offered.sum()} of {len(order)} products"
    axes.set(title=title, xlabel="product", ylabel="price")
    axes.legend(frameon=False)
