import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

from pdlightning import DataError, Example, ProblemData, Splits
from pdlightning_assortment import Assortment, Catalogue, Instance, search
from pdlightning_assortment.oracles import AssortmentOracle
from pdlightning_assortment.saa import logit_optimum, weighted_saa

PROBLEM = Assortment()


def plain_revenue(prices, decision, utilities):
    bought = max(np.flatnonzero(decision), key=utilities.__getitem__, default=None)
    return 0 if bought is None or utilities[bought] <= 0 else prices[bought]


@pytest.mark.parametrize("seed", range(40))
def test_every_solver_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    products, capacity = rng.integers(1, 8), int(rng.integers(1, 5))
    prices = rng.integers(0, 9, products).astype(float)
    utilities = rng.normal(0, 2, (6, products)).round(seed % 2)  # with ties
    instance = Instance(Catalogue([], prices, None), None, capacity)
    offers = np.array(
        [y for y in itertools.product((0.0, 1.0), repeat=products) if sum(y) <= capacity]
    )
    assert sorted(PROBLEM.enumerate_decisions(instance).tolist()) == offers.tolist()
    revenues = np.array([[plain_revenue(prices, y, row) for y in offers] for row in utilities])
    assert np.array_equal(PROBLEM.costs(instance, offers, utilities[0]), -revenues[0])

    theta = rng.normal(size=(4, products)) * [[0], [0.1], [3], [50]]
    best = AssortmentOracle().maximize(instance, theta)
    solved = AssortmentOracle().solve(instance, utilities[0], theta)
    assert PROBLEM.are_feasible(instance, np.vstack([best, solved])).all()
    assert (theta * best).sum(axis=1) == pytest.approx((theta @ offers.T).max(axis=1))
    values = (theta * solved).sum(axis=1) - PROBLEM.costs(instance, solved, utilities[0])
    assert values == pytest.approx((revenues[0] + theta @ offers.T).max(axis=1))

    def value_of(offer, values):
        return values[offers.tolist().index(offer.tolist())]

    weights = rng.uniform(-0.3, 1, 6).clip(0)
    saa = weighted_saa(prices, utilities, weights, capacity)
    assert value_of(saa, weights @ revenues) == pytest.approx((weights @ revenues).max())
    survey = Example(instance, list(utilities), (weights + 0.01) / (weights + 0.01).sum())
    earned, start = survey.weights @ revenues, offers[rng.integers(len(offers))]
    assert -PROBLEM.expected_cost(survey, start) == pytest.approx(value_of(start, earned))
    improved = PROBLEM.improve_decision(survey, start, 1, rng)
    assert value_of(improved, earned) == pytest.approx(earned.max())
    assert np.array_equal(PROBLEM.improve_decision(survey, start, 0, rng), start)
    moved = search.improve(prices, utilities, survey.weights, capacity, start, 1)
    near = ((offers > start).sum(axis=1) <= 1) & ((offers < start).sum(axis=1) <= 1)
    assert value_of(moved, earned) == pytest.approx(earned[near].max())

    means = utilities[0] * rng.choice([1, 15])
    shares = softmax(
        np.column_stack([np.where(offers, means, -np.inf), np.zeros(len(offers))]), axis=1
    )
    logit = shares[:, :-1] @ prices
    assert value_of(logit_optimum(prices, means, capacity), logit) == pytest.approx(logit.max())


def test_contextual_baselines_tell_two_kinds_of_customer_apart():
    catalogue = Catalogue(["dear", "cheap"], np.array([5.0, 4.0]), np.empty((2, 0)))
    customers = [
        Example(Instance(catalogue, np.array([wealth]), 1), [np.array([wealth, 1.0])])
        for wealth in np.tile([-1.0, 1.0], 30)
    ]
    rules = PROBLEM.baselines(Splits(customers[:40], customers[40:]))
    offers = {
        name: [rule(one.instance).argmax() for one in customers[:2]] for name, rule in rules.items()
    }
    assert offers == {
        "saa": [1, 1],
        "knn-saa": [1, 0],
        "gaussian-saa": [1, 0],
        "forest-saa": [1, 0],
    }


def test_saa_never_offers_an_unseen_product():
    problem = Assortment(unseen_share=0.6)
    splits = ProblemData(problem, train=30, val=0, test=1).splits
    instance = splits.test[0].instance
    unseen = ~np.isin(instance.catalogue.names, splits.train[0].instance.catalogue.names)
    offer = problem.baselines(splits)["saa"](instance)
    assert (unseen.sum(), offer[unseen].sum()) == (6, 0)
    assert offer.any()


def test_saa_follows_a_catalogue_that_changes():
    catalogue = Catalogue(["a", "b"], np.array([5.0, 3.0]), np.zeros((2, 0)))
    instance = Instance(catalogue, np.zeros(1), 1)
    saa = PROBLEM.baselines(Splits([Example(instance, [np.ones(2)])] * 4))["saa"]
    assert saa(instance).tolist() == [1, 0]
    catalogue.prices = np.array([2.0, 3.0])
    assert saa(instance).tolist() == [0, 1]


def read(columns, *cells, products="007,5,1\nNA,3,2\n"):
    Path("products.csv").write_text("product,price,size\n" + products)
    rows = [f"c{n},{20 + n},{cell}\n" for n, cell in enumerate(cells * 4)]
    Path("customers.csv").write_text(f"customer,age,{columns}\n" + "".join(rows))
    return ProblemData(PROBLEM, "customers.csv", tables={"products": "products.csv"}).splits.train


@pytest.mark.parametrize(
    ("columns", "cell", "revenues"),
    [
        ("ranking", "NA > 007", [5, 3, 3]),
        ("ranking", "007 > None > NA", [5, 0, 5]),
        ("ranking", "NA", [0, 3, 3]),
        ("utility_007,utility_NA", "1,-1", [5, 0, 5]),
        ("utility_007,utility_NA,utility_none", "1,3,2", [0, 3, 3]),
    ],
)
def test_rankings_and_utilities_say_what_is_bought(columns, cell, revenues):
    example = read(columns, cell)[0]
    assert example.instance.context.tolist() == [20]
    assert [-PROBLEM.expected_cost(example, y) for y in ([1, 0], [0, 1], [1, 1])] == revenues


@pytest.mark.parametrize(
    ("arguments", "products", "message"),
    [
        (("bought", "007"), {}, "sales log"),
        (("ranking", "NA", "7"), {}, "customers.csv, row 3: .*'7'"),
        (("ranking", "NA > NA"), {}, "customers.csv, row 2: .*twice"),
        (("utility_007", "1"), {}, "'utility_NA' is missing"),
        (("utility_007,utility_NA,utility_8", "1,1,1"), {}, "'utility_8' names no product"),
        (("ranking,utility_8", "NA,1"), {}, "'utility_8' names no product"),
        (("ranking,utility_007", "NA,1"), {}, "'utility_NA' is missing"),
        (("ranking,income", "NA,1", "NA,2", "NA,3o"), {}, "row 4: column 'income' has '3o'"),
        (("ranking", "A"), {"products": "A,1,1\nA,2,1\n"}, "products.csv, row 3: duplicate"),
    ],
)
def test_bad_tables_name_the_file_the_row_and_the_cause(arguments, products, message):
    with pytest.raises(DataError, match=message):
        read(*arguments, **products)
