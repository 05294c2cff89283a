"""The files behind a path: a folder, a glob or an archive stands for the tables in it."""

import bz2
import glob
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from pdlightning.errors import DataError

ZIP = b"PK\x03\x04"
_TABLE_NAME = re.compile(r"(?![.~]|readme).*\.(csv|tsv|txt|xlsx?|parquet|zip|gz|bz2)", re.I)
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class File(NamedTuple):
    """`listed` says that it was found in a folder or an archive, where it may be a mere note."""

    path: Path
    data: bytes
    listed: bool


def matches(path: str | Path) -> list[Path]:
    """The file or folder of this name, or else those that it matches as a glob."""
    path = Path(path).expanduser()
    found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
    if not found:
        raise DataError(f"{path}: no such file.")
    return found


def _in_folder(folder: Path) -> list[Path]:
    return sorted(x for x in folder.iterdir() if x.is_file() and _TABLE_NAME.fullmatch(x.name))


def load(path: Path, other_tables: Collection[Path] = ()) -> Iterator[File]:
    """The content of each file in turn, unpacked. A folder's `other_tables` are passed over."""
    file = path
    try:
        if not path.is_dir():
            yield from _unpack(File(path, path.read_bytes(), listed=False))
            return
        for file in _in_folder(path):
            if not any(map(file.samefile, other_tables)):
                yield from _unpack(File(file, file.read_bytes(), listed=True))
    except OSError as error:
        raise DataError(f"{file}: cannot be read: {str(error.strerror).lower()}.") from None


def _unpack(file: File) -> Iterator[File]:
    try:
        if file.data.startswith(b"\x1f\x8b"):
            yield file._replace(data=gzip.decompress(file.data))
        elif re.match(rb"BZh\d1AY&SY", file.data):
            yield file._replace(data=bz2.decompress(file.data))
        elif file.data.startswith(ZIP):
            yield from _members(file)
        else:
            yield file
    except (*_DAMAGE, ValueError) as error:
        if isinstance(error, DataError):
            raise
        cause = f"not a readable xlsx or Parquet file, or archive ({error})."
        raise DataError(f"{file.path}: {cause}") from None


def _members(file: File) -> Iterator[File]:
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        names = sorted(archive.namelist())
        if "[Content_Types].xml" in names:  # a workbook
            yield file
            return
        tables = [name for name in names if _TABLE_NAME.fullmatch(name.rpartition("/")[2])]
        for name in tables:
            path, listed = file.path / name.lstrip("/"), file.listed or len(tables) > 1
            yield from _unpack(File(path, archive.read(name), listed))
