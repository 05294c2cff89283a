"""One table from those of several files, whose headers may differ."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pdlightning.tables.cells import clean_text
from pdlightning.tables.headers import Column, squeeze
from pdlightning.tables.table import FILE_STRIDE, Table


def join(path: Path, tables: Sequence[Table], columns: Sequence[Column]) -> Table:
    if len(tables) == 1:
        return tables[0]
    _require_same_columns(tables, {column.name for column in columns if column.allow_missing})
    spellings: dict[str, str] = {}
    frames, raws, files = [], [], []
    mixed = [x.name for x in columns if x.kind == "any" and _is_text_somewhere(tables, x.name)]
    for number, table in enumerate(tables):
        shared = {name: spellings.get(squeeze(name), name) for name in table.raw}
        spellings |= {squeeze(name): name for name in shared.values()}
        index = table.frame.index + number * FILE_STRIDE
        texts = {
            name: table.raw[table.headers[name][0]].map(clean_text)
            for name in mixed
            if name in table.headers
        }
        frames.append(table.frame.assign(**texts).set_axis(index))
        raws.append(table.raw.rename(columns=shared).set_axis(index))
        headers = {name: [shared[x] for x in group] for name, group in table.headers.items()}
        files.append((table.path, headers))
    frame, raw = pd.concat(frames), pd.concat(raws)
    text = [column.name for column in columns if column.kind == "text"]
    frame = frame.fillna(dict.fromkeys([*text, *mixed], ""))
    headers = {name: group for _, found in reversed(files) for name, group in found.items()}
    return Table(path, frame, raw.where(raw.notna(), ""), tables[0].others, headers, files)


def _is_text_somewhere(tables: Sequence[Table], name: str) -> bool:
    return any(table.frame[name].dtype != float for table in tables if name in table.frame)


def _require_same_columns(tables: Sequence[Table], may_lack: set[str]) -> None:
    holders = {name: table for table in tables for name in table.headers if name not in may_lack}
    for table in tables:
        for name in sorted(holders.keys() - table.headers.keys()):
            other = holders[name]
            raise table.error(None, f"no column like '{other.header(name)}' of {other.path}.")
