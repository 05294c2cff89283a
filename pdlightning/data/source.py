"""A user's data files, as a problem's readers see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

from pdlightning.data.examples import Example, Splits
from pdlightning.errors import ConfigError, DataError, require, suggest
from pdlightning.settings.components import validate_options
from pdlightning.tables import TableFormat

DEFAULT_SPLIT = (0.6, 0.75)


class _NamesItsTables(Protocol):
    extra_tables: ClassVar[tuple[str, ...]]


@dataclass(frozen=True)
class Source:
    """The main file, further tables by name, how they are written, and where to split.

    `memory` is the `Splits.memory` of the policy that will see these files, and empty in a fit.
    """

    path: Path
    tables: Mapping[str, Path] = field(default_factory=dict)
    format: TableFormat = field(default_factory=TableFormat)
    cuts: tuple[float, float] = DEFAULT_SPLIT
    memory: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def checked(
        cls,
        problem: _NamesItsTables,
        path: Any,
        tables: Mapping[str, str | Path | None] | None = None,
        format: Mapping[str, Any] | None = None,
        split: tuple[float, float] = DEFAULT_SPLIT,
        filter: Mapping[str, str | Sequence[str]] | None = None,
    ) -> Self:
        """A source from the settings of the config's `data` section, all of whose files exist."""
        extra = {name: Path(file).expanduser() for name, file in (tables or {}).items() if file}
        for name in extra:
            if name not in problem.extra_tables:
                hint = suggest(name, problem.extra_tables)
                raise ConfigError(f"Unknown table 'data.tables.{name}'. {hint}")
        require(
            0 <= split[0] <= split[1] <= 1,
            f"data.split must be two rising shares between 0 and 1, not {list(split)}.",
        )
        options = validate_options(TableFormat.__init__, format or {}, "data.format")
        source = cls(Path(path).expanduser(), extra, TableFormat(**options), split)
        for file in source.files:
            if not file.exists():
                raise DataError(f"{file}: no such file.")
        return source

    @property
    def files(self) -> list[Path]:
        return [self.path, *self.tables.values()]

    def locations(self) -> dict[str, Any]:
        """The `path` and `tables` settings that name these files from any working directory."""
        tables = {name: str(path.resolve()) for name, path in self.tables.items()}
        return {"path": str(self.path.resolve()), "tables": tables}

    def remembering(self, memory: Mapping[str, Any], tables: Mapping[str, Any] | None) -> Self:
        """This source with a policy's memory, less that of the `tables` that are set to None."""
        dropped = [name for name, file in (tables or {}).items() if not file]
        return replace(self, memory={key: memory[key] for key in memory if key not in dropped})

    def split(
        self, examples: Sequence[Example], memory: dict[str, Any] | None = None, *, unit: str
    ) -> Splits:
        """Cut `examples` in order into train, validation and test. `unit` names them in errors."""
        count = len(examples)
        first, second = (int(cut * count + 1e-9) for cut in self.cuts)
        if (first == 0 and self.cuts[0] > 0) or (first == second and self.cuts[0] < self.cuts[1]):
            raise DataError(
                f"{self.path}: too few {unit} ({count}) to train and validate with data.split = "
                f"{list(self.cuts)}. Add more, or change data.split."
            )
        return Splits(examples[:first], examples[first:second], examples[second:], memory or {})
