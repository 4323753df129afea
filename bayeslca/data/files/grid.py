"""The cells of a text file or a sheet, held compactly."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Ints
from bayeslca.data.limits import MOST_LINES, too_many_lines

Record = tuple[int, Sequence[str]]
"""A line number and the fields there."""

Cells = tuple[Ints, list[str]]
"""Each row's position among a column's distinct words, and those words."""

_CELLS_AT_ONCE = 10_000
_WORDS_REMEMBERED = 20_000
_MOST_RECORDS = MOST_LINES


class Gap(NamedTuple):
    """Cells, by line number and place, that read as blank although a person sees something."""

    cells: list[tuple[int, int]]
    remark: str  # with {} for where they are


class _Vocabulary:
    """Numbers the words as they come. It forgets them in batches, so one may get two numbers."""

    def __init__(self) -> None:
        self._stored = [np.array([""], "T")]
        self._next = itertools.count(1).__next__
        self._recent: dict[str, int] = defaultdict(self._next)

    def positions(self, words: list[str]) -> Ints:
        """Each word's number."""
        if len(self._recent) > _WORDS_REMEMBERED:
            self._store()
        found = np.fromiter(map(self._recent.__getitem__, words), np.int64, len(words))
        return found.astype(np.min_scalar_type(found.max(initial=0)))

    def words(self) -> Array:
        """The words by number, without the spaces around them."""
        self._store()
        return np.concatenate(self._stored)

    def _store(self) -> None:
        self._stored.append(np.array(list(map(str.strip, self._recent)), "T"))
        self._recent.clear()


@dataclass(frozen=True)
class Grid:
    """Records of any lengths. A cell is a position in ``words``, as answers repeat so much."""

    words: Array  # a blank cell is always the first
    cells: Ints  # of all records, end to end
    starts: Ints  # of each record among the cells
    widths: Ints
    lines: Ints
    filled: Bools  # whether a record has any entry
    gaps: tuple[Gap, ...] = ()

    @classmethod
    def of(cls, records: Iterable[Record]) -> "Grid":
        """Gather records, without ever holding many cells as Python objects."""
        lines, widths = array("q"), array("q")
        vocabulary, cells = _Vocabulary(), []
        waiting: list[str] = []

        def store() -> None:
            cells.append(vocabulary.positions(waiting))
            waiting.clear()
            if len(lines) > _MOST_RECORDS:
                raise too_many_lines()

        for line, fields in records:
            if fields:
                lines.append(line)
                widths.append(len(fields))
                waiting += fields
                if len(waiting) > _CELLS_AT_ONCE:
                    store()
        store()
        flat, starts = np.concatenate(cells), np.cumsum(widths, dtype=np.int64) - np.array(widths)
        words = vocabulary.words()
        flat[(words == "")[flat]] = 0
        filled = np.logical_or.reduceat(flat > 0, starts) if widths else np.zeros(0, bool)
        return cls(words, flat, starts, np.array(widths), np.array(lines), filled)

    def record(self, position: int) -> list[str]:
        """The fields of one record."""
        start = self.starts[position]
        return list(self.words[self.cells[start : start + self.widths[position]]].tolist())

    def column(self, records: Ints, place: int) -> Cells:
        """One field of these records."""
        cells = self.cells.take(self.starts[records] + place, mode="clip")
        position, used = pd.factorize(np.where(self.widths[records] > place, cells, 0))
        merged, words = pd.factorize(self.words[used].astype(object))
        return merged[position], words.tolist()

    def to_type(self, records: Ints, place: int) -> Any:
        """The same, in whichever form `typed_frame` is quickest with."""
        return self.column(records, place)

    def holding(self, word: str, place: int, among: Ints) -> Ints:
        """Those of the records that have this word in this place."""
        position, words = self.column(among, place)
        return np.asarray(among[position == words.index(word)] if word in words else among[:0])
