"""The cells of a text file or a sheet, held compactly."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Ints
from bayeslca.data.limits import MOST_ROWS
from bayeslca.errors import InputError

Record = tuple[int, Sequence[str]]
"""A line number and the fields there."""

_CELLS_AT_ONCE = 50_000
_MOST_RECORDS = MOST_ROWS + 1_000  # With room for titles.


@dataclass(frozen=True)
class Grid:
    """Records of any lengths. A cell is a position in ``words``, as answers repeat so much."""

    words: Array  # without the spaces around them; the first is blank
    cells: Ints  # of all records, end to end
    starts: Ints  # of each record among the cells
    widths: Ints
    lines: Ints
    filled: Bools  # whether a record has any entry

    @classmethod
    def of(cls, records: Iterable[Record]) -> "Grid":
        """Gather records, without ever holding many cells as Python objects."""
        lines, widths = array("q"), array("q")
        words, cells = [np.array([""], "T")], [np.zeros(0, np.uint8)]
        waiting: list[str] = []
        n_words = 1

        def store() -> None:
            nonlocal n_words
            position, distinct = pd.factorize(np.array(waiting, object))
            words.append(np.array([word.strip() for word in distinct], "T"))
            place = np.where(words[-1] == "", 0, n_words + np.arange(len(distinct)))
            n_words += len(distinct)
            cells.append(place.astype(np.min_scalar_type(n_words))[position])
            waiting.clear()
            if len(lines) > _MOST_RECORDS:
                raise InputError(
                    f"Too many rows: the limit is {MOST_ROWS:,}. Save a sample of the rows."
                )

        for line, fields in records:
            if fields:
                lines.append(line)
                widths.append(len(fields))
                waiting += fields
                if len(waiting) > _CELLS_AT_ONCE:
                    store()
        store()
        flat, starts = np.concatenate(cells), np.cumsum(widths, dtype=np.int64) - np.array(widths)
        filled = np.logical_or.reduceat(flat > 0, starts) if widths else np.zeros(0, bool)
        return cls(np.concatenate(words), flat, starts, np.array(widths), np.array(lines), filled)

    def record(self, position: int) -> list[str]:
        """The fields of one record."""
        start = self.starts[position]
        return list(self.words[self.cells[start : start + self.widths[position]]].tolist())

    def column(self, records: Ints, place: int) -> tuple[Ints, list[str]]:
        """One field of these records: each one's position among the distinct words, and those."""
        cells = self.cells.take(self.starts[records] + place, mode="clip")
        position, used = pd.factorize(np.where(self.widths[records] > place, cells, 0))
        merged, words = pd.factorize(self.words[used].astype(object))
        return merged[position], words.tolist()
