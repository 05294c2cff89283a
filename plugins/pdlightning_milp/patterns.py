"""Shell patterns on names, in which only * and ? are special."""

import difflib
import re
from collections.abc import Sequence
from functools import lru_cache

from pdlightning_milp.diagnosis import listing


@lru_cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(_compiled(pattern).fullmatch(name) for pattern in patterns)


def family(name: str) -> str:
    """A name without its indices: 'open' for open[3], open(3), open_3 and open3."""
    return re.sub(r"[\[(].*|[_ ]?\d[\d_]*$", "", name) or name


def near_names(pattern: str, names: Sequence[str]) -> str:
    """The end of the message for a pattern that matches none of `names`."""
    stem = pattern.replace("*", "").casefold()

    def likeness(name: str) -> float:
        start = name.casefold()[: len(stem) + 1]
        return difflib.SequenceMatcher(None, stem, start).ratio()

    return f"The nearest: {listing(sorted(names, key=likeness, reverse=True), 6)}."
