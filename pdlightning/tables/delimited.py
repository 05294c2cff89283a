"""Rows from a text file, whatever its encoding, delimiter and line endings."""

import codecs
import csv
import io
import logging
import re
import sys
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import charset_normalizer

from pdlightning.tables.format import TableFormat
from pdlightning.tables.formulas import unescape
from pdlightning.tables.headers import HEAD_ROWS, Row, find_header
from pdlightning.tables.table import error_at

log = logging.getLogger(__name__)

_MARKS = {  # UTF-32 comes first because its mark begins with that of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]


def read_delimited(
    path: Path, format: TableFormat, wanted: Collection[str]
) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    text = _decode(path, format)
    delimiter = format.delimiter
    if declared := re.match(r'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    if delimiter is None:
        start = text[:1_000_000]
        delimiter = max(",;\t|", key=lambda mark: _fit(_split(path, start, mark), wanted))
    return list(_split(path, text, delimiter, strict=True)), delimiter


def _fit(rows: Iterator[Row], wanted: Collection[str]) -> tuple[int, int]:
    """How well a delimiter works: the wanted names found, then the rows as wide as the header."""
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        return 0, 0
    position, found = find_header(head, wanted)
    width = len(head[position][1])
    return found, sum(len(cells) == width > 1 for _, cells in head)


def _split(path: Path, text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    clean = unescape if "'" in text else str
    row = 1
    try:
        for cells in records:
            if "".join(cells).strip():
                # Most cells repeat, so sharing them saves most of a large table's memory.
                yield row, tuple(map(sys.intern, map(clean, cells)))
            row = records.line_num + 1
    except csv.Error as error:
        if strict:
            raise error_at(path, row, f"a quotation mark is out of place ({error}).") from None


def _decode(path: Path, format: TableFormat) -> str:
    data = path.read_bytes()
    encoding = _unicode_encoding(data) or format.encoding or _guess_encoding(path, data)
    try:
        return data.decode(encoding).removeprefix("\ufeff").replace("\0", "")
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, errors="replace")
        cause = (
            f"byte 0x{data[error.start]:02X} is not {encoding} text. "
            "Save the file as UTF-8, or set data.format.encoding to its code page."
        )
        raise error_at(path, len(re.split(r"\r\n?|\n", before)), cause) from None


def _unicode_encoding(data: bytes) -> str | None:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    for encoding, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "utf-8" if data.decode(errors="ignore").encode() == data else None


def _guess_encoding(path: Path, data: bytes) -> str:
    foreign = b"\n".join(islice((x for x in data.splitlines() if not x.isascii()), 2000))
    as_utf8 = re.sub(r"[\0-\x7f]", "", foreign.decode(errors="replace"))
    if 2 * as_utf8.count("\ufffd") <= len(as_utf8):
        return "utf-8"  # with stray bytes, which decoding will point out
    # Detection is unreliable on a few names, so isolated accents are taken as Western.
    as_western = foreign.decode("cp1252", errors="replace")
    encoding = "cp1252"
    if re.search(r"[^\0-\x7f]{4}|\ufffd|[a-zA-Z][³¹¿][a-z]", as_western):
        best = charset_normalizer.from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
        if best is None:
            return "utf-8"
        encoding = best.encoding
    words = re.findall(r"\w*[^\0-\x7f]\w*", foreign.decode(encoding, errors="replace"))
    log.warning(
        "%s is not UTF-8 and was read as %s. If '%s' is misspelt, set data.format.encoding.",
        *(path, encoding, words[0]),
    )
    return encoding
