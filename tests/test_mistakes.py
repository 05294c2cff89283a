"""Users' mistakes that would otherwise train without a word."""

import itertools
import warnings

import numpy as np
import pytest
import torch
from torch_geometric.data import Data

from pdlightning import (
    Example,
    Oracle,
    OracleError,
    Policy,
    PrimalDual,
    Problem,
    ProblemData,
    RunFolder,
    assert_contract,
    note_unproven,
)
from pdlightning.encoders.mlp import MLPEncoder
from pdlightning_spanning_tree import SpanningTree
from tests.helpers import assert_same_weights, fit, trainer
from tests.toy import Explicit, Listed, Scan, scan


def flipped(instance, scenario, theta):
    return scan(instance, scenario, -theta)


def maximises_cost(instance, scenario, theta):
    return scan(instance, None if scenario is None else -scenario, theta)


def ignores_the_scenario(instance, scenario, theta):
    return scan(instance, None, theta)


def ignores_theta(instance, scenario, theta):
    return scan(instance, scenario, 0 * theta)


def second_best(instance, scenario, theta):
    if scenario is None:
        return scan(instance, None, theta)
    return instance.decisions[np.argsort(scenario - instance.decisions @ theta)[1]]


def honest_second_best(instance, scenario, theta):
    note_unproven()
    return second_best(instance, scenario, theta)


def train(oracle, problem=None, iterations=1, **options):
    problem = problem or Explicit()
    data = ProblemData(problem, train=9, val=0, test=40)
    return fit(PrimalDual(problem, oracle, inner_epochs=10, **options), data, iterations), data


@pytest.mark.parametrize(
    ("oracle", "cause"),
    [
        (flipped, "Flip the sign"),
        (maximises_cost, "cost more than random ones"),
        (ignores_the_scenario, "ignores the scenario|cost more than random ones"),
        (ignores_theta, "Put θ in its objective"),
    ],
)
def test_a_wrong_oracle_stops_the_fit_unless_checks_are_off(oracle, cause):
    with pytest.raises(OracleError, match=f"({cause}).*check_oracle: false"):
        train(oracle)
    assert len(train(oracle, check_oracle=False)[0].history) == 1


@pytest.mark.filterwarnings("ignore:Some answers were not proven")
@pytest.mark.parametrize(("oracle", "warns"), [(second_best, True), (honest_second_best, False)])
def test_a_heuristic_trains_and_a_beaten_proven_bound_is_called_wrong(oracle, warns):
    model, data = train(oracle)
    trainer().test(model, data, verbose=False)
    rows = model.report["policies"]
    assert min(np.subtract(rows["delivered"]["costs"], rows["anticipative"]["costs"])) < 0
    assert any("Something is wrong" in it for it in model.report["warnings"]) == warns
    assert ("lower_bound" in rows["anticipative"]) != warns


def test_the_contract_asks_no_optimum_of_an_oracle_that_claims_none():
    assert_contract(Listed(), honest_second_best)
    with pytest.raises(AssertionError, match="note_unproven"):
        assert_contract(Listed(), second_best)


class Order(Problem):
    """A quantity from 0 to 100, whose best value is the demand."""

    def cost(self, instance, decision, scenario):
        return float(np.abs(decision - scenario).sum())

    def is_feasible(self, instance, decision):
        return bool(((decision >= 0) & (decision <= 100)).all())

    def encode(self, instance):
        return Data(x=torch.tensor(instance)[:, None])

    def generate(self, rng):
        return Example(mean := rng.uniform(30, 50, 2), [rng.normal(mean, 3)])


class Ordering(Oracle):
    def maximize(self, instance, theta):
        return 100.0 * (theta > 0)

    def solve(self, instance, scenario, theta):
        return np.where(np.abs(theta) > 1, self.maximize(instance, theta), scenario)


class Quantities(Order):
    def quantity_scales(self, instance):
        return np.full(2, 10.0)


class FlippedProximal(Ordering):
    def proximal(self, instance, scenario, theta, curvature):
        return np.clip(-theta / curvature, 0, 100)


def test_targets_between_the_corners_get_a_warning():
    with pytest.warns(UserWarning, match="policy can never take it.*quantity_scales"):
        train(Ordering(), Order())


