"""The LightningModule: coordination, averaging, and evaluation."""

from dataclasses import asdict
from math import isclose, isfinite
from time import perf_counter
from typing import Any, Literal

import loky
import torch
from lightning import LightningModule
from lightning.pytorch.utilities import rank_zero_warn
from torch import Tensor

from pdlightning.encoders.base import FeatureShape
from pdlightning.encoders.scorer import Scorer
from pdlightning.errors import ConfigError, require
from pdlightning.learning.averaging import Iterates
from pdlightning.numerics.seeding import resolve_seed, stream
from pdlightning.oracles.base import build_oracle
from pdlightning.oracles.checked import CheckedOracle
from pdlightning.oracles.workers import Workers
from pdlightning.policy import Policy
from pdlightning.problem import Array, Problem, build_problem
from pdlightning.regularizers.base import Regularizer
from pdlightning.settings.components import (
    Configurable,
    Spec,
    build,
    describe,
    options_of,
    to_plain,
)
from pdlightning.storage.checkpoint import (
    FORMAT_VERSION,
    SECTION,
    our_section,
    require_same_problem,
)
from pdlightning.training.coordination import coordination_loss
from pdlightning.training.data import ProblemData
from pdlightning.training.decomposition import Decomposition
from pdlightning.training.evaluation import Evaluator
from pdlightning.training.loaders import Minibatch
from pdlightning.training.metrics import publish, work_metrics
from pdlightning.training.progress import summary_line
from pdlightning.training.report import make_report
from pdlightning.training.split import Split


