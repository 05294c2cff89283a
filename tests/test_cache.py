from pathlib import Path

import pytest

from pdlightning import ProblemData
from pdlightning.storage.atomic import atomic_path
from pdlightning_spanning_tree import SpanningTree


def test_data_are_cached_by_their_settings_and_survive_damage(monkeypatch):
    monkeypatch.setenv("PDLIGHTNING_CACHE", "cache")
    draws, generate = [], SpanningTree.generate
    monkeypatch.setattr(SpanningTree, "generate", lambda *args: draws.append(1) or generate(*args))

    def costs(side=3, seed=0):
        data = ProblemData(SpanningTree(side=side), train=1, val=0, test=0, seed=seed)
        return data.splits.train[0].instance.cost.tolist()

    first = costs()
    assert (costs(), len(draws)) == (first, 1)
    assert costs(side=4) != first != costs(seed=1)
    for file in Path("cache").iterdir():
        file.write_bytes(file.read_bytes()[:3])
    assert (costs(), len(draws)) == (first, 4)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def write_half():
        with atomic_path("file.txt") as scratch:
            scratch.write_text("half")
            raise OSError

    Path("file.txt").write_text("old")
    with pytest.raises(OSError):  # noqa: PT011
        write_half()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
