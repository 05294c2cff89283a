from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pdlightning import Example, ProblemData, Source, Splits
from pdlightning_assortment import Assortment, Catalogue, Instance, history
from pdlightning_assortment.baselines import PastCustomers
from pdlightning_assortment.oracles import AssortmentOracle
from tests.helpers import ROOT

PROBLEM, RNG = Assortment(), np.random.default_rng(0)
CATALOGUE = Catalogue(list("abcde"), np.array([5.0, 4.5, 4, 3, 1]), np.empty((5, 0)))


def rule(instance, summary):
    return AssortmentOracle().maximize(instance, PROBLEM.prior_scores(instance, summary)[None])[0]


def searched(instance, summary):
    forecast = PROBLEM.forecast_scenarios(instance, summary)
    return PROBLEM.improve_decision(forecast, rule(instance, summary), 1, RNG)


def rankings(count):
    rng = np.random.default_rng(1)
    places = [rng.permutation([3.0, 2, 1, 0, 0]) for _ in range(count)]
    return [Example(Instance(CATALOGUE, rng.normal(size=2), 2), [row]) for row in places]


@pytest.mark.parametrize("capacity", [1, 2, 5])
def test_the_rule_is_the_one_best_offer(capacity):
    past = rankings(60)
    instance = replace(past[0].instance, capacity=capacity)
    survey = Example(instance, [example.scenarios[0] for example in past])
    best = min(PROBLEM.expected_cost(survey, y) for y in PROBLEM.enumerate_decisions(instance))
    offer = rule(instance, PROBLEM.summarise_history(past))
    assert PROBLEM.expected_cost(survey, offer) == pytest.approx(best)


def test_a_context_that_says_nothing_leaves_the_choices_of_the_past():
    kinds = [Instance(CATALOGUE, np.array([side]), 2) for side in (-1.0, 1.0)]
    past = [Example(kind, example.scenarios) for example in rankings(30) for kind in kinds]
    instance = past[0].instance
    forecast = PROBLEM.forecast_scenarios(instance, PROBLEM.summarise_history(past))
    survey = Example(instance, [example.scenarios[0] for example in past])
    for offer in PROBLEM.enumerate_decisions(instance):
        expected = PROBLEM.expected_cost(survey, offer)
        assert PROBLEM.expected_cost(forecast, offer) == pytest.approx(expected)


@pytest.mark.parametrize("unseen_share", [0, 0.5, 1])
def test_the_search_nears_the_ceiling_of_the_generated_market(unseen_share):
    market, rng = Assortment(unseen_share=unseen_share), np.random.default_rng(2)
    summary = market.summarise_history([market.generate(rng) for _ in range(100)])
    new = [market.generate_test(rng) for _ in range(300)]
    ceiling = np.mean(list(map(market.bounds(Splits(new))["ceiling"], new)))
    revenue = np.mean([market.expected_cost(x, searched(x.instance, summary)) for x in new])
    assert revenue / ceiling > 0.97


def test_a_weak_context_costs_nothing_beside_one_offer_for_all():
    folder = ROOT / "tests/cases/weak-context"
    tables = {"products": folder / "products.csv"}
    splits = ProblemData(PROBLEM, folder / "customers.csv", tables=tables).splits
    summary = PROBLEM.summarise_history(splits.train)
    for_all = PastCustomers(PROBLEM, splits).plain_saa()
    ours = sum(PROBLEM.expected_cost(x, searched(x.instance, summary)) for x in splits.val)
    assert ours / sum(PROBLEM.expected_cost(x, for_all(x.instance)) for x in splits.val) > 0.995


def test_the_summary_is_bounded_and_needs_shared_products(monkeypatch):
    monkeypatch.setattr(history, "MAX_UTILITIES", 100)
    past = rankings(50)
    assert PROBLEM.summarise_history(past)["residuals"].shape == (20, 5)
    for number, example in enumerate(past):
        example.instance.catalogue = replace(CATALOGUE, names=[f"{x}{number}" for x in "abcde"])
    assert PROBLEM.prior_scores(past[0].instance, PROBLEM.summarise_history(past)) is None


def survey(problem, column="region", values=("north", "south")):
    Path("products.csv").write_text("product,price,brand\nA,5,x\nB,5,x\nC,1,y\n")
    rows = [f"c{n},30,{values[n % 2]},{'AB'[n % 2]}\n" for n in range(12)]
    rows += [f"d{n},30,moon,C\n" for n in range(8)]
    Path("past.csv").write_text(f"customer,age,{column},ranking\n" + "".join(rows))
    return ProblemData(problem, "past.csv", tables={"products": "products.csv"}).splits


def test_text_becomes_features_that_decide_new_customers():
    problem = Assortment(capacity=1)
    splits = survey(problem)
    assert splits.first.instance.catalogue.features.tolist() == [[1], [1], [0]]
    Path("new.csv").write_text("Region,customer,age\nSOUTH,e,30\nnorth,f,\nmoon,g,30\n")
    new = problem.read_instances(Source(Path("new.csv"), memory=splits.memory))
    assert [one.context.tolist() for one in new] == [[30, 0, 1], [30, 1, 0], [30, 0, 0]]
    summary = problem.summarise_history(splits.train)
    assert [searched(one, summary).argmax() for one in new[:2]] == [1, 0]


def test_features_may_be_listed_or_kept_to_numbers():
    assert survey(Assortment(customer_features=["Region"])).first.instance.context.tolist() == [
        1,
        0,
    ]
    assert survey(Assortment(**Assortment.former_defaults)).first.instance.context.tolist() == [30]


def test_a_column_of_purchases_is_pointed_out():
    with pytest.warns(UserWarning, match="'bought' holds products"):
        survey(PROBLEM, "bought", "AB")
