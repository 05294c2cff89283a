"""What encoders see: a node for each product, and the customer as the context."""

from functools import lru_cache
from typing import Any

import numpy as np

from pdlightning import Array
from pdlightning_assortment.instance import Catalogue, Instance


def encode(instance: Instance) -> dict[str, Any]:
    context = instance.context[None].astype(np.float32)
    return {"x": product_features(instance.catalogue), "context": context}


def product_features(catalogue: Catalogue) -> Array:
    """The price and the other features, then the quantile of each within the catalogue."""
    own = np.concatenate([catalogue.prices[:, None], catalogue.features], axis=1, dtype=float)
    return _with_quantiles(own.tobytes(), len(own)).copy()


@lru_cache(maxsize=2)  # customers share their catalogue
def _with_quantiles(content: bytes, products: int) -> Array:
    own = np.frombuffer(content).reshape(products, -1)
    ranks = [
        ordered.searchsorted(column, "left") + ordered.searchsorted(column, "right")
        for column, ordered in zip(own.T, np.sort(own.T), strict=True)
    ]
    return np.hstack([own, np.transpose(ranks) / 2 / products]).astype(np.float32)
