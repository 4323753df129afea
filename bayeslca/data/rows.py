"""Rows as numbers, and their distinct patterns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Ints


@dataclass(frozen=True)
class Rows:
    """All that the likelihood needs to know about each row."""

    values: Array  # rows × items, with -1 for a missing answer
    known: Ints  # class position, or -1
    counts: Ints  # people in each row

    @classmethod
    def of(cls, values: Array, known: Ints | None = None, counts: Ints | None = None) -> "Rows":
        """Fill in the defaults: no class is known, and each row is one person."""
        known = np.full(len(values), -1, np.int8) if known is None else known
        return cls(values, known, np.ones(len(values), np.int64) if counts is None else counts)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def answered(self) -> Bools:
        """Rows × items: where there is an answer."""
        return np.asarray(self.values >= 0)

    def take(self, positions: Ints) -> "Rows":
        """The rows at these positions."""
        return Rows(self.values[positions], self.known[positions], self.counts[positions])

    def expand(self) -> "Rows":
        """One row for each person."""
        people = self.take(np.repeat(np.arange(len(self)), self.counts))
        return replace(people, counts=np.ones(len(people), np.int64))

    def patterns(self) -> tuple["Rows", Ints]:
        """The distinct rows with their total counts, singles first; and each row's pattern."""
        pattern = np.zeros(len(self), np.int64)
        room = 1
        for values in (*self.values.T, self.known):
            codes, uniques = pd.factorize(values, use_na_sentinel=False)
            if room * len(uniques) >= 2**62:
                pattern, seen = pd.factorize(pattern)
                room = len(seen)
            pattern = pattern * len(uniques) + codes
            room *= max(len(uniques), 1)
        _, first, pattern = np.unique(pattern, return_index=True, return_inverse=True)
        counts = np.bincount(pattern, self.counts).astype(np.int64)
        # Keeping the rows' own order makes neighbours differ, which counting runs faster on.
        order = np.lexsort((first, counts != 1))
        return replace(self.take(first[order]), counts=counts[order]), np.argsort(order)[pattern]
