"""Columns of cells, typed as numbers, booleans or text."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.arrays import Ints
from bayeslca.data.files import numerals as written
from bayeslca.data.files.grid import Cells
from bayeslca.data.files.numerals import MISSING, NO_NUMBER, Notation, possible_marks
from bayeslca.data.spelling import narrow
from bayeslca.errors import listing

# As numbers, 007 would lose its zeros, and a long identifier its last digits.
_IDENTIFIER = re.compile(r"\n(?:0[0-9]+|[-+]?[0-9]{16,})\n")


class _Numeric(NamedTuple):
    """A column of numbers, whose values wait for its decimal mark."""

    numerals: list[str]
    values: Callable[[str | None], Any]


def typed_frame(
    columns: Iterable[tuple[str, Any]],
    notation: Notation,
    text: Collection[str],
    remarks: list[str],
) -> pd.DataFrame:
    """Type each column, except those named in ``text``. It is `Cells`, or `bulk.Varied`."""
    names, typed, waiting = [], {}, {}

    def settled(name: str, own: _Numeric, marks: list[str]) -> Any:
        return own.values(notation.mark(name, own.numerals, marks, remarks))

    for place, (name, cells) in enumerate(columns):
        names.append(name)
        kind = _ordinary if isinstance(cells, tuple) else _varied
        typed[place] = own = kind(name, cells, name in text, notation, remarks)
        if isinstance(own, _Numeric):
            waiting[place] = (name, own, marks := possible_marks(own.numerals))
            if len(marks) < 2:  # Otherwise the other columns may show which it is.
                typed[place] = settled(*waiting.pop(place))
    typed |= {place: settled(*own) for place, own in waiting.items()}
    frame = pd.DataFrame(typed, copy=False)
    frame.columns = pd.Index(names)
    return frame


def _ordinary(
    name: str, cells: Cells, is_text: bool, notation: Notation, remarks: list[str]
) -> Any:
    if is_text:
        return spread(*_without(cells, {""}))
    cells = _without(cells, MISSING)
    position, words = _without(cells, NO_NUMBER)
    if not words:  # A column of stars and blanks is one of ticks.
        return _words(*_without(cells, {"."}))
    words = words if "".join(words).isascii() else list(map(narrow, words))
    if not (numerals := _numerals(position, words)):
        return _words(*cells)
    others = [] if len(numerals) == len(words) else [w for w in words if not written.is_numeral(w)]
    if others:
        remarks.append(
            f"Column {name!r} has text among its numbers: {listing(others)}. "
            "That counts as an answer unless it is listed in missing=."
        )
    if any(re.fullmatch(r"[0-9]+(?:[.,][0-9]+){2,}", word) for word in others):  # As 1,2,4.
        return _words(position, words)
    return _Numeric(numerals, partial(_numbers, (position, words), numerals, notation))


def _varied(name: str, cells: Any, is_text: bool, notation: Notation, remarks: list[str]) -> Any:
    if is_text or (found := cells.numbers()) is None:
        words = cells.text(is_text)
        return (
            _ordinary(name, cells.cells(), is_text, notation, remarks) if words is None else words
        )
    numbers, examples, own_mark = found

    def values(mark: str | None) -> Any:
        if mark != own_mark:
            return _ordinary(name, cells.cells(), False, notation, remarks).values(mark)
        return whole_if_possible(numbers)

    return _Numeric(examples, values)


def spread(position: Ints, values: Any) -> Any:
    """Each row's value, which is missing where its position is -1."""
    distinct = pd.Series(values, dtype=None if len(values) else float)
    own = distinct.to_numpy() if isinstance(distinct.dtype, np.dtype) else distinct.array
    if isinstance(own, np.ndarray) and own.dtype.kind in "if" and len(own):  # pandas is slower.
        return (own if position.min(initial=0) == 0 else np.append(own, np.nan)).take(position)
    return pd.api.extensions.take(own, position, allow_fill=True)


def as_typed(word: str) -> str:
    """Text as a keyboard gives it: accents joined to their letters, and ordinary spaces."""
    return word if word.isascii() else unicodedata.normalize("NFC", word).replace("\u00a0", " ")


def _without(cells: Cells, missing: Collection[str]) -> Cells:
    position, words = cells
    kept = np.array([word not in missing for word in words], bool)
    if kept.all():
        return cells
    renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    return renumbered[position], list(itertools.compress(words, kept))


def _numerals(position: Ints, words: list[str]) -> list[str]:
    """The words that are numbers, if most rows hold one and they are not identifiers."""
    numerals = words
    if not written.are_plain(words):
        numeric = np.fromiter(map(bool, map(written.is_numeral, words)), bool, len(words))
        if numeric[position[position >= 0]].mean() <= 0.5:
            return []
        numerals = list(itertools.compress(words, numeric))
    return [] if _IDENTIFIER.search("\n".join(["", *numerals, ""])) else numerals


def _words(position: Ints, words: list[str]) -> Any:
    if words and all(word.casefold() in ("true", "false") for word in words):
        truths = np.array([word.casefold() == "true" for word in words])[position]
        return pd.arrays.BooleanArray(truths, position < 0) if position.min() < 0 else truths
    return spread(position, list(map(as_typed, words)))


def _numbers(cells: Cells, numerals: list[str], notation: Notation, mark: str | None) -> Any:
    position, words = cells
    if mark is None:
        return _words(position, words)
    plain = notation.plain(numerals, mark)
    if len(numerals) < len(words):  # So that they read as numbers once the text is missing.
        rewritten = dict(zip(numerals, plain, strict=True))
        return _words(position, [rewritten.get(word, word) for word in words])
    numbers = np.fromiter(map(float, plain), float, len(plain))
    if not np.isfinite(numbers).all():  # An identifier such as 12E456.
        return _words(position, words)
    return spread(position, whole_if_possible(numbers))


def whole_if_possible(numbers: Any) -> Any:
    """Floats as integers, if that loses nothing."""
    whole = ((numbers == np.round(numbers)) & (np.abs(numbers) <= 2**53)).all()
    return numbers.astype(np.int64) if whole else numbers
