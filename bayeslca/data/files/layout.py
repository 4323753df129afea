"""Where the table is among a file's cells: its header, its rows, and what does not belong."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from bayeslca.arrays import Ints
from bayeslca.data.files.cells import MISSING, Cells, as_typed
from bayeslca.data.files.grid import Grid
from bayeslca.data.files.numerals import is_numeral
from bayeslca.data.limits import check_shape
from bayeslca.errors import InputError, listing, plural

_SAMPLE_ROWS = 200
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
_UNIT = re.compile(r"-|\(.+\)|\[.+\]")

Lines = list[list[str]]


def named_columns(
    grid: Grid, delimiter: str | None, remarks: list[str], skipped: list[int]
) -> Iterator[tuple[str, Cells]]:
    """The table's columns. A sheet has no ``delimiter``, and rows in place of lines.

    ``skipped`` gets the positions that rows of blank cells would have had.
    """
    records, line = np.flatnonzero(grid.filled), "Line" if delimiter else "Row"
    if not len(records):
        raise InputError("The file is empty. Check that it was saved completely.")
    sample = [grid.record(r) for r in records[:_SAMPLE_ROWS]]
    start = _n_titles(sample, np.diff(grid.lines[records[:_SAMPLE_ROWS]]) > 1)
    if titles := [field for fields in sample[:start] for field in fields if field]:
        remarks.append(f"Skipped above the header: {listing(titles)}.")
    (names, *rows), header, body = sample[start:], records[start], records[start + 1 :]
    if not len(body):
        raise InputError(f"The file has no rows below its header, {listing(names)}.")
    check_shape(len(body), len(names))
    if _holds_answers(names, rows):
        raise InputError(
            f"{line} {grid.lines[header]} holds answers. Add a header that names the columns."
        )
    if _has_row_numbers(names, rows):
        names = ["", *names]
    if delimiter:
        _check_widths(grid, body, len(names), delimiter)
    for record, problem in _strays(grid, body, names, rows):
        raise InputError(f"{line} {grid.lines[record]} {problem}. Remove it.")
    remarks += _remarks_on_shape(grid, header, body, names, delimiter)
    below = slice(header + 1, body[-1] + 1)
    is_row = grid.filled[below] | (grid.widths[below] >= len(names))
    skipped += np.flatnonzero(~grid.filled[below][is_row]).tolist()
    first = True
    for place, name in enumerate(names):
        cells = grid.column(body, place)
        if not name and cells[1] == [""]:
            continue
        if not (name or first):
            raise InputError(
                f"The header in {line.lower()} {grid.lines[header]} has no name for column "
                f"{place + 1}. Give every column a name, all in one {line.lower()}."
            )
        first = False
        yield as_typed(name) or "unnamed column 1", cells


def _n_titles(lines: Lines, gap_follows: Ints) -> int:
    """Count the leading lines that have too few entries to be the header."""
    entries = [sum(map(bool, fields)) for fields in lines]
    width = max(entries)
    start = next(i for i, n in enumerate(entries) if n == width or (n > 2 and 2 * n >= width))
    left = next(place for place, field in enumerate(lines[start]) if field)
    for i in range(start):
        unnamed_index = entries[i] == width - 1 and not any(lines[i][: left + 1])
        set_apart = entries[i] == 1 or 2 * entries[i] < width or gap_follows[i:start].any()
        if unnamed_index or not (set_apart or len(lines[i]) < width - 1):
            start = i
            break
    if start == 0 or (width > 2 and max(entries[:start]) == 1):
        return start
    # These lines could also be a faulty header, so what follows must look like a sound one.
    names, *rows = lines[start:]
    return 0 if any(map(is_numeral, names)) or _recur(names, rows) or not rows else start


def _recur(names: list[str], rows: Lines) -> bool:
    """Whether most names are also answers in their own columns."""
    columns = itertools.zip_longest(*(row for row in rows if row != names))
    found = sum(bool(name) and name in own for name, own in zip(names, columns, strict=False))
    return 2 * found > sum(map(bool, names))


def _holds_answers(names: list[str], rows: Lines) -> bool:
    given = [name for name in names if name]
    numerals, repeats = list(filter(is_numeral, given)), len(set(given)) < len(given)
    if len(numerals) == len(given) and repeats:
        return True
    numbered = any(numerals == [str(n + k) for n in range(len(numerals))] for k in (0, 1))
    return (repeats or not numbered) and _recur(names, rows)


def _has_row_numbers(names: list[str], rows: Lines) -> bool:
    """R's write.table gives its row numbers no place in the header."""
    longer = all(len(row) == len(names) + 1 and row[0].isdigit() for row in rows)
    distinct = len({row[0] for row in rows}) == len(rows) > 2
    return len(names) > 1 and longer and distinct and all(row[-1] for row in rows)


