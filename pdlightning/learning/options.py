"""The `model` settings that are not components."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from pdlightning.errors import require

Auto = Literal["auto"]
Form = Literal["auto", "averaged", "rule", "averaged+search", "rule+search"]


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """How to train, and what to deliver.

    Args:
        learning_rate: The first rate, on scores in units of ε. "auto" is the encoder's own.
        weight_decay: The optimiser's decay. "auto" is 0, unless tuning finds a better one.
        inner_epochs: Passes over the training contexts in each coordination step. "auto" makes
            about 100 steps, and at least 5 passes.
        targets: "saa" imitates each context's SAA solution in place of the decomposition step.
        workers: Oracle calls at once. "auto" uses every core, for calls slow enough to gain.
        oracle_timeout: Seconds after which one scenario's oracle calls stop the run.
        optimizer: A class of torch.optim by name or spec, or a function of the parameters.
        lr_scheduler: Likewise, or a function of the optimiser. By default the rate falls
            linearly to zero within each iteration.
        lr_interval: The scheduler steps once an "epoch", or at each "step" of every iteration anew.
        scenario_batch: The most scenarios of one context that an iteration draws.
        solve_ratio: The share of perturbed calls that the oracle solves, rounded up in each job.
            The others take the best of the instance's past solutions.
        prior: Whether to start from the best rule, and learn a correction to it.
        named_weights: Whether each recurring coordinate gets a weight. "auto" follows `prior`.
        tune: Whether rolling folds choose the settings left on "auto".
        deliver: The policy that `predict` uses. "auto" is the one that the folds support.
        search_budget: The effort of improving a decision on forecast scenarios; 0 for none.
        check_oracle: Whether to run the cheap contract checks before training.
    """

    learning_rate: float | Auto = "auto"
    weight_decay: float | Auto = "auto"
    inner_epochs: int | Auto = "auto"
    targets: Literal["decomposition", "saa"] = "decomposition"
    workers: int | Auto = "auto"
    oracle_timeout: float | None = None
    optimizer: Any = None
    lr_scheduler: Any = None
    lr_interval: Literal["epoch", "step"] = "epoch"
    scenario_batch: int | Auto | None = "auto"
    solve_ratio: float = 1.0
    prior: bool = True
    named_weights: bool | Auto = "auto"
    tune: bool | Auto = "auto"
    deliver: Form = "auto"
    search_budget: float = 1.0
    check_oracle: bool = True

    def __post_init__(self) -> None:
        for names, is_valid, expected in [
            ("learning_rate oracle_timeout", lambda value: value > 0, "be positive"),
            ("weight_decay search_budget", lambda value: 0 <= value < 1e9, "be 0 or more"),
            ("inner_epochs workers scenario_batch", lambda value: value >= 1, "be at least 1"),
            ("solve_ratio", lambda value: 0 < value <= 1, "be above 0 and at most 1"),
            ("prior named_weights tune check_oracle", (True, False).__contains__, "be a bool"),
            ("deliver", get_args(Form).__contains__, f"be one of {', '.join(get_args(Form))}"),
            ("targets", ("decomposition", "saa").__contains__, "be 'decomposition' or 'saa'"),
            ("lr_interval", ("epoch", "step").__contains__, "be 'epoch' or 'step'"),
        ]:
            for name in names.split():
                value = getattr(self, name)
                require(value in ("auto", None) or is_valid(value), f"{name} must {expected}.")
        require(
            self.lr_scheduler or self.lr_interval == "epoch", "lr_interval needs an lr_scheduler."
        )
        require(
            self.solve_ratio == 1 or self.targets == "decomposition",
            "solve_ratio needs the solutions of the decomposition step, which targets: saa skips.",
        )
