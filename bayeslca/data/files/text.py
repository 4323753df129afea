"""Delimited text files, as people save them."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from bayeslca.errors import InputError, listing, plural

_MISSING = {"", "NA", "N/A", "NaN", "nan", "#N/A", "NULL"}  # "None" is an answer.
_DELIMITERS = (",", ";", "\t", "|")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"$FL2", b"$FL3", b"PAR1", b"<stata_dta>")

Record = tuple[int, list[str]]
"""A line number and the fields there."""


def read_delimited(path: str | Path, encoding: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """Read a table with a header line. Also return remarks on what had to be assumed."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    remarks: list[str] = []
    delimiter, records = _split(_decode(raw, encoding, remarks))
    header, *body = _from_header(records, remarks)
    names = header[1]
    for line, fields in body:
        if len(fields) < len(names) or any(fields[len(names) :]):
            raise InputError(
                f"Line {line} has {plural(len(fields), 'field')}, but the header has {len(names)}. "
                f"Remove the line, or put quotes around answers that contain {delimiter!r}."
            )
        if fields == names and len(set(names)) > 2:
            raise InputError(f"Line {line} repeats the header. Remove it.")
    cells = [[fields[m] for _, fields in body] for m in range(len(names))]
    kept = [m for m, name in enumerate(names) if name or any(cells[m])]
    if nameless := [m + 1 for m in kept if m > 0 and not names[m]]:
        raise InputError(
            f"The header on line {header[0]} has no name for column {nameless[0]}. Give every "
            "column a name, all on one line."
        )
    if len(body) > 1 and _is_total(body[-1][1], cells):
        raise InputError(f"Line {body[-1][0]} looks like a row of totals. Remove it.")
    frame = pd.DataFrame({m: _typed(cells[m], delimiter) for m in kept})
    for m in kept:
        if frame[m].dtype.kind not in "iuf":
            text = frame[m].dropna()
            words = text[pd.to_numeric(text, errors="coerce").isna()]
            if len(words) < len(text) / 2:
                remarks.append(
                    f"Column {names[m]!r} has text among its numbers: {listing(words.unique())}. "
                    "That counts as an answer unless it is given as a missing code."
                )
    return frame.set_axis([names[m] or f"unnamed column {m + 1}" for m in kept], axis=1), remarks


def _is_total(last: list[str], cells: list[list[str]]) -> bool:
    """Whether the last line says "total" where no other line does."""
    return any(
        re.fullmatch(r"(grand )?(total|sum)s?:?", field, re.IGNORECASE) and column.count(field) == 1
        for field, column in zip(last, cells, strict=False)
    )


def _decode(raw: bytes, encoding: str | None, remarks: list[str]) -> str:
    if raw.startswith(_OTHER_FORMATS):
        raise InputError("This is not a text file. Save the table as CSV.")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:200].count(0) > len(raw[:200]) / 3:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError:
        if encoding or marked:
            raise InputError(f"The file is not valid {encoding or marked} text.") from None
        text = raw.decode("cp1252", errors="backslashreplace")
        remarks.append("The file is not UTF-8, so it was read as Windows-1252; see --encoding.")
    if "\0" in text:
        raise InputError("This is not a text file. Save the table as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(text: str) -> tuple[str, list[Record]]:
    """Split by the delimiter that gives the most lines the same number of fields, above one."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        return declared[1], _records(text[declared.end() :], declared[1])

    def regularity(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(row) for _, row in _records(text[:50_000], delimiter) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    delimiter = max(_DELIMITERS, key=regularity)
    return delimiter, _records(text, delimiter)


def _records(text: str, delimiter: str) -> list[Record]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [field.strip() for field in row]) for row in reader]
    except csv.Error:
        raise InputError(f"A quote is not closed before line {reader.line_num}.") from None
    return [(line, row) for line, row in rows if len(row) > 1 or any(row)]


def _from_header(records: list[Record], remarks: list[str]) -> list[Record]:
    """Drop titles: leading lines with a single entry, or none, above a table of three or more."""
    if not records:
        raise InputError("The file is empty.")
    width = Counter(len(fields) for _, fields in records).most_common(1)[0][0]
    start = 0
    for _, fields in records[:-1]:
        n_filled = sum(map(bool, fields))
        if n_filled > 1 or (n_filled == 1 and width < 3 and len(fields) == width):
            break
        start += 1
    if titles := [field for _, fields in records[:start] for field in fields if field]:
        remarks.append(f"Skipped above the header: {listing(titles)}.")
    if all(re.fullmatch(r"[-+.0-9]*", name) for name in records[start][1]):
        if len(set(records[start][1])) < len(records[start][1]):
            raise InputError("The first line holds answers. Add a header line naming the columns.")
    return records[start:]


def _typed(cells: list[str], delimiter: str) -> pd.Series:
    """Numbers if every answer is one, and otherwise text."""
    text = pd.Series([None if cell in _MISSING else cell for cell in cells], dtype=object)
    try:
        return pd.to_numeric(text if delimiter == "," else text.map(_decimal_point))
    except ValueError:
        return text


def _decimal_point(cell: str | None) -> str | None:
    """Read 1,5 as 1.5. But 1,500 could be a whole number, so it stays as it is."""
    if isinstance(cell, str) and not re.fullmatch(r"-?[1-9][0-9]{0,2},[0-9]{3}", cell):
        return cell.replace(",", ".")
    return cell


def read_table(path: str | Path, *, encoding: str | None = None) -> pd.DataFrame:
    """Read a table from a file."""
    return read_delimited(path, encoding)[0]
