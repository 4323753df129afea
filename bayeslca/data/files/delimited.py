"""Delimited text, split into cells."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from bayeslca.data.files.decoding import lines_of
from bayeslca.data.files.grid import Grid, Record
from bayeslca.errors import InputError

_DELIMITERS = (",", ";", "\t", "|")
_END = "\0"  # No decoded file holds this.
_SAMPLE_LINES = 200
_TITLE_LINES = 3
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")


def split_text(text: bytes, delimiter: str | None, remarks: list[str]) -> tuple[Grid, str]:
    """The cells of UTF-8 text, and the delimiter between them."""
    delimiter = "\t" if delimiter in (r"\t", "tab") else delimiter
    if delimiter is not None and not re.fullmatch(r'[^\w"\r\n\0]', str(delimiter)):
        raise InputError(
            f"delimiter= must be one character, such as ';' or '\\t', not {delimiter!r}."
        )
    lines: Iterator[str] = lines_of(text)
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    if sample and (declared := re.fullmatch(r'"?sep=([^\w"\r\n])"?[,;\s]*', sample[0])):
        delimiter, sample[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _detect(sample)
    return Grid.of(_records(itertools.chain(sample, lines), delimiter, remarks)), delimiter


def _records(lines: Iterable[str], delimiter: str, remarks: list[str]) -> Iterator[Record]:
    # A quote that is never closed swallows the last line, which is how it is noticed.
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line, doubtful = 1, False
    with contextlib.suppress(csv.Error):
        for fields in reader:
            if fields and fields[-1].endswith(_END):
                if fields == [_END]:
                    return
                break
            if reader.line_num > line and not doubtful:
                if doubtful := _holds_rows(fields, delimiter):
                    remarks.append(
                        f"Lines {line} to {reader.line_num} were read as one row, because quotes "
                        "enclose them. If they are several rows, remove the stray quotes."
                    )
            yield line, fields
            line = reader.line_num + 1
    raise InputError(
        f"A quote in line {line} is not closed, or its cell is far too long. Correct it, and "
        "check that the file is not cut short."
    )


def _holds_rows(fields: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has enough delimiters to be rows of the table."""
    least = max(len(fields) - 1, 1)
    return any(re.search("[\r\n]", field) and field.count(delimiter) >= least for field in fields)


def _detect(sample: list[str]) -> str:
    """The delimiter that gives the most lines the same number of fields, above one."""
    rows = {delimiter: _regular_rows(sample, delimiter) for delimiter in _DELIMITERS}
    for other in _DELIMITERS[1:]:
        if len(rows[other]) >= len(rows[","]) - _TITLE_LINES and _has_decimal_commas(rows[other]):
            return other
    sizes = {delimiter: (len(own), len(own[0]) if own else 0) for delimiter, own in rows.items()}
    best, second = sorted(sizes, key=sizes.__getitem__, reverse=True)[:2]
    if sizes[best][0] == sizes[second][0] > 1 and sizes[best][1] < 2 * sizes[second][1]:
        raise InputError(
            f"The columns could be separated by {best!r} or by {second!r}. Say which, as in "
            f"delimiter={second!r}."
        )
    return best


def _regular_rows(sample: list[str], delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):
        reader = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
        rows.extend(row for row in reader if len(row) > 1)
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    return [row for row in rows if len(row) == width]


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether there are commas below a header, all of them inside numbers."""
    header, body = (" ".join(itertools.chain(*part)) for part in (rows[:1], rows[1:]))
    inside = len(_DECIMAL_COMMA.findall(body))
    return 0 < inside == body.count(",") and not _DECIMAL_COMMA.search(header)
