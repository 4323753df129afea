"""Columns of cells, typed as numbers, booleans or text."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Ints
from bayeslca.data.files import numerals as written
from bayeslca.data.files.numerals import Notation, plain_numerals, possible_marks
from bayeslca.errors import listing

# "None" is an answer.
MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "<NA>", "NULL", "null"})

# As numbers, 007 would lose its zeros, and a long identifier its last digits.
_IDENTIFIER = re.compile(r"\n(?:0[0-9]+|[-+]?[0-9]{16,})\n")

Cells = tuple[Ints, list[str]]
"""Each row's position among a column's distinct words, and those words."""


def typed_frame(
    columns: Iterable[tuple[str, Cells]],
    notation: Notation,
    text: Collection[str],
    remarks: list[str],
) -> pd.DataFrame:
    """Type each column, except those named in ``text``."""
    names, typed, waiting = [], {}, {}
    for place, (name, cells) in enumerate(columns):
        names.append(name)
        position, words = _without(cells, {""} if name in text else MISSING)
        numerals = [] if name in text else _numerals(position, words)
        if numerals:
            marks = possible_marks(numerals)
            waiting[place] = (name, (position, words), numerals, marks)
            if len(marks) < 2:  # Otherwise the other columns may show which it is.
                typed[place] = _numbers(*waiting.pop(place), notation, remarks)
        elif name in text:
            typed[place] = spread(position, words)
        else:
            typed[place] = _words(position, words)
    typed |= {place: _numbers(*own, notation, remarks) for place, own in waiting.items()}
    frame = pd.DataFrame({place: typed[place] for place in range(len(names))}, copy=False)
    frame.columns = pd.Index(names)
    return frame


def spread(position: Ints, values: Any) -> Any:
    """Each row's value, which is missing where its position is -1."""
    distinct = pd.Series(values, dtype=None if len(values) else float)
    own = distinct.to_numpy() if isinstance(distinct.dtype, np.dtype) else distinct.array
    return pd.api.extensions.take(own, position, allow_fill=True)


def as_typed(word: str) -> str:
    """Text as a keyboard gives it: accents joined to their letters, and ordinary spaces."""
    return word if word.isascii() else unicodedata.normalize("NFC", word).replace("\u00a0", " ")


def _without(cells: Cells, missing: Collection[str]) -> Cells:
    position, words = cells
    kept = np.array([word not in missing for word in words])
    renumbered = np.where(kept, np.cumsum(kept) - 1, -1)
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


def _numbers(
    name: str,
    cells: Cells,
    numerals: list[str],
    marks: list[str],
    notation: Notation,
    remarks: list[str],
) -> Any:
    position, words = cells
    others = [] if len(numerals) == len(words) else [w for w in words if not written.is_numeral(w)]
    if others:
        remarks.append(
            f"Column {name!r} has text among its numbers: {listing(others)}. "
            "That counts as an answer unless it is listed in missing=."
        )
    lists = any(re.fullmatch(r"[0-9]+(?:[.,][0-9]+){2,}", word) for word in others)  # As 1,2,4.
    mark = None if lists else notation.mark(name, numerals, marks, remarks)
    if mark is None:
        return _words(position, words)
    plain = plain_numerals(numerals, mark)
    if others:  # So that they read as numbers once the text is declared missing.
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
