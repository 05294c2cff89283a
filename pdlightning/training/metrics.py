"""One row of metrics for each iteration, sent to every logger."""

from collections import defaultdict

from lightning import LightningModule
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_warn

from pdlightning.oracles.tally import Tally, add
from pdlightning.training.distributed import from_each_rank


def work_metrics(tally: Tally, loss: float, seconds: float) -> dict[str, float]:
    """The work of one iteration, over all ranks."""
    total: Tally = defaultdict(float)
    for part in from_each_rank(dict(tally)):
        add(total, part)
    metrics = {
        "train/loss": loss,
        "oracle/calls": int(total["calls"]),
        "oracle/seconds": total["seconds"],
        "oracle/unproven": int(total["unproven"]),
        "time/seconds": seconds,
    }
    if total["proposals"]:
        metrics["mcmc/acceptance"] = total["moves"] / total["proposals"]
    if total["unproven"]:
        rank_zero_warn(f"{total['unproven']:.0f} oracle answers were not proven optimal in time.")
    return metrics


def publish(model: LightningModule, row: dict[str, float]) -> None:
    """Log straight to the loggers, so that their step is the iteration and not the Adam step."""
    monitored = {key: float(value) for key, value in row.items() if not key.startswith("val/")}
    model.log_dict(monitored, logger=False, sync_dist=True)
    for logger in model.loggers:
        if isinstance(logger, WandbLogger):
            for group in {key.partition("/")[0] for key in row if "/" in key}:
                logger.experiment.define_metric(f"{group}/*", step_metric="iteration")
        logger.log_metrics(row, step=int(row["iteration"]))
        logger.save()
