"""Text whose columns are separated by spaces, or aligned under each other."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator

import numpy as np

from bayeslca.data.files.grid import Record
from bayeslca.data.files.numerals import NO_NUMBER, is_numeral

Splitter = Callable[[str], list[str]]
Line = tuple[int, str]

_QUOTED = r'"((?:""|\\"|[^"])*)"(?=[ \t]|$)'  # R escapes a quote with a backslash.
_WORD = re.compile(rf"{_QUOTED}|([^ \t]+)")
_FIELD = re.compile(rf"(?:^| )(?:{_QUOTED}|([^ ]*))")
_RULE = re.compile(r"[-=_+ \t]*[-=_]{3}[-=_+ \t]*").fullmatch
_MOST_TITLES = 3
_LETTERS_AT_ONCE = 5_000_000


def words_of(line: str) -> list[str]:
    """What runs of spaces and tabs separate, outside quotes."""
    if '"' not in line and line.isascii():
        return line.split()
    return [bare or _unquoted(quoted) for quoted, bare in _WORD.findall(line)]


def _fields_of(line: str) -> list[str]:
    """What single spaces separate, so that two enclose a blank cell."""
    if '"' not in line:
        return line.split(" ")
    # With a space in front, a blank first cell is matched like any other.
    return [bare or _unquoted(quoted) for quoted, bare in _FIELD.findall(f"_ {line}")[1:]]


def _unquoted(text: str) -> str:
    return re.sub(r'["\\]"', '"', text)


def lacks(line: str, delimiters: Collection[str] = ",;|") -> bool:
    """Whether none of these delimiters stands outside quotes and numbers."""
    bare = (word for _, word in _WORD.findall(line))
    return all(is_numeral(word) or not any(own in word for own in delimiters) for word in bare)


def numbered(lines: Iterator[str]) -> list[Line]:
    """The lines that hold anything but a rule, with their numbers."""
    each = enumerate((line.rstrip("\r\n") for line in lines), 1)
    return [(n, line) for n, line in each if line.strip() and not (n < 10 and _RULE(line))]


def first_line(sample: list[str]) -> int | None:
    """Where a table of this kind starts among the ``sample``, or None if it holds none."""
    for start in range(min(_MOST_TITLES + 1, len(sample) - 1)):
        lines = sample[start:]
        above = words_of(sample[start - 1]) if start else []
        if 2 * sum(word in NO_NUMBER or bool(is_numeral(word)) for word in above) > len(above):
            break  # That is no title.
        if lacks(lines[0]) and (split := _splitter(lines)):
            rows = list(map(split, lines))
            has_numbers = any(map(_are_numbers, zip(*rows[1:], strict=True)))
            many, padded = len(rows[-1]) > 2, any(re.search(r'\S  +\S|"', own) for own in lines)
            if has_numbers and many if start else has_numbers or many or padded:
                return start
    # Numbers in lines of unequal length are a faulty table, and not one column of text.
    rows = list(map(words_of, sample[1:]))
    is_numbers = 2 * sum(len(row) > 1 and _are_numbers(row) for row in rows) > len(rows)
    return 0 if is_numbers and len(words_of(sample[0])) > 1 else None


def _are_numbers(words: tuple[str, ...] | list[str]) -> bool:
    given = set(words) - NO_NUMBER
    return bool(given) and all(map(is_numeral, given))


def spaced_records(lines: list[Line], start: int, remarks: list[str]) -> Iterator[Record]:
    """The titles before ``start`` as one cell each, and then the table."""
    yield from ((number, [line]) for number, line in lines[:start])
    split, has_gaps = _splitter([line for _, line in lines[start:]]) or words_of, False
    for place, (number, line) in enumerate(lines[start:]):
        fields = split(line)
        has_gaps |= place > 0 and split not in (words_of, _fields_of) and "" in fields
        yield number, fields
    if has_gaps:
        remarks.append("The columns were found by their alignment, and gaps in them are missing.")


def _splitter(lines: list[str]) -> Splitter | None:
    """The first way of splitting that gives a table."""
    for split in (words_of, _fields_of):
        if len(lines) > 1 and _is_regular(split, lines):
            return split
    return _aligned(lines)


def _is_regular(split: Splitter, lines: list[str]) -> bool:
    header, width = split(lines[0]), len(split(lines[1]))
    if width < 2 or any(len(split(line)) != width for line in itertools.islice(lines, 2, None)):
        return False
    if split is _fields_of and "" in header[1:]:  # Such spaces pad; they enclose no cell.
        return False
    if len(header) == width - 1:  # R gives its row names no place in the header.
        return (
            len(lines) > 3 and max(Counter(split(line)[0] for line in lines[1:200]).values()) == 1
        )
    return len(header) == width


def _aligned(lines: list[str]) -> Splitter | None:
    """Cut where every line has a space, unless that space is inside a name or an answer."""
    if not any(re.search(r"\S  +\S", line) for line in lines[:200]):
        return None
    header, body = _inked(lines[:1]), _inked(lines[1:])
    size = max(len(header), len(body))
    header, body = (np.pad(own, (0, size - len(own))) for own in (header, body))
    edges = np.flatnonzero(np.diff(header | body, prepend=False, append=False))
    spans = [(int(start), int(end)) for start, end in edges.reshape(-1, 2)]
    some = [line.expandtabs().ljust(size) for line in lines[:200]]
    leaning = sum((own[b - 1] != " ") - (own[a] != " ") for own in some for a, b in spans)
    at = 0
    while at < len(spans):
        start, end = spans[at]
        near = [k for k in (at - 1, at + 1) if 0 <= k < len(spans) and _gap(spans, at, k) == 1]
        if (header[start:end].any() or at == 0) and body[start:end].any():
            at += 1
        elif len(near) == 1 or (near and leaning):  # Text that ends in line grows to the left.
            at = min(at, near[-1 if leaning > 0 else 0])
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
        elif near or not header[start:end].any():
            return None
        else:
            at += 1

    def split(line: str) -> list[str]:
        cells = [line.expandtabs()[start:end].strip() for start, end in spans]
        return [_unquoted(own[1:-1]) if re.fullmatch(_QUOTED, own) else own for own in cells]

    # A line that strays from the alignment joins two columns.
    cells = {cell for line in lines for cell in split(line) if " " in cell}
    joined = any("  " in cell or _are_numbers(cell.split()) for cell in cells)
    return split if len(spans) > 1 and not joined else None


def _gap(spans: list[tuple[int, int]], one: int, other: int) -> int:
    return spans[max(one, other)][0] - spans[min(one, other)][1]


def _inked(lines: list[str]) -> np.ndarray:
    """At which positions any of these lines has something else than a space."""
    lines = [line.expandtabs() for line in lines]
    width = max(map(len, lines), default=1)
    inked, step = np.zeros(width, bool), max(_LETTERS_AT_ONCE // width, 1)
    for at in range(0, len(lines), step):
        letters = np.array(lines[at : at + step], f"U{width}").view(np.uint32).reshape(-1, width)
        inked |= (letters > ord(" ")).any(axis=0)
    return inked
