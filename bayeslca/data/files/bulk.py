"""The quick way through a long delimited file: Arrow splits all but its first lines.

The cells, and what is made of them, are those of the slow way. A file for which that is in any
doubt takes the slow way.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.data.files import numerals
from bayeslca.data.files.decoding import n_line_feeds
from bayeslca.data.files.grid import Cells, Grid
from bayeslca.data.limits import check_file_shape
from bayeslca.executors import cores

_BLOCK = 2**22
_SAMPLE = 100  # The head's last records, which show the columns whose cells mostly differ.
_THOUSANDS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_IDENTIFIER = r"^(?:0[0-9]+|[-+]?[0-9]{16,})$"


def long_grid(head: Grid, text: bytes, start: int, line: int, delimiter: str) -> Grid | None:
    """Add the lines from the byte ``start``, if each is one record as wide as the head's last."""
    end = len(text)
    while end > start and text[end - 1] in b"\r\n":
        end -= 1
    width, data = int(head.widths[-1]), pa.py_buffer(text)[start:end]
    if width < 2 or end <= start or not delimiter.isascii() or _has_padded_quote(text, delimiter):
        return None
    n_rows = 1 + n_line_feeds(data)
    check_file_shape(n_rows, width)
    if text.count(b'"', text.rfind(b"\n", 0, end), end) % 2:  # Arrow would close that quote.
        return None
    last = np.arange(len(head.widths))[-_SAMPLE:]
    varied = [2 * len(head.column(last, place)[1]) > len(last) for place in range(width)]
    names, coded = list(map(str, range(width))), pa.dictionary(pa.int32(), pa.string())
    types = {name: pa.string() if own else coded for name, own in zip(names, varied, strict=True)}
    try:
        table = csv.read_csv(
            data,
            csv.ReadOptions(column_names=names, block_size=_BLOCK, use_threads=cores() > 1),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=types, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != n_rows:
        return None
    own = {field.name: getattr(head, field.name) for field in fields(head)}
    own["widths"] = np.concatenate([head.widths, np.full(n_rows, width)])
    own["lines"] = np.concatenate([head.lines, np.arange(line, line + n_rows)])
    own["filled"] = np.concatenate([head.filled, _filled(table.columns)])
    return LongGrid(**own, head=head, tail=table.columns)


def _has_padded_quote(text: bytes, delimiter: str) -> bool:
    """Arrow takes a quote after a space for a letter."""
    padded = rb"[\n" + re.escape(delimiter.encode()) + rb'] +"'
    letters = np.frombuffer(text if b'"' in text else b"", np.uint8)
    pieces = (letters[at : at + 2**17 + 1] for at in range(0, len(letters), 2**17))
    has_any = any(((own[:-1] == ord(" ")) & (own[1:] == ord('"'))).any() for own in pieces)
    return has_any and re.search(padded, text) is not None


def _filled(columns: list[Any]) -> Bools:
    blank = np.flatnonzero(_equal(columns[0], ""))
    for column in columns[1:]:
        blank = blank[_equal(column.take(blank), "")] if len(blank) else blank
    filled = np.ones(len(columns[0]), bool)
    filled[blank] = False
    return filled


def _equal(column: Any, word: str) -> Bools:
    if not pa.types.is_dictionary(column.type):
        return np.asarray(pc.equal(_trimmed(column), word).to_numpy())
    found = []
    for chunk in column.chunks:
        same = _equal(pa.chunked_array([chunk.dictionary]), word)
        found.append(same[chunk.indices.to_numpy()] if same.any() else np.zeros(len(chunk), bool))
    return np.concatenate(found)


@dataclass(frozen=True, kw_only=True)
class LongGrid(Grid):
    """The records of a ``head``, and then those of Arrow's columns."""

    head: Grid
    tail: list[Any]

    def record(self, position: int) -> list[str]:
        if (row := int(position) - len(self.head.widths)) < 0:
            return self.head.record(position)
        return [column[row].as_py().strip() for column in self.tail]

    def column(self, records: Ints, place: int) -> Cells:
        return _cells(self._strings(records, place))

    def to_type(self, records: Ints, place: int) -> "Cells | Varied":
        strings = self._strings(records, place)
        return _cells(strings) if pa.types.is_dictionary(strings.type) else Varied(strings)

    def holding(self, word: str, place: int, among: Ints) -> Ints:
        return np.asarray(among[_equal(self._strings(among, place), word)])

    def _strings(self, records: Ints, place: int) -> Any:
        n_head = int(np.searchsorted(records, len(self.head.widths)))
        position, words = self.head.column(records[:n_head], place)
        first = pa.array(words, pa.string()).take(position)
        if place >= len(self.tail):
            return pa.chunked_array([first, pa.repeat("", len(records) - n_head)])
        rest = self.tail[place]
        coded = pa.types.is_dictionary(rest.type)
        if len(records) - n_head < len(rest):
            rest = rest.take(records[n_head:] - len(self.head.widths))
            if coded:  # Words that these records lack must go.
                rest = rest.cast(pa.string()).dictionary_encode()
        return pa.chunked_array([first.dictionary_encode() if coded else first, *rest.chunks])


def _cells(strings: Any) -> Cells:
    coded = pa.types.is_dictionary(strings.type)
    chunks = [own for own in (strings if coded else strings.dictionary_encode()).chunks if len(own)]
    if not coded:  # Then they share one dictionary.
        chunks = [pa.concat_arrays(chunks)] if chunks else []
    words = [word.strip() for chunk in chunks for word in chunk.dictionary.to_pylist()]
    merged, distinct = pd.factorize(np.array(words, object))
    position, at = np.empty(len(strings), np.intp), 0
    for chunk in chunks:
        own, merged = np.split(merged, [len(chunk.dictionary)])
        own.take(chunk.indices.to_numpy(), out=position[at : at + len(chunk)], mode="clip")
        at += len(chunk)
    return position, distinct.tolist()


class Varied:
    """A column whose cells mostly differ, so that to list its words in Python would be slow."""

    def __init__(self, strings: Any) -> None:
        self._strings = _trimmed(strings)
        self._range = _range_of(self._strings)

    def cells(self) -> Cells:
        """Its cells in the usual form."""
        return _cells(self._strings)

    def numbers(self) -> tuple[Floats, list[str], str] | None:
        """Its numbers, some that show how they are written, and their mark; if that is all."""
        if not all(map(_is_number, self._strings[:20].to_pylist())):
            return None
        strings = self._without(numerals.NO_NUMBER)
        mark = "," if self._holds(b",") else "."
        if mark == "," and self._holds(b"."):
            return None
        try:
            pointed = pc.replace_substring(strings, ",", ".") if mark == "," else strings
            numbers = pointed.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        if np.isfinite(numbers).sum() != len(strings) - strings.null_count:
            return None
        whole = numbers == np.rint(numbers)
        whole = strings if whole.all() else strings.filter(whole)
        odd = pc.or_(pc.starts_with(whole, "0"), pc.greater(pc.binary_length(whole), 15))
        if strings.null_count == len(strings) or _matching(whole.filter(odd), _IDENTIFIER):
            return None
        return numbers, self._examples(strings, mark) if self._holds(mark.encode()) else ["0"], mark

    def _examples(self, strings: Any, mark: str) -> list[str]:
        """The first with the mark, and one in which it cannot separate thousands."""
        for some in (strings[:1000], strings):
            marked = some.filter(pc.match_substring(some, mark))
            sure = marked.filter(pc.invert(pc.match_substring_regex(marked, _THOUSANDS)))
            if len(sure):
                break
        return [*marked[:1].to_pylist(), *sure[:1].to_pylist()] or ["0"]

    def text(self, as_written: bool) -> Any:
        """Its words, or None if they may be something else."""
        strings = self._without({""} if as_written else numerals.MISSING)
        n_given = len(strings) - strings.null_count
        if not as_written:
            if not _matching(strings[:1000], _IDENTIFIER):
                loose = (
                    r"^[-+−－]?[0-9０-９.,．*][0-9０-９.,．’\x{a0}\x{202f}]*(?:[eE][-+]?[0-9]+)?$"
                )
                # Letters sort after digits, which spares most cells the pattern.
                doubtful = pc.or_(pc.less(strings, ":"), pc.greater(strings, "\x7f"))
                if 2 * _matching(strings.filter(doubtful), loose) >= n_given:
                    return None
            if self._range[1] >= 128:
                words = [own and unicodedata.normalize("NFC", own) for own in strings.to_pylist()]
                strings = pc.replace_substring(pa.array(words, pa.string()), "\u00a0", " ")
        return strings.to_pandas().fillna(np.nan) if n_given else None

    def _without(self, missing: Any) -> Any:
        strings, lengths = self._strings, pc.binary_length(self._strings)
        if (shortest := pc.min(lengths).as_py()) > max(map(len, missing)):
            return strings
        if ord("+") <= self._range[0] and self._range[1] <= ord("9"):  # Digits and marks alone.
            if shortest > 1:
                return strings
            absent = pc.equal(lengths, 0)
            if "." in missing and self._holds(b"."):
                absent = pc.or_(absent, pc.equal(strings, "."))
        else:
            absent = pc.is_in(strings, pa.array(sorted(missing)))
        return pc.if_else(absent, None, strings) if pc.any(absent).as_py() else strings

    def _holds(self, letter: bytes) -> bool:
        return any((own == ord(letter)).any() for own in _letters(self._strings))


def _letters(strings: Any) -> Iterator[Any]:
    """The bytes of each chunk's cells, end to end."""
    for chunk in (own for own in strings.chunks if len(own)):
        _, offsets, letters = chunk.buffers()
        start, end = np.frombuffer(offsets, np.int32)[[chunk.offset, chunk.offset + len(chunk)]]
        if end > start:
            yield np.frombuffer(letters, np.uint8)[start:end]


def _range_of(strings: Any) -> tuple[int, int]:
    """The lowest and the highest byte."""
    ends = [(own.min(), own.max()) for own in _letters(strings)] or [(0, 0)]
    return int(np.min(ends)), int(np.max(ends))


def _trimmed(strings: Any) -> Any:
    low, high = _range_of(strings)
    return strings if ord(" ") < low <= high < 128 else pc.utf8_trim_whitespace(strings)


def _is_number(word: str) -> bool:
    return word in numerals.NO_NUMBER or bool(numerals.is_numeral(word))


def _matching(strings: Any, pattern: str) -> int:
    return int(pc.sum(pc.match_substring_regex(strings, pattern)).as_py() or 0)