class PrimalDual(Configurable, LightningModule):
    """The primal-dual algorithm of arXiv 2505.04757. One Trainer epoch is one outer iteration.

    Problem, oracle, encoder and regularizer are each a name, a spec or an object.

    Args:
        oracle: By default, the problem's own. A one-row function will do.
        encoder: The network that gives the scores.
        regularizer: "perturbation" or "negentropy".
        learning_rate: Adam's first rate, on scores in units of ε. "auto" is the encoder's own.
        weight_decay: AdamW's decay.
        inner_epochs: Passes over the training contexts in each coordination step. "auto" makes
            about 100 Adam steps, and at least 5 passes.
        targets: "saa" imitates each context's SAA solution in place of the decomposition step.
        workers: Oracle calls at once. "auto" uses every core, for calls slow enough to gain.
        oracle_timeout: Seconds after which one scenario's oracle calls stop the run.
    """

    iterates: Iterates

    def __init__(
        self,
        problem: Problem | Spec,
        oracle: Any = None,
        encoder: Any = "linear",
        regularizer: Any = "perturbation",
        *,
        learning_rate: float | Literal["auto"] = "auto",
        weight_decay: float = 0.0,
        inner_epochs: int | Literal["auto"] = "auto",
        targets: Literal["decomposition", "saa"] = "decomposition",
        workers: int | Literal["auto"] = "auto",
        oracle_timeout: float | None = None,
    ) -> None:
        super().__init__()
        require(learning_rate == "auto" or learning_rate > 0, "learning_rate must be positive.")
        require(weight_decay >= 0, "weight_decay cannot be negative.")
        require(inner_epochs == "auto" or inner_epochs >= 1, "inner_epochs must be at least 1.")
        require(targets in ("decomposition", "saa"), "targets must be 'decomposition' or 'saa'.")
        require(workers == "auto" or workers >= 1, "workers must be at least 1, or 'auto'.")
        require(oracle_timeout is None or oracle_timeout > 0, "oracle_timeout must be positive.")
        self.problem = build_problem(problem)
        # In a dict, torch does not take the unbuilt encoder for a submodule.
        self._parts = {
            "oracle": build_oracle(oracle, self.problem),
            "encoder": build("encoder", encoder),
            "regularizer": build("regularizer", regularizer),
        }
        self.calibrate(1.0)
        self.workers = Workers(
            CheckedOracle(self.problem, self._parts["oracle"]),
            1 if workers == "auto" else workers,
            adaptive=workers == "auto",
            threads=self.regularizer.releases_gil,
            timeout=oracle_timeout,
        )
        auto_rate = self._parts["encoder"].learning_rate
        self.learning_rate = auto_rate if learning_rate == "auto" else learning_rate
        self.weight_decay, self.inner_epochs, self.target_kind = weight_decay, inner_epochs, targets
        self.seed = resolve_seed(None)
        self.targets: list[Array] = []
        self.metrics: dict[str, float] = {}
        #: The metrics of each finished iteration.
        self.history: list[dict[str, float]] = []
        #: The result of the last `Trainer.validate` or `Trainer.test`.
        self.report: dict[str, Any] = {}

    def policy(self, weights: str = "averaged") -> Policy:
        """The trained policy; `weights` is as in `Policy.load`."""
        require(hasattr(self, "iterates"), "The model has no weights yet: fit it first.")
        scorer, format = self.iterates.named(weights), self.fit_settings["data"]["format"] or {}
        return Policy(self.workers.oracle, scorer, self.regularizer, self._memory, format)

    # Coordination and averaging

    def begin_iteration(self) -> None:
        self.metrics, self._loss, self._started = {}, 0.0, perf_counter()
        torch.manual_seed(stream(self.seed, "dropout", self.iteration).integers(2**63))
        self.trainer.optimizers[0].state.clear()  # a fresh Adam

    def on_train_batch_start(self, batch: Minibatch, step: int) -> None:
        # A rate that falls to zero ends each iteration at a minimum, whatever it started from.
        rate = self.learning_rate * (1 - step / self.trainer.num_training_batches)
        self.trainer.optimizers[0].param_groups[0].update(lr=rate, weight_decay=self.weight_decay)

    def training_step(self, batch: Minibatch, step: int) -> Tensor:
        loss = coordination_loss(self, batch, step)
        self._loss += loss.item() / self.trainer.num_training_batches
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.iterates.current.parameters())

    def on_train_epoch_end(self) -> None:
        self._average_once()
        work = work_metrics(self.workers.take_tally(), self._loss, perf_counter() - self._started)
        self.history.append({"iteration": self.iteration, **self.metrics, **work})
        publish(self, self.history[-1])
        if self.trainer.progress_bar_callback:
            self.print(
                summary_line(self.history[-1], self.trainer.max_epochs, self.problem.objective)
            )

    def _average_once(self) -> None:
        """Validation runs before the epoch's end, or not at all: whichever is first averages."""
        if self.iterates.count < self.iteration:
            self.iterates.update_average()

    # Evaluation

    def validation_step(self, split: Split) -> None:
        if self.trainer.sanity_checking:
            return
        if self.trainer.state.fn != "fit":
            return self.test_step(split)
        self._average_once()
        for name, scorer in [
            ("averaged", self.iterates.running),
            ("current", self.iterates.current),
        ]:
            cost = self.metrics[f"val/{name}_cost"] = self.evaluator.cost(scorer, split)
            if (gap := self.evaluator.gap(cost, split)) is not None:
                self.metrics[f"val/{name}_gap"] = gap
        self.iterates.offer(self.metrics["val/averaged_cost"])
        self.metrics["val/best_cost"] = self.iterates.best_cost
        self.log_dict(self.metrics, logger=False, batch_size=1, sync_dist=True)

    def test_step(self, split: Split) -> None:
        learned = {
            name: self.evaluator.policy(self.policy(name), self.iterates.named(name), split)
            for name in ("averaged", "imitation")
        }
        self.report = make_report(self.evaluator, learned, split, self.iterates.best_iteration)
        figures = {
            f"{split.name}/{name}_{key}": row[key]
            for name, row in self.report["policies"].items()
            for key in ("cost", "gap")
            if row[key] is not None
        }
        self.log_dict(figures, batch_size=1, sync_dist=True)

    # Set-up

    @property
    def iteration(self) -> int:
        return self.current_epoch + 1

    def calibrate(self, cost_scale: float) -> None:
        self.cost_scale = cost_scale
        self.regularizer: Regularizer = self._parts["regularizer"].calibrated(cost_scale)

    def configure_callbacks(self) -> Decomposition:
        return Decomposition(self)

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, ProblemData):
            raise ConfigError("Give the Trainer a ProblemData as its datamodule.")
        if self.workers.adaptive:
            self.workers.count = max(1, loky.cpu_count() // self.trainer.num_devices)
        self.evaluator = Evaluator(self.workers, data.splits)
        if stage != "fit":
            return
        require(
            self.trainer.val_check_interval == 1.0 and self.trainer.accumulate_grad_batches == 1,
            "Leave val_check_interval and accumulate_grad_batches alone: validation follows whole "
            "iterations, and data.batch_size sets the batch.",
        )
        self.train_split, self._val_split = data.encoded["train"], data.encoded["val"]
        require(len(self.train_split), "There are no training examples: see data.split.")
        self._memory, self.fit_settings = to_plain(data.splits.memory), self.settings(data)
        if self.trainer.current_epoch == 0:
            self._build(self.train_split.shape, self.train_split)

    def on_train_start(self) -> None:
        if not (len(self._val_split) and isfinite(self.iterates.best_cost)):
            return
        # On other data, the cost to beat would be out of reach or too easy.
        cost = self.evaluator.cost(self.iterates.averaged, self._val_split)
        if not isclose(cost, self.iterates.best_cost):
            rank_zero_warn("The data differ from the checkpoint's, so its metrics do not compare.")
            self.iterates.best_cost = cost

    def teardown(self, stage: str) -> None:
        self.workers.close()

    def _build(self, shape: FeatureShape, train: Split | None = None) -> None:
        torch.manual_seed(self.seed)
        scorer = Scorer(self._parts["encoder"], shape)
        if train:
            scorer.fit_scaling(train.graphs)
        self.iterates, self.history = Iterates(scorer), []
        self.calibrate(1.0)

    # Checkpoints

    def settings(self, data: ProblemData) -> dict[str, Any]:
        """The config of a fit on `data`, without its `trainer` section."""
        model = options_of(self) | {
            kind: describe(kind, part) for kind, part in self._parts.items()
        }
        del model["problem"]
        data_seed = {} if data.seed == self.seed else {"seed": data.seed}
        return {
            "seed_everything": self.seed,
            "problem": describe("problem", self.problem),
            "model": model,
            "data": data.settings() | data_seed,
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[SECTION] = {
            "format": FORMAT_VERSION,
            "settings": self.fit_settings,
            "shape": asdict(self.iterates.current.shape),
            "cost_scale": self.cost_scale,
            "memory": self._memory,
            "history": self.history,
            "targets": [torch.tensor(target) for target in self.targets],
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = our_section(checkpoint)
        require_same_problem(state, describe("problem", self.problem)["name"])
        self._build(FeatureShape(**state["shape"]))
        self.calibrate(state["cost_scale"])
        self.history, self.targets = state["history"], [row.numpy() for row in state["targets"]]
        if self.trainer.state.fn != "fit":
            self._memory, self.fit_settings = state["memory"], state["settings"]
        elif self.targets:
            sizes = [self.train_split.dimension(i) for i in range(len(self.train_split))]
            require(
                sizes == [len(target) for target in self.targets],
                "The training data differ from the checkpoint's, so its fit cannot resume.",
            )

    @classmethod
    def load_from_checkpoint(cls, *args: Any, **kwargs: Any) -> Any:
        raise ConfigError("Use Policy.load(path), or give the Trainer ckpt_path=path.")
