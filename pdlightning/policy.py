"""A trained policy, for use without Lightning."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pdlightning.data.source import Source
from pdlightning.encoders.base import FeatureShape
from pdlightning.encoders.scorer import Scorer
from pdlightning.errors import CheckpointError, OracleError, require
from pdlightning.learning.averaging import Iterates
from pdlightning.numerics.seeding import stream
from pdlightning.oracles.base import build_oracle
from pdlightning.oracles.checked import CheckedOracle
from pdlightning.problem import Array, Problem, build_problem
from pdlightning.regularizers.base import Regularizer
from pdlightning.settings.components import build, describe
from pdlightning.storage.checkpoint import Checkpoint, require_same_problem

# Batches of about this many coordinates stay within the processor's cache.
BATCH_COORDINATES = 20_000


@dataclass
class Policy:
    """y = argmax θ·y with θ = φ_w(x). Get one from `Policy.load` or `PrimalDual.policy`."""

    _oracle: CheckedOracle
    _scorer: Scorer
    _regularizer: Regularizer
    _memory: dict[str, Any] = field(repr=False)
    _format: dict[str, Any] = field(repr=False)

    @classmethod
    def load(
        cls,
        path: str | Path,
        weights: str = "averaged",
        *,
        allow: Iterable[Any] = (),
        problem: Any = None,
        oracle: Any = None,
        encoder: Any = None,
    ) -> Self:
        """Read a checkpoint.

        Args:
            weights: "averaged" (the best on validation), "imitation" or "current".
            allow: Unregistered classes, functions or import paths that the file may name.
            problem: Use this object, name or spec in place of the saved one.
            oracle: Likewise.
            encoder: Likewise.
        """
        checkpoint, allow = Checkpoint.read(path), list(allow)
        state = checkpoint.state
        problem = build_problem(problem or checkpoint.component("problem", allow))
        require_same_problem(state, describe("problem", problem)["name"])
        oracle = build_oracle(oracle or checkpoint.component("oracle", allow), problem)
        encoder = build("encoder", encoder or checkpoint.component("encoder", allow))
        regularizer = build("regularizer", checkpoint.component("regularizer", allow))
        iterates = Iterates(Scorer(encoder, FeatureShape(**state["shape"])))
        try:
            iterates.load_state_dict(
                {key.removeprefix("iterates."): item for key, item in checkpoint.weights.items()}
            )
        except RuntimeError as error:
            raise CheckpointError(f"{path}: its weights do not fit the encoder. {error}") from None
        if not iterates.count:
            raise CheckpointError(f"{path} was saved before the first iteration. Resume its fit.")
        return cls(
            CheckedOracle(problem, oracle),
            iterates.named(weights),
            regularizer.calibrated(state["cost_scale"]),
            state["memory"],
            state["settings"]["data"].get("format") or {},
        )

    @property
    def problem(self) -> Problem:
        return self._oracle.problem

    def __call__(self, instance: Any) -> Array:
        """The decision for one instance."""
        return self.decide([instance])[0]

    def decide(self, instances: Sequence[Any]) -> list[Array]:
        """The decisions for many instances, scored in batches."""
        decisions: list[Array] = []
        while (done := len(decisions)) < len(instances):
            size = max(1, BATCH_COORDINATES // len(decisions[-1])) if decisions else 1
            block = instances[done : done + size]
            for instance, theta in zip(block, self._scores(block), strict=True):
                try:
                    decisions.append(self._oracle.maximize(instance, theta[None])[0])
                except OracleError as error:
                    raise self._oracle.failure(f"instance {len(decisions)}", error) from error
        return decisions

    def scores(self, instance: Any) -> Array:
        """θ, with one entry for each coordinate of the decision."""
        return self._scores([instance])[0]

    def sample(self, instance: Any, count: int = 1, seed: int = 0) -> Array:
        """`count` rows drawn from the regularized policy."""
        require(count >= 1, f"count must be at least 1, not {count}.")
        theta, rng = self.scores(instance), stream(seed, "sample")
        return self._regularizer.sample(self._oracle, instance, theta, count, rng)

    def marginals(self, instance: Any, samples: int | None = None, seed: int = 0) -> Array:
        """The regularized policy's mean decision: as in training, or over `samples` draws."""
        if samples is not None:
            return self.sample(instance, samples, seed).mean(axis=0)
        theta, rng = self.scores(instance), stream(seed, "sample")
        return self._regularizer.smooth_max(self._oracle, instance, theta, rng)[1]

    def read(
        self,
        path: str | Path,
        tables: Mapping[str, str | Path | None] | None = None,
        format: Mapping[str, Any] | None = None,
    ) -> list[Any]:
        """The instances in a file. `tables` and `format` are as in the config's `data` section."""
        source = Source.checked(self.problem, path, tables, {**self._format, **(format or {})})
        return self.problem.read_instances(source.remembering(self._memory, tables))

    def _scores(self, instances: Sequence[Any]) -> list[Array]:
        return self._scorer.rows(self.problem.encode_batch(instances), self._regularizer.scale)
