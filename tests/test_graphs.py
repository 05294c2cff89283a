import numpy as np
import pytest
import torch
from scipy.stats import rankdata
from torch_geometric.data import Batch, Data
from torch_geometric.nn import MLP

from pdlightning import ConfigError, FeatureShape, Problem
from pdlightning.data.graph import Graph, encode, encode_batch
from pdlightning.encoders.bilinear import BilinearEncoder
from pdlightning.encoders.linear import LinearEncoder
from pdlightning.encoders.mlp import MLPEncoder
from pdlightning.encoders.scorer import Scorer
from pdlightning.problem import build_problem
from pdlightning_assortment import Assortment
from pdlightning_assortment.features import product_features
from pdlightning_assortment.instance import Catalogue
from pdlightning_vsp import VehicleScheduling

SIZES = {"vsp": "tasks", "spanning-tree": "side", "assortment": "products"}


def unlike_instances(name):
    problems = [build_problem({"name": name, SIZES[name]: size}) for size in (4, 2, 5)]
    return problems[0], [it.generate(np.random.default_rng(0)).instance for it in problems]


@pytest.mark.parametrize("name", SIZES)
def test_a_plain_batch_holds_what_pyg_would_collate(name):
    problem, instances = unlike_instances(name)
    plain, collated = encode_batch(problem, instances), problem.encode_batch(instances)
    assert isinstance(plain, Graph)
    assert isinstance(problem.encode(instances[0]), Data)
    keys = {*collated.keys(), "num_graphs"} - {"ptr", "num_nodes"}
    assert dict(plain.items()).keys() == keys
    for key in keys:
        np.testing.assert_array_equal(plain[key], getattr(collated, key), strict=True)


def test_a_users_forward_still_gets_a_whole_pyg_batch():
    class Curious(LinearEncoder):
        def forward(self, batch):
            assert isinstance(batch, Batch)
            return torch.cat([graph.edge_attr[:, 0] for graph in batch.to_data_list()])

    problem, instances = unlike_instances("vsp")
    batch = encode_batch(problem, instances)
    rows = Scorer(Curious(), FeatureShape.of(batch, "edges")).rows(batch)
    for row, instance in zip(rows, instances, strict=True):
        np.testing.assert_allclose(row, instance.travel, rtol=1e-6)


def test_a_subclass_that_overrides_encode_is_obeyed():
    class Richer(VehicleScheduling):
        def encode(self, instance):
            graph = super().encode(instance)
            graph.context = torch.ones(1, 2)
            return graph

    _, instances = unlike_instances("vsp")
    assert encode(Richer(), instances[0]).context.shape == (1, 2)
    assert encode_batch(Richer(), instances).context.shape == (3, 2)


def test_a_problem_without_features_is_told_so():
    class Bare(Problem):
        cost = is_feasible = None

    with pytest.raises(ConfigError, match="Implement encode or encode_arrays"):
        encode(Bare(), None)
    with pytest.raises(ConfigError, match="may give only x, "):
        Graph.of({"features": np.ones((1, 1))})


def test_the_mlp_loads_the_weights_of_pygs():
    theirs, features = MLP([3, 32, 32], norm=None, plain_last=False), torch.randn(5, 3)
    ours = Scorer(MLPEncoder(), FeatureShape("nodes", x=3)).encoder.body
    ours.load_state_dict(theirs.state_dict())
    assert torch.equal(ours(features), theirs(features))


def test_tied_products_share_their_quantile():
    own = np.random.default_rng(0).integers(0, 4, (9, 3))
    features = product_features(Catalogue([], own[:, 0], own[:, 1:]))
    assert np.array_equal(features[:, 3:], ((rankdata(own, axis=0) - 0.5) / 9).astype(np.float32))


@pytest.mark.parametrize(
    "catalogues",
    [[(6, 0)] * 3, [(6, 0), (6, 1)], [(4, 0), (8, 0)]],
    ids=["shared", "other", "uneven"],
)
def test_the_bilinear_shortcut_of_training_changes_no_score(catalogues):
    rng = np.random.default_rng(0)
    problems = [Assortment(products=size, catalogue_seed=seed) for size, seed in catalogues]
    batch = encode_batch(problems[0], [problem.generate(rng).instance for problem in problems])
    scorer = Scorer(BilinearEncoder(), FeatureShape.of(batch, "nodes"))
    torch.nn.init.normal_(scorer.encoder.form.weight)
    torch.testing.assert_close(scorer.train()(batch), scorer.eval()(batch))
