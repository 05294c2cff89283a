"""What encoders see: a node for each product, and the customer as the context."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.stats import rankdata
from torch_geometric.data import Batch, Data

from pdlightning import Array
from pdlightning_assortment.instance import Catalogue, Instance


def encode(instance: Instance) -> Data:
    return Data(
        x=torch.from_numpy(product_features(instance.catalogue)),
        context=torch.tensor(instance.context[None], dtype=torch.float32),
    )


def encode_batch(instances: Sequence[Instance]) -> Batch:
    """The same as collating each customer's graph, at a small part of the cost."""
    catalogues = {id(instance.catalogue): instance.catalogue for instance in instances}
    features = {key: product_features(catalogue) for key, catalogue in catalogues.items()}
    blocks = [features[id(instance.catalogue)] for instance in instances]
    sizes = [len(block) for block in blocks]
    return Batch(
        x=torch.from_numpy(np.concatenate(blocks)),
        context=torch.from_numpy(np.array([one.context for one in instances], dtype=np.float32)),
        batch=torch.from_numpy(np.arange(len(sizes)).repeat(sizes)),
        ptr=torch.from_numpy(np.cumsum([0, *sizes])),
    )


def product_features(catalogue: Catalogue) -> Array:
    """The price and the other features, then the quantile of each within the catalogue."""
    own = np.column_stack([catalogue.prices, catalogue.features])
    return np.hstack([own, (rankdata(own, axis=0) - 0.5) / len(own)]).astype(np.float32)