def test_targets_on_corners_other_than_0_and_1_get_none():
    class AllOrNothing(Order):
        def generate(self, rng):
            return Example(rng.uniform(size=2), [100.0 * rng.integers(2, size=2)])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        train(Ordering(), AllOrNothing())
    assert not [it for it in caught if "never take it" in str(it.message)]


def test_a_proximal_step_with_the_wrong_sign_stops_the_fit():
    with pytest.raises(OracleError, match=r"proximal avoids.*Flip the sign"):
        train(FlippedProximal(), Quantities())


ASSIGNMENTS = np.array([np.eye(4)[list(it)] for it in itertools.permutations(range(4), 3)])


class Assignment(Problem):
    def cost(self, instance, decision, scenario):
        return float(decision @ scenario)

    def is_feasible(self, instance, decision):
        return bool((ASSIGNMENTS.reshape(-1, 12) == decision).all(axis=1).any())

    def encode(self, instance):
        return Data(x=torch.tensor(instance)[:, None])

    def generate(self, rng):
        return Example(costs := rng.uniform(size=12), [costs])


def test_an_oracle_may_answer_with_a_matrix():
    def assign(instance, scenario, theta):
        net = theta - (0 if scenario is None else scenario)
        return ASSIGNMENTS[(ASSIGNMENTS * net.reshape(3, 4)).sum(axis=(1, 2)).argmax()]

    assert_contract(Assignment(), assign)
    model, data = train(assign, Assignment())
    for example in data.splits.test[:5]:
        best = assign(None, example.instance, np.zeros(12)).ravel()
        assert np.array_equal(model.policy()(example.instance), best)


def test_a_changed_attribute_gives_new_data_and_reaches_the_checkpoint(monkeypatch):
    monkeypatch.setenv("PDLIGHTNING_CACHE", "cache")
    problem = SpanningTree(side=3, scenarios=2)
    data = ProblemData(problem, train=2, val=0, test=0)
    assert data.encoded["train"].sizes == [12, 12]
    problem.side = 4
    assert data.encoded["train"].sizes == [24, 24]
    assert ProblemData(problem, train=2, val=0, test=0).encoded["train"].sizes == [24, 24]
    model = PrimalDual(problem, inner_epochs=1)
    fit(model, data, 1, callbacks=[RunFolder("run")], enable_checkpointing=True)
    assert Policy.load("run").problem.side == 4


def test_a_changed_table_of_the_problem_gives_new_bounds():
    class Charged(Explicit):
        def cost(self, instance, decision, scenario):
            return super().cost(instance, decision, scenario) + self.charges["fixed"].sum()

    problem, hindsight = Charged(), []
    problem.charges = {"fixed": np.zeros(2)}
    examples = [problem.generate(np.random.default_rng(seed)) for seed in range(4)]
    data = ProblemData.from_examples(problem, examples[:2], test=examples[2:])
    model = fit(PrimalDual(problem, inner_epochs=1), data, 1)
    for charge in (0, 50):
        problem.charges["fixed"][:] = charge
        trainer().test(model, data, verbose=False)
        hindsight.append(model.report["policies"]["anticipative"]["cost"])
    assert hindsight[1] == pytest.approx(hindsight[0] + 100)


def test_a_second_fit_goes_on_from_the_first():
    twice, data = train(Scan(), iterations=2)
    fit(twice, data, 2)
    assert [row["iteration"] for row in twice.history] == [1, 2, 3, 4]
    assert_same_weights(twice.state_dict(), train(Scan(), iterations=4)[0].state_dict())


class Forwarding(MLPEncoder):
    def __init__(self, **options):
        super().__init__(**options)


def test_a_component_with_kwargs_loads_again():
    data = ProblemData(Explicit(), train=3, val=0)
    model = PrimalDual(Explicit(), encoder=Forwarding(hidden=3), inner_epochs=3)
    fit(model, data, 1, callbacks=[RunFolder("run")], enable_checkpointing=True)
    policy, instance = Policy.load("run", allow=[Explicit, Scan, Forwarding]), data.splits.first
    assert policy.scores(instance.instance).std() > 0
    assert np.array_equal(*(it.scores(instance.instance) for it in (policy, model.policy())))
