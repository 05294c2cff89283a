"""The paper's experiments in quick mode."""

import importlib
import sys

import pytest

EXPERIMENTS = [
    "assortment",
    "assortment_scaling",
    "assortment_transfer",
    "spanning_tree",
    "vsp_epsilon",
]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_second_run_reprints_the_table_without_fitting(name, monkeypatch, capsys):
    experiment = importlib.import_module(f"benchmarks.{name}")
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    experiment.main()
    first = capsys.readouterr().out
    assert "| --- |" in first
    assert "nan" not in first.split()
    monkeypatch.delattr(experiment, "fit")
    experiment.main()
    assert first.endswith(capsys.readouterr().out)
