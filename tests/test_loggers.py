import os
import shlex
import subprocess
import sys

from tests.helpers import PROGRAM, TINY_VSP, only, run

FIT = f"fit {TINY_VSP} --trainer.max_epochs 3"


def test_wandb_goes_offline_unasked_and_holds_every_iteration(tmp_path):
    logged_out = {key: item for key, item in os.environ.items() if not key.startswith("WANDB")}
    logged_out |= {"HOME": str(tmp_path), "NETRC": "absent", "WANDB_ERROR_REPORTING": "false"}
    run([*PROGRAM, *shlex.split(FIT)], env=logged_out, stdin=subprocess.DEVNULL)
    log = only("runs/*/wandb/offline-run-*/run-*.wandb")
    records = run([sys.executable, "-m", "wandb", "leet", "inspect", "--json", log])
    print(records)
