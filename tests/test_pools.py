import numpy as np
import pytest

from pdlightning import ConfigError, PrimalDual, ProblemData, RunFolder
from pdlightning.learning.pools import PooledOracle, Pools
from pdlightning.oracles.tally import tallying
from pdlightning.oracles.workers import Job, Workers
from tests.helpers import assert_same_weights, trainer
from tests.toy import CUBE, Explicit, Menu, Scan, checked


class Threaded(Scan):
    releases_gil = True


@pytest.mark.parametrize("known", [CUBE[:0], CUBE[2:5], CUBE], ids=["empty", "some", "all"])
def test_spared_rows_get_the_best_known_solution(known):
    rng, menu = np.random.default_rng(0), Menu(CUBE, None)
    theta, costs = rng.normal(size=(20, 3)), rng.normal(size=8)
    for scenario in (None, costs):
        pooled = PooledOracle(checked(), 0.15, list(known))
        with tallying() as tally:
            is_max = scenario is None
            found = pooled.maximize(menu, theta) if is_max else pooled.solve(menu, costs, theta)
        assert tally["calls"] == 3
        gains = theta @ CUBE.T - (0 if is_max else costs)
        best = gains[:3].argmax(axis=1)
        is_known = np.array([row in known.tolist() for row in CUBE.tolist()])
        is_known[best] = True
        expected = np.where(is_known, gains, -np.inf).argmax(axis=1)
        assert np.array_equal(found, CUBE[expected])


def remembered(oracle, theta):
    """Solves its first row, and looks its second up."""
    return oracle.maximize(Menu(CUBE, None), np.array([theta, [1.0, 2.0, 4.0]]))[1].tolist()


def test_an_example_draws_on_its_own_earlier_jobs_alone():
    pools, workers = Pools(0.5), Workers(checked())
    jobs = [Job("", (2 * CUBE[number] - 1,)) for number in (7, 0, 0, 4)]
    results = list(pools.map(workers, remembered, jobs, [0, 0, 1, 1]))
    assert results == CUBE[[7, 7, 0, 4]].tolist()


def test_a_full_pool_forgets_its_oldest(monkeypatch):
    monkeypatch.setattr("pdlightning.learning.pools.ENTRIES", 0)
    monkeypatch.setattr("pdlightning.learning.pools.FEWEST", 2)
    pools, workers = Pools(0.5), Workers(checked())
    jobs = [Job("", (2 * CUBE[number] - 1,)) for number in (7, 4, 0)]
    results = [next(pools.map(workers, remembered, [job], [0])) for job in jobs]
    assert results == CUBE[[7, 7, 4]].tolist()


def train(iterations=3, ckpt_path=None, callbacks=(), **options):
    model = PrimalDual(Explicit(), Threaded(), inner_epochs=4, tune=False, **options)
    data = ProblemData(Explicit(), train=6, val=2, batch_size=3)
    fitter = trainer(iterations, callbacks=list(callbacks), enable_checkpointing=bool(callbacks))
    fitter.fit(model, data, ckpt_path=ckpt_path)
    return model


def test_a_pooled_fit_solves_less_and_is_the_same_with_threads_or_a_resume():
    exact, pooled = train(workers=1), train(solve_ratio=0.1, workers=1)
    assert pooled.history[-1]["oracle/calls"] < 0.25 * exact.history[-1]["oracle/calls"]
    costs = [model.history[-1]["val/averaged_cost"] for model in (pooled, exact)]
    assert costs[0] == pytest.approx(costs[1], rel=0.02)
    assert_same_weights(train(solve_ratio=0.1, workers=3).state_dict(), pooled.state_dict())
    train(2, callbacks=[RunFolder("run")], solve_ratio=0.1)
    resumed = train(ckpt_path="run/last.ckpt", solve_ratio=0.1)
    assert_same_weights(resumed.state_dict(), pooled.state_dict())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solve_ratio": 0}, "above 0"),
        ({"solve_ratio": 1.5}, "at most 1"),
        ({"solve_ratio": 0.5, "regularizer": "negentropy"}, "only to the perturbation"),
        ({"solve_ratio": 0.5, "targets": "saa"}, "saa skips"),
    ],
)
def test_a_ratio_that_could_not_apply_is_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        PrimalDual(Explicit(), **options)