def _check_widths(grid: Grid, body: Ints, width: int, delimiter: str) -> None:
    wrong = grid.widths[body] < width
    for at in np.flatnonzero(grid.widths[body] > width):
        start = grid.starts[body[at]]
        if grid.cells[start + width : start + grid.widths[body[at]]].any():
            wrong[at] = True
            break
    for record in body[wrong][:1]:
        way_out = f"Put quotes around answers that contain {delimiter!r}"
        if grid.widths[record] < width:
            cut = ", and check that the file is not cut short" if record == body[-1] else ""
            way_out = f"Complete or remove it{cut}"
        raise InputError(
            f"Line {grid.lines[record]} has {plural(int(grid.widths[record]), 'field')}, but the "
            f"header has {width}. {way_out}. If {delimiter!r} does not separate the columns, "
            "pass delimiter=."
        )


def _strays(grid: Grid, body: Ints, names: list[str], rows: Lines) -> Iterator[tuple[int, str]]:
    """Records that are not a person's answers, and what they seem to be."""

    def holding(word: str, place: int, among: Ints) -> Ints:
        position, words = grid.column(among, place)
        return np.asarray(among[position == words.index(word)] if word in words else among[:0])

    copies = body if len(set(names)) > 2 and not all(map(is_numeral, names)) else body[:0]
    for place, name in enumerate(names):
        copies = holding(name, place, copies) if len(copies) else copies
    if len(copies) and not _recur(names, rows):
        yield copies[0], "repeats the header"
    if _is_second_header(rows):
        yield body[0], f"looks like a second header, with {listing(filter(None, rows[0]), 3)}"
    last = {place: word for place, word in enumerate(grid.record(body[-1])) if word}
    for place, word in last.items() if len(body) > 1 else ():
        after_gap = grid.lines[body[-1]] - grid.lines[body[-2]] > 1
        note = len(last) == 1 and len(names) > 2 and after_gap and " " in word
        if (note or _TOTAL.fullmatch(word)) and len(holding(word, place, body)) == 1:
            what = "a note below the table" if note else "a row of totals"
            yield body[-1], f"looks like {what}"


def _is_second_header(rows: Lines) -> bool:
    """Whether the first row has only words, such as units, that the columns otherwise lack."""
    above_numbers, above_words = set(), set()
    in_brackets = all(_UNIT.fullmatch(word) for word in rows[0] if word)
    for word, *below in itertools.zip_longest(*rows, fillvalue=""):
        answers = set(below) - MISSING
        if word in MISSING or not answers:
            continue
        if is_numeral(word) or word.casefold() in map(str.casefold, answers):
            return False
        if len(below) > 2 and 2 * len(list(filter(is_numeral, answers))) > len(answers):
            above_numbers.add(word)
        elif 5 * len(answers) <= len(below):
            above_words.add(word)
    if in_brackets and above_numbers:
        return True
    return len(above_numbers) > 1 or len(above_numbers | above_words) > 2


def _remarks_on_shape(
    grid: Grid, header: int, body: Ints, names: list[str], delimiter: str | None
) -> Iterator[str]:
    # An empty line is nobody, but a row of empty cells may be someone who answered nothing.
    n_blank = int((~grid.filled & (grid.widths >= len(names)))[header:].sum())
    if len(names) == 1:
        n_blank = max(n_blank, int(grid.lines[body[-1]] - grid.lines[header]) - len(body))
        if delimiter and len(names[0].split()) > 2:
            yield "The file was read as one column. If it has several, pass delimiter=."
    if n_blank:
        yield f"Skipped {plural(n_blank, 'row')} in which every cell is blank."
