"""Wall time and memory of whole commands, imports and data generation included. Linux only.

--against FOLDER times another checkout beside this one, with the Python of its `.venv`.
--only TEXT keeps the rows whose name holds that text.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.harness import ROOT, Experiment, Settings, print_table
from benchmarks.vsp import TINY

ONE_WORKER = {"model.workers": 1}
DDP = {**ONE_WORKER, "trainer.strategy": "ddp", "trainer.devices": 2}
HIGHS = {"model.regularizer.samples": 10, "model.tune": False, "trainer.max_epochs": 2}
SHORT = {"trainer.max_epochs": 5}
TENFOLD = {"data.train": 1200, "data.val": 400, "data.test": 400}
COMPARED: dict[str, tuple[str, Settings]] = {
    "paper/vsp": ("paper/vsp", {}),
    "paper/spanning-tree": ("paper/spanning-tree", {}),
    "paper/assortment, 100 products": ("paper/assortment", {"problem.products": 100}),
}
FITS: dict[str, tuple[str, Settings]] = COMPARED | {
    "5 iterations of vsp": ("paper/vsp", SHORT),
    "5 iterations of vsp, ten times the instances": ("paper/vsp", SHORT | TENFOLD),
    "vsp-highs, 10 samples, one rank": ("vsp-highs", HIGHS | ONE_WORKER),
    "vsp-highs, 10 samples, two ranks": ("vsp-highs", HIGHS | DDP),
}
TRIPS = "--config={configs}/vsp-trips.yaml"
COMMANDS = {
    "predict": "predict --ckpt_path={best} --data.path={configs}/samples/vsp-trips/tomorrow.csv",
    "--help": "fit --help",
    "--help with a config": f"fit {TRIPS} --help",
    "a missing file": f"fit {TRIPS} --data.path=absent.csv",
    "a misspelt setting": f"fit {TRIPS} --data.splt=1",
}
MISTAKES = ("a missing file", "a misspelt setting")
ENVIRONMENT = {
    "PDLIGHTNING_CACHE": "off",
    "PYTHONDONTWRITEBYTECODE": "",
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo",
}


def run(checkout: str, arguments: list[str], folder: str, fails: bool = False) -> dict[str, float]:
    """`checkout` is empty for this one."""
    python = Path(checkout, ".venv/bin/python") if checkout else sys.executable
    command, log = [python, "-m", "pdlightning", *arguments], Path(folder, "log")
    start = perf_counter()
    with log.open("w") as file:
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | ENVIRONMENT, stdout=file, stderr=file
        )
        _, status, usage = os.wait4(process.pid, 0)
    if bool(status) != fails:
        raise RuntimeError(log.read_text())
    cpu = usage.ru_utime + usage.ru_stime
    return {"seconds": perf_counter() - start, "cpu": cpu, "megabytes": usage.ru_maxrss / 1024}


def whole_fit(checkout: str, preset: str, settings: Settings) -> dict[str, float]:
    """A tiny fit comes first, so that numba has compiled its kernels."""
    for each in (settings | TINY | {"trainer.devices": 1, "trainer.strategy": "auto"}, settings):
        with tempfile.TemporaryDirectory() as folder:
            flags = [f"--{key}={value}" for key, value in each.items()]
            config = f"--config={checkout or ROOT}/configs/{preset}.yaml"
            figures = run(checkout, ["fit", config, *flags], folder)
            (metrics,) = Path(folder).glob("runs/*/metrics.csv")
            rows = list(csv.DictReader(metrics.read_text().splitlines()))
    return figures | {
        "iterations": sum(float(row["time/seconds"]) for row in rows),
        "gap": min(float(row["val/averaged_gap"]) for row in rows),
    }


def start_up(checkouts: list[str], rounds: int) -> dict[str, list[float]]:
    """Each command's median seconds in each checkout, which predicts from its own fit."""
    with tempfile.TemporaryDirectory() as folder:
        places = []
        for number, checkout in enumerate(checkouts):
            configs = f"{checkout or ROOT}/configs"
            root = f"--trainer.default_root_dir={number}"
            run(checkout, ["fit", TRIPS.format(configs=configs), root], folder)
            places.append(
                {"configs": configs, "best": next(Path(folder).glob(f"{number}/*/best.ckpt"))}
            )
        seconds: dict[str, list[list[float]]] = {name: [[] for _ in checkouts] for name in COMMANDS}
        for name, line in COMMANDS.items():
            for _ in range(rounds + 1):
                for checkout, place, times in zip(checkouts, places, seconds[name], strict=True):
                    words = [word.format(**place) for word in line.split()]
                    times.append(run(checkout, words, folder, name in MISTAKES)["seconds"])
    return {name: [median(times[1:]) for times in each] for name, each in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--against", type=os.path.abspath)
    parser.add_argument("--only", default="")
    options, sys.argv[1:] = parser.parse_known_args()
    experiment, others = Experiment("fit_speed", __doc__), [*filter(None, [options.against])]
    if options.only in "start-up":
        seconds = experiment.cell(start_up, ["", *others], 1 if experiment.quick else 3)
        rows = [[name, *(f"{time:.2f}" for time in times)] for name, times in seconds.items()]
        print_table("Start-up, in seconds", ["Command", "Here", *others], rows)
    rows = []
    for name, arguments in ({"vsp": ("vsp", TINY)} if experiment.quick else FITS).items():
        for checkout in ["", *others * (name in COMPARED)] if options.only in name else ():
            fit = experiment.cell(whole_fit, checkout, *arguments)
            figures = (f"{fit[key]:.1f}" for key in ("seconds", "iterations", "cpu", "megabytes"))
            rows.append([f"{name} {checkout}".strip(), *figures, f"{fit['gap']:.3f}"])
    header = ["Fit", "Wall (s)", "In iterations (s)", "CPU (s)", "Peak (MB)", "Validation gap (%)"]
    print_table("One run each", header, rows)


if __name__ == "__main__":
    main()
