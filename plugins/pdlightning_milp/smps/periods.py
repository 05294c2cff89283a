"""The time file, which says where the first stage ends."""

from pathlib import Path

from pdlightning import DataError
from pdlightning_milp.smps.core import Names
from pdlightning_milp.smps.lines import Line, read_sections

SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


def read_first_stage(path: Path, names: Names) -> list[int]:
    """The indices of the first period's columns. A row's stage follows from its columns."""
    lines: dict[str, list[Line]] = {keyword: [] for keyword in SECTIONS}
    for section in read_sections(path, SECTIONS):
        lines[section.header.keyword] += section.lines
    periods = [line.fields[-1] for line in lines["PERIODS"]]
    if len(periods) != 2:
        listed = f" ({', '.join(periods)})" if periods else ""
        raise DataError(f"{path}: it has {len(periods)} period(s){listed}, and two are supported.")
    columns = list(names.columns)
    if not lines["COLUMNS"]:
        for line in lines["PERIODS"]:
            line.expect([3], "a period's first column, its first row and its name")
            line.name(1, names.kinds, "row")
        first, second = lines["PERIODS"]
        if first.name(0, names.columns, "column") != columns[0]:
            raise first.error(f"the first period must start at the first column, '{columns[0]}'.")
        if second.name(0, names.columns, "column") == columns[0]:
            raise second.error("the first period is left with no column.")
        return list(range(columns.index(second.fields[0])))
    _periods_of(lines["ROWS"], dict.fromkeys(names.kinds), "row", periods)
    period_of = _periods_of(lines["COLUMNS"], names.columns, "column", periods)
    if missing := [column for column in columns if column not in period_of]:
        raise DataError(f"{path}: the column '{missing[0]}' has no period.")
    if periods[0] not in period_of.values():
        raise DataError(f"{path}: the first period, {periods[0]}, has no column.")
    return [index for index, column in enumerate(columns) if period_of[column] == periods[0]]


def _periods_of(
    lines: list[Line], known: dict[str, None], kind: str, periods: list[str]
) -> dict[str, str]:
    for line in lines:
        line.expect([2], f"a {kind} and its period")
    return {line.name(0, known, kind): line.name(1, periods, "period") for line in lines}
