"""The data module."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from lightning import LightningDataModule

from pdlightning.data.source import DEFAULT_SPLIT, Source
from pdlightning.errors import require
from pdlightning.numerics.seeding import resolve_seed, stream
from pdlightning.problem import Example, Problem, Splits, build_problem
from pdlightning.settings.components import UNSAVED, Configurable, Spec, options_of, to_plain
from pdlightning.storage.cache import cached
from pdlightning.training.loaders import Minibatches, WholeSplit
from pdlightning.training.split import Split


class ProblemData(Configurable, LightningDataModule):
    """Examples read from `path`, or generated if there is none.

    Args:
        path: The main data file.
        tables: Further files by name; each problem lists its own.
        format: How the tables are written: the fields of `pdlightning.tables.TableFormat`.
        split: The shares of a file's examples, in order, at which validation and test begin.
        train: The number of generated training examples.
        val: The number of generated validation examples.
        test: The number of generated test examples.
        seed: The seed of generated data. By default, that of `seed_everything`.
        batch_size: The most contexts in one Adam step.
    """

    def __init__(
        self,
        problem: Problem | Spec,
        path: str | Path | list[str | Path] | None = None,
        *,
        tables: dict[str, str | Path | None] | None = None,
        format: dict[str, Any] | None = None,
        filter: dict[str, str | list[str]] | None = None,
        split: tuple[float, float] = DEFAULT_SPLIT,
        train: int = 100,
        val: int = 50,
        test: int = 50,
        seed: int | None = None,
        batch_size: int = 16,
    ) -> None:
        super().__init__()
        require(
            train >= 1 and min(val, test) >= 0, "data.train must be 1 or more, val and test 0+."
        )
        require(batch_size >= 1, f"data.batch_size must be at least 1, not {batch_size}.")
        require(
            path is not None or not (tables or format or filter),
            "These settings describe a table, but data.path is missing. Pass --data.path FILE.",
        )
        self.problem = build_problem(problem)
        self.source = (
            None
            if path is None
            else Source.checked(self.problem, path, tables, format, split, filter)
        )
        self.counts = {"train": train, "val": val, "test": test}
        self.seed = resolve_seed(seed)
        self.batch_size = batch_size
        self._given: Splits | None = None

    @classmethod
    def from_examples(
        cls,
        problem: Problem | Spec,
        train: Sequence[Example],
        val: Sequence[Example] = (),
        test: Sequence[Example] = (),
        *,
        batch_size: int = 16,
    ) -> Self:
        """Use examples that are already in memory."""
        data = cls(problem, train=len(train), batch_size=batch_size)
        data._given = Splits(train, val, test)
        return data

    @cached_property
    def splits(self) -> Splits:
        """The training, validation and test examples, loaded on first use."""
        if self._given:
            return self._given
        if self.source is None:
            return Splits(self._generate("train"), self._generate("val"), self._generate("test"))
        splits = self.problem.read(self.source)
        require(to_plain(splits.memory) != UNSAVED, "Splits.memory must hold only plain data.")
        if not self.source.memory:  # a trained policy's settings may name tables now left out
            self.source.format.refuse_unused_columns()
        return splits

    @cached_property
    def encoded(self) -> dict[str, Split]:
        return {name: Split(name, getattr(self.splits, name), self.problem) for name in self.counts}

    def settings(self) -> dict[str, Any]:
        """The `data` section that gives these examples again, from any working directory."""
        settings = options_of(self)
        del settings["problem"]
        if self._given:
            settings["path"] = UNSAVED
        if self.source:
            settings |= self.source.locations()
        return settings

    def train_dataloader(self) -> Minibatches:
        assert self.trainer is not None
        model: Any = self.trainer.lightning_module
        train = self.encoded["train"]
        return Minibatches(train, self.batch_size, model.inner_epochs, model.seed, self.trainer)

    def val_dataloader(self) -> WholeSplit:
        return WholeSplit(self.encoded["val"])

    def test_dataloader(self) -> WholeSplit:
        return WholeSplit(self.encoded["test"])

    def _generate(self, name: str) -> list[Example]:
        count = self.counts[name]
        draw = self.problem.generate_test if name == "test" else self.problem.generate

        def generate() -> list[Example]:
            return [draw(stream(self.seed, name, i)) for i in range(count)]

        return cached(generate, {"problem": self.problem}, (self.seed, name, count))
