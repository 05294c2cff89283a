"""Which columns of an edge table hold second-stage costs, and which only describe them."""

import re
import warnings

from pdlightning.contexts import ContextEncoding
from pdlightning.tables import Table, TableFormat, normalize_header

KINDS = ("scenario", "forecast")
NUMBERED = re.compile(r"(scenario|forecast)_?\d+")
#: Endings that never name costs, and those that do not if each instance has one value.
REFERENCE = re.compile(
    r".*(_id|ed_?by|(note|comment|remark)s?)|(scenario|forecast)_?(id|by)|forecaster"
)
DESCRIPTION = re.compile(
    r"(scenario|forecast)(s|ed|ing)?_?(name|label|type|source|author|model|run|set|"
    r"version|revision|no|nr|number|count|date|time|year|month|week|day|horizon|weight|"
    r"probability|confidence)?s?"
)
#: A cost with a unit, or a spreadsheet's error: reading it must fail, not skip it.
SPOILT_COST = r"\W*([A-Z]{3} ?)?\d[\d.,'’\s]*[A-Za-z]{0,7}\W*|#[A-Z/0]+[!?]"


def cost_columns(table: Table, format: TableFormat) -> dict[str, list[str]]:
    """The normalised names of each kind's columns. Warnings name what was left out, or doubtful."""
    named = [header for header in table.raw if normalize_header(header).startswith(KINDS)]
    costs = [header for header in named if _holds_costs(table, header, format)]
    if others := [header for header in named if header not in costs]:
        warnings.warn(f"{table.path}: not read as costs: {', '.join(others)}.", stacklevel=1)
    unnumbered = [header for header in costs if not NUMBERED.fullmatch(normalize_header(header))]
    if flat := [header for header in unnumbered if _is_flat(table, header)]:
        warnings.warn(
            f"{table.path}: read as costs, though equal on all the edges of each instance: "
            f"{', '.join(flat)}. Rename what is not a cost.",
            stacklevel=1,
        )
    names = sorted(map(normalize_header, costs))
    return {kind: [name for name in names if name.startswith(kind)] for kind in KINDS}


def _holds_costs(table: Table, header: str, format: TableFormat) -> bool:
    name, cells = normalize_header(header), table.raw[header].str.strip()
    if NUMBERED.fullmatch(name):
        return True
    if REFERENCE.fullmatch(name) or (DESCRIPTION.fullmatch(name) and _is_flat(table, header)):
        return False
    (column,) = ContextEncoding.detect(table, [header], format)
    spoilt = 2 * cells.str.fullmatch(SPOILT_COST).sum() >= (cells != "").sum()
    return column.kind == "number" or (column.kind == "text" and spoilt)


def _is_flat(table: Table, header: str) -> bool:
    """Whether it has values, and they differ at most between instances."""
    cells = table.raw[header].str.strip()
    values = cells.where(cells != "").groupby(table.frame.instance).nunique()
    return values.max() == 1 and len(values) < len(cells)
