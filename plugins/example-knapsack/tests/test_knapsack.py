import itertools

import numpy as np
import pytest

from pdlightning import assert_contract
from pdlightning_knapsack.oracles import KnapsackMilp, KnapsackTable
from pdlightning_knapsack.problem import Items


@pytest.mark.parametrize("oracle", ["knapsack-table", "knapsack-highs"])
def test_contract(oracle):
    assert_contract("knapsack", oracle)


@pytest.mark.parametrize("oracle", [KnapsackTable(), KnapsackMilp()])
def test_brute_force(oracle):
    rng = np.random.default_rng(0)
    items = Items(np.empty((8, 0)), rng.integers(1, 6, 8), capacity=11)
    values, theta = rng.uniform(size=8), rng.normal(size=(20, 8))
    packings = np.array([y for y in itertools.product((0, 1), repeat=8) if items.weights @ y <= 11])
    best = packings[((values + theta) @ packings.T).argmax(axis=1)]
    assert np.array_equal(oracle.solve(items, values, theta), best)
