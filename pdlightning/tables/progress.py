"""Progress through a long file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pdlightning.progress import Bar
from pdlightning.tables.headers import Row


def tracked_rows(rows: Iterable[Row], path: Path, expected: int) -> Iterator[Row]:
    """`expected` is about the number of rows."""
    with Bar(f"{path.name}, thousands of rows", expected // 1000) as bar:
        for count, row in enumerate(rows, 1):
            yield row
            if count % 1000 == 0 and count <= expected:
                bar.update()
