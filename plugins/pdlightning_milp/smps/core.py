"""The core file. HiGHS reads it, after a check of the mistakes that HiGHS would pass over."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from pdlightning import DataError
from pdlightning_milp.adapters.highs import read
from pdlightning_milp.program import Program
from pdlightning_milp.smps.lines import Line, Section, read_sections

SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
VALUED_BOUNDS = ("UP", "LO", "FX", "LI", "UI")
PLAIN_BOUNDS = ("FR", "MI", "PL", "BV")


@dataclass
class Names:
    """What the other two files may refer to, and what a `Program` forgets."""

    #: N, L, G or E for each row, in the file's order. The first N is the objective.
    kinds: dict[str, str] = field(default_factory=dict)
    columns: dict[str, None] = field(default_factory=dict)
    #: The RHS and the RANGES of the rows that have one, and the names of those vectors.
    vectors: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    vector_names: dict[str, str] = field(default_factory=dict)

    @property
    def objective(self) -> str | None:
        return next((row for row, kind in self.kinds.items() if kind == "N"), None)


def read_core(path: Path) -> tuple[Program, Names]:
    sections, names = read_sections(path, SECTIONS), Names()
    text = []
    for section in sections:
        text.append(" ".join([section.header.keyword, *section.options]))
        text.extend(" " + " ".join(_checked(line, section, names)) for line in section.lines)
    if not names.columns or names.objective is None:
        raise DataError(f"{path}: a core file needs COLUMNS, and ROWS with an objective (N).")
    with TemporaryDirectory() as folder:  # HiGHS goes by the suffix
        copy = Path(folder, "core.mps")
        copy.write_text("\n".join([*text, "ENDATA", ""]), "utf-8")
        try:
            program = read(copy)
        except DataError as error:
            raise DataError(f"{path}: {str(error).replace(str(copy), 'it')}") from None
    if program.columns != tuple(names.columns):
        raise DataError(f"{path}: HiGHS reads other columns than those of COLUMNS.")
    return program, names


def _checked(line: Line, section: Section, names: Names) -> list[str]:
    """The line's fields in plain free format. What it declares is added to `names`."""
    kind, fields = section.header.keyword, line.fields
    if kind == "ROWS":
        line.expect([2], "a kind and a name without spaces")
        if line.keyword not in ("N", "L", "G", "E") or fields[1] in names.kinds:
            raise line.error("a row needs a new name, and one of the kinds N, L, G and E.")
        names.kinds[fields[1]] = line.keyword
        return [line.keyword, fields[1]]
    if kind == "COLUMNS" and "'MARKER'" not in fields:
        line.expect([3, 5], "a column, then one or two pairs of a row and a number")
        if fields[0] in names.columns and fields[0] != next(reversed(names.columns)):
            raise line.error(f"the entries of the column '{fields[0]}' must stand together.")
        names.columns[fields[0]] = None
        return [fields[0], *_spelt(_pairs(line, 1, names))]
    if kind in ("RHS", "RANGES"):
        line.expect([2, 3, 4, 5], "a name, then one or two pairs of a row and a number")
        named = len(fields) % 2
        name = fields[0] if named else kind
        if any(owner == kind and other != name for other, owner in names.vector_names.items()):
            raise line.error(f"'{name}' is a second {kind} vector. Keep one.")
        names.vector_names[name] = kind
        pairs = _pairs(line, named, names)
        names.vectors[kind].update(pairs)
        return [f"{kind}.vector", *_spelt(pairs)]
    if kind == "BOUNDS":
        return _bound(line, names)
    return [word.upper() for word in fields] if kind == "OBJSENSE" else fields


def _pairs(line: Line, start: int, names: Names) -> list[tuple[str, float]]:
    places = range(start, len(line.fields), 2)
    return [(line.name(place, names.kinds, "row"), line.value(place + 1)) for place in places]


def _spelt(pairs: list[tuple[str, float]]) -> list[str]:
    return [f"{row} {value!r}" for row, value in pairs]


def _bound(line: Line, names: Names) -> list[str]:
    if line.keyword not in (kinds := VALUED_BOUNDS + PLAIN_BOUNDS):
        raise line.error(f"'{line.fields[0]}' is none of the bounds {', '.join(kinds)}.")
    valued = line.keyword in VALUED_BOUNDS
    line.expect([3, 4] if valued else [2, 3, 4], "a kind, a name, a column and a number")
    column = line.name(-2 if valued or len(line.fields) == 4 else -1, names.columns, "column")
    return [line.keyword, "BOUNDS.vector", column, *([repr(line.value(-1))] if valued else [])]
