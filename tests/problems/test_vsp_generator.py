import numpy as np
import pytest

from pdlightning_vsp import VehicleScheduling


def test_the_generator_meets_the_check_values():
    problem = VehicleScheduling(feature_draws=1)
    examples = [problem.generate(np.random.default_rng(seed)) for seed in range(200)]
    assert np.mean([one.instance.dimension for one in examples]) == pytest.approx(203, abs=2)
    optima = [problem.expected_cost(one, problem.solve_saa(one)) for one in examples]
    assert np.mean(optima) == pytest.approx(5790, abs=200)  # 2.5 standard errors of a difference
    assert np.std(optima) == pytest.approx(780, abs=150)


def test_features_are_the_stated_statistics():
    instance = VehicleScheduling().generate(np.random.default_rng(0)).instance
    features = VehicleScheduling(features="paper").encode(instance).edge_attr.numpy()
    forecast, links = instance.forecast, features[20:-20]
    start, finish = instance.start + forecast.late_start, instance.end + forecast.intrinsic
    margins = start[:, instance.heads] - finish[:, instance.tails] - instance.travel[20:-20]
    assert features.shape == (instance.dimension, 20)
    assert features[:, 1].tolist() == [1000] * 20 + [0] * (instance.dimension - 20)
    deciles = np.quantile(margins, np.arange(1, 10) / 10, axis=0).T
    assert links[:, 2:11] == pytest.approx(deciles, abs=1e-3)
    shares = (margins[..., None] <= [-100, -50, -20, -10, 0, 10, 50, 200, 500]).mean(axis=0)
    assert links[:, 11:] == pytest.approx(shares)


def test_features_never_see_the_scored_scenarios():
    example = VehicleScheduling().generate(np.random.default_rng(0))
    scored = [scenario.intrinsic for scenario in example.scenarios]
    assert not np.isin(scored, example.instance.forecast.intrinsic).any()
