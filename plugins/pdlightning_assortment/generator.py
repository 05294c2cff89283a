"""The paper's market: bilinear utilities with Gumbel noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdlightning import Array, Example
from pdlightning_assortment.instance import Catalogue, Instance

PRODUCT_FEATURES, CUSTOMER_FEATURES = 3, 5  # the price is the first product feature
PRICE_TASTE = -0.7


@dataclass
class Market:
    """A catalogue, the tastes B behind its utilities, and the products that may replace it."""

    catalogue: Catalogue
    tastes: Array
    reserve: Array

    @classmethod
    def draw(cls, products: int, seed: int) -> Self:
        rng = np.random.default_rng(seed)
        tastes = rng.uniform(0, 1, (PRODUCT_FEATURES, CUSTOMER_FEATURES))
        tastes[0] = PRICE_TASTE
        stocked, reserve = rng.uniform(1, 10, (2, products, PRODUCT_FEATURES))
        return cls(_catalogue([f"P{i + 1}" for i in range(products)], stocked), tastes, reserve)

    def renewed(self, share: float) -> Self:
        """The market after this share of its products has been replaced."""
        old, count = self.catalogue, round(share * len(self.reserve))
        names = [f"N{i + 1}" for i in range(count)] + old.names[count:]
        kept = np.column_stack([old.prices, old.features])[count:]
        return replace(self, catalogue=_catalogue(names, np.vstack([self.reserve[:count], kept])))

    def mean_utilities(self, instance: Instance) -> Array:
        products = np.column_stack([instance.catalogue.prices, instance.catalogue.features])
        return products @ self.tastes @ instance.context

    def customer(self, rng: np.random.Generator, capacity: int) -> Example:
        instance = Instance(self.catalogue, rng.normal(size=CUSTOMER_FEATURES), capacity)
        outside, noise = rng.gumbel(), rng.gumbel(size=len(self.reserve))
        return Example(instance, [self.mean_utilities(instance) + noise - outside])


def _catalogue(names: list[str], products: Array) -> Catalogue:
    return Catalogue(names, products[:, 0].copy(), products[:, 1:].copy(), generated=True)
