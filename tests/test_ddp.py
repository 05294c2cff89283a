"""Two CPU ranks on loopback, with counts that two does not divide."""

import shlex
import sys

import numpy as np
import pytest
import torch

from tests.helpers import PROGRAM, TINY_VSP, assert_same_weights, only, run

FIT = f"fit {TINY_VSP} --trainer.max_epochs 3"
DDP = "--trainer.strategy ddp --trainer.devices 2 --trainer.default_root_dir ranks"
TORCHRUN = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
LOOPBACK = ["--master-addr=127.0.0.1", "--master-port=29631", "-m", "pdlightning"]


@pytest.mark.parametrize(
    "launcher", [PROGRAM, [*TORCHRUN, *LOOPBACK]], ids=["lightning", "torchrun"]
)
def test_two_ranks_match_one_process(launcher, cli):
    run([*launcher, *shlex.split(f"{FIT} {DDP}")])
    cli(f"{FIT} --trainer.logger false")
    paths = only("ranks/*") / "last.ckpt", only("runs/*/last.ckpt")
    ranks, alone = (torch.load(path, weights_only=True)["pdlightning"] for path in paths)
    assert np.array_equal(np.concatenate(ranks["targets"]), np.concatenate(alone["targets"]))
    for key in ("val/averaged_cost", "val/current_gap", "train/loss", "oracle/calls"):
        assert [row[key] for row in ranks["history"]] == [row[key] for row in alone["history"]]
    assert_same_weights(*paths)
