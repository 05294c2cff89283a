"""The one best offer for all, as scores. Customers of one catalogue share the work."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pdlightning import Array
from pdlightning_assortment import history, search
from pdlightning_assortment.history import Summary
from pdlightning_assortment.instance import Catalogue, Instance

BUDGET = 100


def stocked(instance: Instance, summary: Summary) -> Summary:
    """The summary, for the products of this instance."""
    return _stocked(_Shelf.of(instance.catalogue, summary))


def prior(instance: Instance, summary: Summary) -> Array:
    return _prior(_Shelf.of(instance.catalogue, summary), instance.capacity).copy()


@dataclass(frozen=True)
class _Shelf:
    """A key for the caches. It holds the summary, so that no other can take over its id."""

    key: tuple[object, ...]
    catalogue: Catalogue = field(compare=False)
    summary: Summary = field(compare=False)

    @classmethod
    def of(cls, catalogue: Catalogue, summary: Summary) -> "_Shelf":
        contents = catalogue.prices.tobytes(), catalogue.features.tobytes(), *catalogue.names
        return cls((id(summary), *contents), catalogue, summary)


@lru_cache(maxsize=8)
def _stocked(shelf: _Shelf) -> Summary:
    return history.carried_to(shelf.catalogue, shelf.summary)


@lru_cache(maxsize=8)
def _prior(shelf: _Shelf, capacity: int) -> Array:
    past, prices = _stocked(shelf), shelf.catalogue.prices
    survey = prices, past["utilities"], past["weights"], capacity
    return search.margins(*survey, search.best_offer(*survey, np.zeros(len(prices)), BUDGET))
