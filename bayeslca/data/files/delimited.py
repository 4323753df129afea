"""Delimited text, split into cells."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from bayeslca.data.files import spaced
from bayeslca.data.files.decoding import lines_of, n_line_feeds
from bayeslca.data.files.grid import Grid, Record
from bayeslca.data.files.options import Skipped
from bayeslca.data.limits import MOST_COLUMNS, MOST_LINES, check_file_shape, check_lines
from bayeslca.errors import InputError

_DELIMITERS = (",", ";", "\t", "|")
_END = "\0"  # No decoded file holds this.
_SAMPLE_LINES = 200
_TITLE_LINES = 3
_LONG = 2**19  # bytes, from which Arrow is worth its start
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")


def split_text(
    text: bytes, delimiter: str | None, skip: Skipped, remarks: list[str]
) -> tuple[Grid, str]:
    """The cells of UTF-8 text, and the delimiter between them."""
    delimiter = {r"\t": "\t", "tab": "\t", "space": " ", r"\s+": " "}.get(str(delimiter), delimiter)
    if delimiter is not None and not re.fullmatch(r'[^\w"\r\n\0]', str(delimiter)):
        raise InputError(
            f"delimiter= must be one character, such as ';' or '\\t', not {delimiter!r}."
        )
    _check_size(text, skip)
    lines = lines_of(text)
    written = list(itertools.islice(lines, skip.n_first + _SAMPLE_LINES))
    head = ["\n"] * skip.n_first + written[skip.n_first :]
    if head and (declared := re.fullmatch(r'"?sep=([^\w"\r\n])"?[,;\s]*', head[0])):
        delimiter, head[0] = delimiter or declared[1], "\n"
    sample = [line for number, line in enumerate(head, 1) if number not in skip]
    delimiter = delimiter or _detect(sample)
    if delimiter == " ":
        kept = [own for own in spaced.numbered(itertools.chain(head, lines)) if own[0] not in skip]
        start = spaced.first_line([line for _, line in kept[:_SAMPLE_LINES]]) or 0
        return Grid.of(spaced.spaced_records(kept, start, remarks)), delimiter

    def grid_of(lines: Iterable[str], remarks: list[str]) -> Grid:
        records = _records(lines, delimiter, remarks)
        return Grid.of((own for own in records if own[0] not in skip) if skip.others else records)

    if len(text) > _LONG and skip.last < len(head) and any(map(str.strip, sample[-1:])):
        with contextlib.suppress(InputError, ImportError):  # The head may end inside quotes.
            from bayeslca.data.files.bulk import long_grid

            start, told = len("".join(written).encode()), list[str]()
            if grid := long_grid(grid_of(head, told), text, start, len(head) + 1, delimiter):
                remarks += told
                return grid, delimiter
    return grid_of(itertools.chain(head, lines), remarks), delimiter


def _check_size(text: bytes, skip: Skipped) -> None:
    """Refuse what is too long or too wide, before it is split."""
    if skip.last or len(text) > MOST_LINES:
        n_lines = (n_line_feeds(text) or text.count(b"\r")) + (not text.endswith((b"\n", b"\r")))
        check_lines(n_lines)
        skip.require_within(n_lines)
    if not re.search(rb"[\r\n]", text[:MOST_COLUMNS]):
        first = text[: found.start()] if (found := re.search(rb"[\r\n]", text)) else text
        check_file_shape(1, 1 + max(first.count(own.encode()) for own in _DELIMITERS))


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
    if _is_spaced([line for _, line in spaced.numbered(iter(sample))], rows):
        return " "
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


def _is_spaced(lines: list[str], rows: dict[str, list[list[str]]]) -> bool:
    """Whether spaces give a table, and the other delimiters none or only a false one."""
    least = max(len(lines) - _TITLE_LINES, len(lines) // 2, 1)
    regular = {delimiter for delimiter, own in rows.items() if len(own) >= least}
    if "\t" in regular or (
        regular and not all(spaced.lacks(own, regular) for own in lines[-least:])
    ):
        return False
    return bool(lines) and spaced.first_line(lines) is not None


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
