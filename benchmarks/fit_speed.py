"""Wall time and memory of `lightning fit`, imports and data generation included. Linux only."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.harness import ROOT, Experiment, Settings, print_table
from benchmarks.vsp import CARRIERS, TINY

ONE_WORKER = {"model.workers": 1}
DDP = {**ONE_WORKER, "trainer.strategy": "ddp", "trainer.devices": 2}
HIGHS = {"model.regularizer.samples": 10, "trainer.max_epochs": 2}
TENFOLD = {"data.train": 1200, "data.val": 400, "data.test": 400}
FITS: dict[str, tuple[str, Settings]] = {
    "vsp": ("vsp", {}),
    "vsp-highs": ("vsp-highs", {}),
    "vsp-gnn": ("vsp-gnn", {}),
    "spanning-tree": ("spanning-tree", {}),
    "assortment": ("assortment", {}),
    "paper/vsp": ("paper/vsp", {}),
    "paper/vsp, one worker": ("paper/vsp", ONE_WORKER),
    "paper/vsp, ten times the instances": ("paper/vsp", TENFOLD),
    "paper/spanning-tree": ("paper/spanning-tree", {}),
    "paper/assortment, 100 products": ("paper/assortment", {"problem.products": 100}),
    "vsp-highs, 10 samples, one rank": ("vsp-highs", HIGHS | ONE_WORKER),
    "vsp-highs, 10 samples, two ranks": ("vsp-highs", HIGHS | DDP),
}
ENVIRONMENT = {
    "PDLIGHTNING_CACHE": "off",
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo",
}


def measure(preset: str, settings: Settings) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pdlightning", "fit"]
        command += [
            f"--config={ROOT}/configs/{preset}.yaml",
            f"--trainer.default_root_dir={folder}",
        ]
        command += [f"--{key}={value}" for key, value in settings.items()]
        start, log = perf_counter(), Path(folder, "log")
        with log.open("w") as file:
            process = subprocess.Popen(
                command, env=os.environ | ENVIRONMENT, stdout=file, stderr=file
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(log.read_text())
        seconds = perf_counter() - start
        rows = list(
            csv.DictReader(next(Path(folder).glob("*/metrics.csv")).read_text().splitlines())
        )
    return {
        "seconds": seconds,
        "megabytes": usage.ru_maxrss / 1024,
        "cpu": usage.ru_utime + usage.ru_stime,
        "iterations": sum(float(row["time/seconds"]) for row in rows),
        "oracles": sum(float(row["oracle/seconds"]) for row in rows),
    }


def main() -> None:
    experiment = Experiment("fit_speed", __doc__)
    fits = dict(FITS)
    if experiment.quick:
        fits = {"vsp": ("vsp", TINY)}
    if not experiment.quick and experiment.has(CARRIERS["Mesa"]):
        fits["vsp-bts, Mesa"] = "vsp-bts", {"data.path": str(experiment.data / CARRIERS["Mesa"])}
    rows = []
    for name, arguments in fits.items():
        run = experiment.cell(measure, *arguments)
        figures = (run[key] for key in ("seconds", "iterations", "megabytes", "cpu", "oracles"))
        rows.append([name, *(f"{figure:.0f}" for figure in figures)])
    header = ["Fit", "Wall (s)", "In iterations (s)", "Peak (MB)", "CPU (s)", "In oracles (s)"]
    print_table("One run each. Oracle time is summed over workers.", header, rows)


if __name__ == "__main__":
    main()
