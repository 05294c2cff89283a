"""usage: lightning predict --ckpt_path best.ckpt [--data.path FILE] [--output FILE] [--plot PNG]

Decide for the instances in --data.path, or else for the checkpoint's test data. The decisions go
to --output (CSV, TSV, xlsx or Parquet; default: decisions.csv). --plot draws the first of them.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdlightning.cli.evaluate import is_fixed_by_training, refuse_overwrite
from pdlightning.cli.settings import Request, data_files, flatten, parse_request
from pdlightning.cli.usage import print_help
from pdlightning.errors import require
from pdlightning.storage.atomic import atomic_path

if TYPE_CHECKING:
    from pdlightning.problem import Array, Problem

WITH_A_FILE = ("data.path", "data.tables", "data.format", "problem", "model.")


def run(command: str, arguments: list[str]) -> None:
    request = parse_request(arguments, ("ckpt_path", "output", "plot"))
    if "help" in request.options:
        return print_help(__doc__, request)
    require("ckpt_path" in request.options, "predict needs --ckpt_path.")
    require("print_config" not in request.options, "--print_config goes with fit.")
    require(not request.trainer_flags, "predict uses no Trainer, so --trainer flags do not apply.")
    is_picture = request.options.get("plot", ".png").lower().endswith((".png", ".svg", ".pdf"))
    require(is_picture, "--plot must be a PNG, SVG or PDF.")
    flags = flatten(request.flags)
    for flag in flags:
        applies = "data.path" not in flags or flag.startswith(WITH_A_FILE)
        require(
            applies and flag not in ("model.workers", "model.oracle_timeout"),
            f"--{flag} has no effect on this prediction.",
        )
    _predict(request)


def _predict(request: Request) -> None:
    from pdlightning.cli import assembly
    from pdlightning.policy import Policy
    from pdlightning.storage.checkpoint import Checkpoint

    checkpoint = Checkpoint.read(request.options["ckpt_path"])
    settings = assembly.resolve(request, checkpoint)
    assembly.refuse_changes(settings, checkpoint, is_fixed_by_training, "the weights are trained")
    model = assembly.build_model(settings)
    policy = Policy.load(
        checkpoint.path,
        allow=[settings["model"][kind]["name"] for kind in ("encoder", "regularizer")],
        problem=model.problem,
        oracle=model.workers.oracle.unchecked,
    )
    output = Path(request.options.get("output", "decisions.csv"))
    picture = Path(request.options["plot"]) if "plot" in request.options else None
    named = [*data_files(settings), *data_files(checkpoint.settings)]
    inputs = [checkpoint.path, *(Path(holder[key]).expanduser() for holder, key in named)]
    for file in filter(None, (output, picture)):
        refuse_overwrite(file, [path for path in inputs if path.exists()])

    given = request.settings.get("data", {})
    if _names_new_instances(request, checkpoint.settings["data"]["path"]):
        free = [f"problem.{name}" for name in model.problem.predict_options]
        assembly.refuse_changes(
            settings,
            checkpoint,
            lambda key: key.startswith("problem.") and key not in free,
            "it cannot change what a trained policy decides. Fit again",
        )
        instances = policy.read(given["path"], given.get("tables"), settings["data"]["format"])
    else:
        examples = assembly.build_data(settings, request, model).splits.test
        require(examples, "The checkpoint's data have no test examples. Pass --data.path FILE.")
        instances = [example.instance for example in examples]
    decisions = policy.decide(instances)
    policy.problem.write_decisions(instances, decisions, output)
    print(f"Decisions for {len(instances)} instance(s): {output}")
    if picture:
        _draw(policy.problem, instances[0], decisions[0], picture)
        print(f"Picture: {picture}")


def _names_new_instances(request: Request, trained_on: str | None) -> bool:
    """The config of the fit still means its test data."""
    path = request.settings.get("data", {}).get("path")
    flagged = "data.path" in flatten(request.flags)
    return bool(path) and (flagged or str(Path(path).resolve()) != trained_on)


def _draw(problem: "Problem", instance: Any, decision: "Array", path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Users' labels are text, even with dollar signs in them.
    with rc_context({"text.parse_math": False}), atomic_path(path) as scratch:
        figure = Figure(figsize=(10, 4.5), layout="constrained")
        problem.plot(instance, decision, figure.subplots())
        figure.savefig(scratch, dpi=120)
