"""A user's data files, as a problem's readers see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

from pdlightning.data.examples import Example, Splits
from pdlightning.errors import ConfigError, DataError, require, suggest
from pdlightning.settings.options import validate_options
from pdlightning.tables import TableFormat
from pdlightning.tables.files import in_folder, matches
from pdlightning.tables.selection import Selection, plain_filter

if TYPE_CHECKING:
    from pandas import DataFrame

DEFAULT_SPLIT = (0.6, 0.75)
_FILTER = "data.filter"  # its key in `memory`


class _NamesItsTables(Protocol):
    extra_tables: ClassVar[tuple[str, ...]]


@dataclass(frozen=True)
class Source:
    """The main file, further tables by name, how they are written, and where to split.

    `memory` is the `Splits.memory` of the policy that will see these files, and empty in a fit.
    `read_table(source.path, columns, source.format)` reads all of `paths`, through `data.filter`.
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
        filter: Mapping[str, Any] | None = None,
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
        options = validate_options(TableFormat, format or {}, "data.format")
        given = path if isinstance(path, list | tuple) else [path]
        require(given, "data.path is an empty list.")
        paths = list({x.resolve(): x for each in given for x in matches(each)}.values())
        others = [file for table in extra.values() for file in matches(table)]
        if len(paths) > 1:  # a glob may catch the other tables too
            paths = [file for file in paths if not any(map(file.samefile, others))] or paths
        layout = TableFormat(**options)
        object.__setattr__(layout, "_selection", Selection(paths, others, plain_filter(filter)))
        return cls(paths[0], extra, layout, split)

    @property
    def paths(self) -> list[Path]:
        """What `data.path` names, with globs expanded. `path` is the first."""
        return list(self.format._selection.paths) or [self.path]

    @property
    def files(self) -> list[Path]:
        """Every input, with the tables inside folders."""
        named = [*self.paths, *(file for table in self.tables.values() for file in matches(table))]
        return [*named, *(file for path in named if path.is_dir() for file in in_folder(path))]

    def locations(self) -> dict[str, Any]:
        """The settings that name these files, and their rows, from any working directory."""
        paths = [str(path.resolve()) for path in self.paths]
        tables = {name: str(path.resolve()) for name, path in self.tables.items()}
        settings = {"path": paths if paths[1:] else paths[0], "tables": tables}
        chosen = self.format._selection.filter
        return settings | ({"filter": dict(chosen)} if chosen else {})

    def select(self, rows: "DataFrame") -> "DataFrame":
        """The rows, all text, that pass `data.filter`: for a reader that skips `read_table`."""
        from pdlightning.tables.filtering import RowFilter

        row_filter = RowFilter([], self.format, applies=True)
        self.format._selection.done.add("filter")
        records = enumerate(rows.to_numpy().tolist())
        kept = [i for i, _ in row_filter.apply(self.path, (0, list(rows)), records)]
        if row_filter.dropped and not kept:
            raise row_filter.nothing_left(self.path)
        return rows.iloc[kept]

    def refuse_unread(self) -> None:
        """Call this after a problem has read: it may have ignored the filter, or further files."""
        selection = self.format._selection
        require(
            "filter" in selection.done or not selection.filter,
            f"data.filter does not apply: this problem does not read {self.path} as a table.",
        )
        require(
            "paths" in selection.done or len(self.paths) == 1,
            f"data.path names {len(self.paths)} files, and this problem reads only one such file.",
        )

    def remembering(self, memory: Mapping[str, Any], tables: Mapping[str, Any] | None) -> Self:
        """This source with a policy's memory, less that of the `tables` that are set to None."""
        dropped = [name for name, file in (tables or {}).items() if not file]
        selection, trained = self.format._selection, memory.get(_FILTER, {})
        selection.optional.update(x for x in trained if selection.filter.get(x) == trained[x])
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
        if chosen := self.format._selection.filter:
            memory = {**(memory or {}), _FILTER: dict(chosen)}
        return Splits(examples[:first], examples[first:second], examples[second:], memory or {})
