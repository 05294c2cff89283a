"""What past customers say about a new one: their utilities, moved by a regression on the context.

The regression shrinks to nothing where the context says nothing, which leaves the plain SAA.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from pdlightning import Array, Example
from pdlightning.contexts import Ridge
from pdlightning_assortment.instance import Catalogue

Summary = dict[str, Any]
MAX_CUSTOMERS = 10_000
MAX_UTILITIES = 2_000_000
#: With at most this many features, the regression also has their products in pairs.
MAX_PAIRED_FEATURES = 20


def summarise(examples: Sequence[Example]) -> Summary:
    """Nothing, unless most of the customers saw the same products."""
    seen = [tuple(example.instance.catalogue.names) for example in examples]
    ((names, count),) = Counter(seen).most_common(1)
    if 2 * count < len(examples):
        return {}
    rows = [
        (customer, example.instance, scenario, weight)
        for customer, example in enumerate(examples)
        if seen[customer] == names
        for scenario, weight in zip(example.scenarios, example.weights, strict=True)
        if weight > 0
    ]
    rng, most = np.random.default_rng(0), min(MAX_CUSTOMERS, MAX_UTILITIES // len(names))
    kept = [rows[row] for row in np.sort(rng.permutation(len(rows))[:most])]
    customers, instances, scenarios, weights = zip(*kept, strict=True)
    contexts, utilities = np.array([one.context for one in instances]), np.array(scenarios, float)
    targets = utilities
    if (utilities == utilities.round()).all():  # places in a ranking, or ratings
        utilities, targets = _from_places(utilities, rng)
    summary: Summary = {
        "names": list(names),
        "attributes": _attributes(instances[-1].catalogue),
        "range": np.array([contexts.min(axis=0), contexts.max(axis=0)], dtype=float),
        "weights": np.array(weights) / sum(weights),
        "utilities": utilities,
    }
    terms, width = _terms(contexts, summary), contexts.shape[1]
    linear = Ridge.fit(terms[:, :width], targets, groups=np.array(customers), shared=True)
    slopes = linear.slopes
    if terms.shape[1] > width:  # the pairs have a penalty of their own
        rest = targets - linear(terms[:, :width])
        slopes = Ridge.fit(terms, rest, groups=np.array(customers), shared=True).slopes
        slopes[:width] += linear.slopes
    return summary | {"slopes": slopes, "residuals": utilities - terms @ slopes}


def forecast(context: Array, summary: Summary) -> Array:
    """The utilities that each past customer would have had with this context."""
    return summary["residuals"] + _terms(context, summary) @ summary["slopes"]


def carried_to(catalogue: Catalogue, summary: Summary) -> Summary:
    """The summary for another catalogue, by regressing each row on the products' attributes.

    A known product keeps what its attributes do not explain. A new one borrows that from another
    product and another customer.
    """
    old, new = summary["attributes"], _attributes(catalogue)
    if catalogue.names == summary["names"] and np.array_equal(old, new):
        return summary
    column = {name: index for index, name in enumerate(summary["names"])}
    twins = [column.get(name, index % len(old)) for index, name in enumerate(catalogue.names)]
    unseen = [index for index, name in enumerate(catalogue.names) if name not in column]
    carried = {"names": catalogue.names, "attributes": new}
    for key in ("utilities", "residuals", "slopes"):
        ridge = Ridge.fit(old, summary[key].T, shared=True)
        rows = summary[key].T[twins] + (new - old[twins]) @ ridge.slopes
        rows[unseen] = ridge(new[unseen])
        for index in unseen if key != "slopes" else ():
            own = ridge.residuals[twins[index]]
            rows[index] += np.roll(own - own.mean(), index + 1)
        carried[key] = np.ascontiguousarray(rows.T)
    return summary | carried


def _attributes(catalogue: Catalogue) -> Array:
    return np.column_stack([catalogue.prices, catalogue.features])


def _terms(contexts: Array, summary: Summary) -> Array:
    """The features, then their products in pairs, which stay within the range of training."""
    low, high = summary["range"]
    if len(low) > MAX_PAIRED_FEATURES:
        return contexts
    centred = contexts.clip(low, high) - (low + high) / 2
    pairs = (centred[..., :, None] * centred[..., None, :])[..., np.tri(len(low), dtype=bool)]
    return np.concatenate([contexts, pairs], axis=-1)


def _from_places(places: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Normal utilities that make the same choices, and their means, scaled to the same spread.

    Places cannot be moved as they are: the least move would sell every product left unranked.
    """
    from scipy.stats import rankdata

    customers, products = places.shape
    unbought = places <= 0
    options = np.column_stack([places - 0.5 * unbought, np.zeros(customers)])
    means = ndtri((rankdata(options, axis=1) - 0.375) / (products + 1.25))  # Blom's scores
    options[:, :-1] -= 0.4 * unbought * rng.random(places.shape)
    ranks = (-options).argsort(axis=1, kind="stable").argsort(axis=1)
    draws = np.take_along_axis(-np.sort(rng.normal(size=options.shape)), ranks, axis=1)
    draws, means = draws[:, :-1] - draws[:, -1:], means[:, :-1] - means[:, -1:]
    spread = means.var(axis=0).sum()
    return draws, means * (np.sqrt(draws.var(axis=0).sum() / spread) if spread > 1e-9 else 1)
