"""SAA over the training customers, weighted by their likeness to the one at hand.

These are the paper's baselines, which it credits to Bertsimas and Kallus. Each rule's setting is
the best of a short list on the validation customers.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.preprocessing import StandardScaler

from pdlightning import Array, Problem, Splits
from pdlightning_assortment.instance import Instance
from pdlightning_assortment.saa import weighted_saa

Weights = Callable[[Array], Array]
NEIGHBOURS = (3, 5, 10, 20, 35, 50)
BANDWIDTHS = (0.35, 0.5, 0.7, 1.0, 1.5, 2.5)
LEAF_SIZES = (2, 5, 10, 20)
TREES = 100


class PastCustomers:
    def __init__(self, problem: Problem, splits: Splits) -> None:
        self.problem, self.validation = problem, splits.val
        pairs = [(example, row) for example in splits.train for row in example.scenarios]
        names = sorted({name for example, _ in pairs for name in example.instance.catalogue.names})
        self.column = {name: column for column, name in enumerate(names)}
        # The last column stands for any unseen product, which no past customer would buy.
        self.utilities = np.zeros((len(pairs), len(names) + 1))
        for row, (example, utilities) in zip(self.utilities, pairs, strict=True):
            row[self._columns(example.instance)] = utilities
        contexts = [example.instance.context for example, _ in pairs]
        self.scaler = StandardScaler().fit(contexts)
        self.contexts = self.scaler.transform(contexts)

    def rules(self) -> dict[str, Callable[[Instance], Array]]:
        return {
            "saa": self.plain_saa(),
            "knn-saa": self._tuned([self.nearest(count) for count in NEIGHBOURS]),
            "gaussian-saa": self._tuned([self._kernel(width) for width in BANDWIDTHS]),
            "forest-saa": self._tuned([self._forest(size) for size in LEAF_SIZES]),
        }

    def offer(self, weights: Weights, instance: Instance) -> Array:
        context = (instance.context - self.scaler.mean_) / self.scaler.scale_
        utilities = self.utilities[:, self._columns(instance)]
        return weighted_saa(
            instance.catalogue.prices, utilities, weights(context), instance.capacity
        )

    def nearest(self, count: int) -> Weights:
        return lambda context: 1.0 * (self._distances(context).argsort().argsort() < count)

    def _kernel(self, width: float) -> Weights:
        def weights(context: Array) -> Array:
            distances = self._distances(context)
            return np.exp((distances.min() - distances) / (2 * width**2))

        return weights

    def _forest(self, leaf_size: int) -> Weights:
        forest = RandomForestRegressor(TREES, min_samples_leaf=leaf_size, random_state=0)
        leaves = forest.fit(self.contexts, self.utilities).apply(self.contexts)
        trees = [estimator.tree_ for estimator in forest.estimators_]

        def weights(context: Array) -> Array:
            row = context[None].astype(np.float32)  # forest.apply costs milliseconds a call
            together = leaves == [tree.apply(row)[0] for tree in trees]
            return (together / together.sum(axis=0)).sum(axis=1)

        return weights

    def plain_saa(self) -> Callable[[Instance], Array]:
        known: dict[int, Array] = {}

        def rule(instance: Instance) -> Array:
            if (key := id(instance.catalogue)) not in known:
                known[key] = self.offer(lambda _: np.ones(len(self.contexts)), instance)
            return known[key]

        return rule

    def _tuned(self, candidates: list[Weights]) -> Callable[[Instance], Array]:
        def cost(weights: Weights) -> float:
            offers = ((one, self.offer(weights, one.instance)) for one in self.validation)
            return sum(self.problem.expected_cost(example, offer) for example, offer in offers)

        best = min(candidates, key=cost) if self.validation else candidates[len(candidates) // 2]
        return partial(self.offer, best)

    def _distances(self, context: Array) -> Array:
        return np.square(self.contexts - context).sum(axis=1)

    def _columns(self, instance: Instance) -> list[int]:
        return [self.column.get(name, -1) for name in instance.catalogue.names]
