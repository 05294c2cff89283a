"""Read trips as `fit` and `predict` do, without training."""

import yaml

from pdlightning import Source
from pdlightning_vsp import VehicleScheduling
from tests.helpers import CONFIGS

BTS = yaml.safe_load((CONFIGS / "vsp-bts.yaml").read_text())


def history(path, data=None, **options):
    """Every day but the first is a training day."""
    problem = VehicleScheduling(warm_up_days=1, **options)
    source = Source.checked(problem, path, split=(1, 1), **data or {})
    splits = problem.read(source)
    source.refuse_unread()
    return splits


def timetables(path, data=None, memory=None, **options):
    problem = VehicleScheduling(**options)
    source = Source.checked(problem, path, **data or {})
    return problem.read_instances(source.remembering(memory or {}, None))


def links(instance):
    """The slack of each link, by its trips' ids."""
    ends = zip(instance.tails, instance.heads, instance.slack, strict=True)
    return {(instance.labels[u], instance.labels[v]): slack for u, v, slack in ends}
