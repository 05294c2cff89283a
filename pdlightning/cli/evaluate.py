"""usage: lightning validate|test --ckpt_path best.ckpt [--output report.json] [SETTINGS]

Print the cost of the checkpoint's policies; `test` adds every baseline and bound. The report of
`test` goes to --output, or else to a new file beside the checkpoint.
"""

import itertools
import json
from pathlib import Path

from pdlightning.cli.settings import Request, parse_request
from pdlightning.cli.usage import print_help
from pdlightning.errors import require
from pdlightning.storage.atomic import write_text

TRAINER_FLAGS = ("accelerator", "devices", "strategy", "num_nodes", "logger", "default_root_dir")
FREE_MODEL_SETTINGS = ("model.oracle", "model.workers")


def run(command: str, arguments: list[str]) -> None:
    request = parse_request(arguments, ("ckpt_path", "output"))
    if "help" in request.options:
        return print_help(__doc__, request)
    require("ckpt_path" in request.options, f"{command} needs --ckpt_path.")
    require("print_config" not in request.options, "--print_config goes with fit.")
    for flag in request.trainer_flags:
        name = flag.partition("=")[0]
        applies = name.removeprefix("--trainer.").startswith(
            (*TRAINER_FLAGS, "enable_progress_bar")
        )
        require(applies, f"{name} has no effect on {command}.")
    _evaluate(command, request)


def is_fixed_by_training(key: str) -> bool:
    return key.startswith("model.") and not key.startswith(FREE_MODEL_SETTINGS)


def refuse_overwrite(output: Path, inputs: list[Path]) -> None:
    for file in inputs:
        require(
            not (output.exists() and output.samefile(file)),
            f"{output} is an input of this command. Choose another output file.",
        )


def _evaluate(command: str, request: Request) -> None:
    from pdlightning.cli import assembly
    from pdlightning.cli.trainer import TrainerSettings, go_offline_unless_logged_in
    from pdlightning.storage.checkpoint import Checkpoint
    from pdlightning.training.report import format_report

    checkpoint = Checkpoint.read(request.options["ckpt_path"])
    settings = assembly.resolve(request, checkpoint)
    assembly.refuse_changes(settings, checkpoint, is_fixed_by_training, "the weights are trained")
    model = assembly.build_model(settings)
    data = assembly.build_data(settings, request, model)
    if data.source:
        tables = settings["data"].get("tables")
        data.source = data.source.remembering(checkpoint.state["memory"], tables)
    split = "test" if command == "test" else "val"
    require(
        len(data.encoded[split]), f"There are no {split} examples: see data.{split}, data.split."
    )
    output = Path(request.options["output"]) if "output" in request.options else None
    if output:
        refuse_overwrite(output, [checkpoint.path, *(data.source.files if data.source else [])])
        require(
            output.suffix.lower() == ".json" or not output.exists(),
            f"{output} exists and is not a report. Choose a .json file.",
        )
    section = {
        key: item for key, item in settings.get("trainer", {}).items() if key in TRAINER_FLAGS
    }
    trainer = TrainerSettings(section, request.trainer_flags).build([], logger=lambda: False)
    if trainer.loggers:
        go_offline_unless_logged_in()
    getattr(trainer, command)(model, data, checkpoint.path, verbose=False, weights_only=True)
    if not trainer.is_global_zero:
        return
    print(format_report(model.report))
    if output := output or (_unused_report(checkpoint.path) if command == "test" else None):
        write_text(output, json.dumps(model.report, indent=2) + "\n")
        print(f"Report: {output}")


def _unused_report(checkpoint: Path) -> Path:
    names = itertools.chain(["report.json"], (f"report-{n}.json" for n in itertools.count(2)))
    return next(path for path in map(checkpoint.with_name, names) if not path.exists())
