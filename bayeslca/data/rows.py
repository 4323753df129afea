"""Hold the coded rows, and find their distinct response patterns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Floats, Ints
from bayeslca.data.items import Item


@dataclass(frozen=True)
class Rows:
    """All that the likelihood needs to know about each row."""

    values: Array  # rows × items: integers with -1 for missing; with numeric items, floats and NaN
    known: Ints  # class position, or -1
    counts: Ints  # people in each row
    covariates: Floats  # rows × standardised terms
    states: Ints  # rows × a restricted model's states: 0, 1, or -1 if unknown
    link: Ints  # rows with one number, unless -1, must share a class
    group: Ints | None = None  # position among the observed groups
    weight: Floats | None = None  # of each of a row's people, in a survey
    stratum: Ints | None = None  # present whenever there is a survey design
    unit: Ints | None = None  # the sampling unit, numbered across the strata
    # Rows × waves: who was seen when. Values and covariates then hold each wave's in turn.
    visited: Bools | None = None
    wave: Ints | None = None  # of each of the `occasions`

    @classmethod
    def of(
        cls,
        values: Array,
        known: Ints | None = None,
        counts: Ints | None = None,
        covariates: Floats | None = None,
        states: Ints | None = None,
        link: Ints | None = None,
        *others: Array | None,
    ) -> "Rows":
        """Fill in the defaults: each row is one person, of whom only the answers are known."""
        return cls(
            values,
            np.full(len(values), -1, np.int8) if known is None else known,
            np.ones(len(values), np.int64) if counts is None else counts,
            np.empty((len(values), 0)) if covariates is None else covariates,
            np.empty((len(values), 0), np.int8) if states is None else states,
            np.full(len(values), -1, np.int8) if link is None else link,
            *others,
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def answered(self) -> Bools:
        """The rows × items mask of the cells that have an answer."""
        values = self.values
        return np.asarray(~np.isnan(values) if values.dtype.kind == "f" else values >= 0)

    def codes(self, columns: Iterable[int]) -> Ints:
        """Return the rows × ``columns`` level codes, with -1 for missing. The items have levels."""
        return np.asarray(np.fmax(self.values[:, list(columns)], -1), np.int32)

    @property
    def is_blank(self) -> Bools:
        """The mask of rows that have no answer, and of whose class nothing is known."""
        blank = np.flatnonzero((self.known < 0) & (self.link < 0))
        for m in range(self.values.shape[1]):  # Few rows are left after the first items.
            answers = self.values[blank, m]
            if not len(
                blank := blank[np.isnan(answers) if answers.dtype.kind == "f" else answers < 0]
            ):
                break
        result = np.zeros(len(self), bool)
        result[blank] = (self.states[blank] < 0).all(axis=1)
        return result

    @property
    def counted(self) -> Ints:
        """Each row's number of people who count in N, in criteria and in classification tables."""
        return np.where(self.is_blank | (self.mass == 0), 0, self.counts)

    def uncounted(self) -> dict[str, int]:
        """Return how many people are not `counted`, by reason."""
        reasons = {
            "with no answers": self.is_blank & (self.mass > 0),
            "with no weight": self.mass == 0,
        }
        return {why: n for why, rows in reasons.items() if (n := int(self.counts[rows].sum()))}

    @property
    def mass(self) -> Floats:
        """Each row's weight in the likelihood: its count times its survey weight."""
        return self.counts * (1.0 if self.weight is None else self.weight)

    @property
    def counted_mass(self) -> Floats:
        """The `mass` of the people who are `counted`, which is zero for blank rows."""
        return np.where(self.is_blank, 0.0, self.mass)

    @property
    def predictors(self) -> Floats:
        """The rows × predictors matrix that a family may use: covariates, any wave, any group."""
        others = [column for column in (self.wave, self.group) if column is not None]
        return np.column_stack([self.covariates, *others]) if others else self.covariates

    @property
    def n_waves(self) -> int:
        """The number of waves, which is one unless people are followed over time."""
        return 1 if self.visited is None else self.visited.shape[1]

    def occasions(self) -> "Rows":
        """Return one row for each wave of each row, whether it was visited or not."""
        if self.visited is None:
            return self
        n, n_waves = self.visited.size, self.n_waves
        values, terms = (
            v.reshape(n, v.shape[1] // n_waves) for v in (self.values, self.covariates)
        )
        bare = replace(
            self, values=self.values[:, :0], covariates=self.covariates[:, :0], visited=None
        )
        person, wave = np.divmod(np.arange(n, dtype=np.int32), n_waves)
        return replace(bare.take(person), values=values, covariates=terms, wave=wave)

    def visits(self) -> "Rows":
        """Return the `occasions` that were visited."""
        return self if self.visited is None else self.occasions().take(np.flatnonzero(self.visited))

    def weighted_only(self) -> "Rows":
        """Return the rows without those of zero weight, which are there only to be scored."""
        return self if self.weight is None else self.take(np.flatnonzero(self.weight))

    def take(self, positions: Ints | slice) -> "Rows":
        """Return the rows at these positions."""
        columns = (getattr(self, field.name) for field in fields(self))
        return Rows.of(*(None if array is None else array[positions] for array in columns))  # type: ignore[arg-type]

    def people(self, positions: Ints) -> "Rows":
        """Return the rows at these positions, each with a count of one."""
        return replace(self.take(positions), counts=np.ones(len(positions), np.int64))

    @staticmethod
    def joined(pieces: Sequence["Rows"]) -> "Rows":
        """Concatenate the rows of several tables."""
        columns = ([getattr(rows, field.name) for rows in pieces] for field in fields(Rows))
        return Rows.of(*(None if parts[0] is None else np.concatenate(parts) for parts in columns))  # type: ignore[arg-type]

    def without_labels(self) -> "Rows":
        """Return the same rows, with no class known."""
        return replace(self, known=np.full_like(self.known, -1))

    def expand(self) -> "Rows":
        """Return one row for each person."""
        return self.people(np.repeat(np.arange(len(self)), self.counts))

    def patterns(self) -> tuple["Rows", Ints]:
        """Return the distinct rows with their counts, rarest first, and each row's pattern."""
        columns = [*self.values.T, self.known, *self.covariates.T, *self.states.T]
        if self.link.max(initial=-1) >= 0:
            columns.append(np.where(self.link < 0, -1, np.arange(len(self))))
        columns += [column for column in (self.wave, self.group) if column is not None]
        first, pattern = distinct_rows(columns)
        counts = np.bincount(pattern, self.counts).astype(np.int64)
        order = np.argsort(np.where(counts == 1, -1, counts), kind="stable")
        distinct = replace(self.take(first[order]), counts=counts[order], stratum=None, unit=None)
        if self.weight is not None:
            weight = np.bincount(pattern, self.mass) / np.maximum(counts, 1)
            distinct = replace(distinct, weight=weight[order])
        return distinct, np.argsort(order)[pattern]

    def links(self) -> Ints:
        """Return the pairs × 2 positions of each linked row and the first row of its group."""
        linked = np.flatnonzero(self.link >= 0)
        _, first, group = np.unique(self.link[linked], return_index=True, return_inverse=True)
        pairs = np.column_stack([linked, linked[first][group]])
        return pairs[pairs[:, 0] != pairs[:, 1]]

    def moments(self, columns: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the weighted mean and standard deviation of these items' answers."""
        answered = self.answered[:, list(columns)]
        values = np.where(answered, self.values[:, list(columns)], 0)
        weights = answered * self.mass[:, None]
        weights[:, ~weights.any(axis=0)] = 1  # An item may not have been asked at some wave.
        mean = np.average(values, axis=0, weights=weights)
        return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))

    def as_numbers(self, items: Sequence[Item]) -> Floats:
        """Return the answers, with an indicator for each categorical level, and NaN if missing."""
        values = np.where(self.answered, self.values, np.nan)
        pieces = [values[:, [m]] for m in range(len(items))]
        return np.hstack(
            [
                (piece == np.arange(len(item.levels))) + 0 * piece if item.levels else piece
                for item, piece in zip(items, pieces, strict=True)
            ]
        )


def distinct_rows(columns: Iterable[Array]) -> tuple[Ints, Ints]:
    """Return the first row of each distinct combination of values, and each row's combination."""
    key, n_keys = np.zeros(1, np.int64), 1
    for values in columns:
        if values.dtype == np.int8:  # Hashing would take several times as long.
            codes, n_codes = values, int(values.max(initial=0)) - int(values.min(initial=0)) + 1
        else:
            codes, uniques = pd.factorize(values, use_na_sentinel=False)
            n_codes = max(len(uniques), 1)
        if n_keys * n_codes >= 2**62:
            key, seen = pd.factorize(key)
            if (n_keys := len(seen)) == len(values):
                break
        key = key * n_codes + codes
        n_keys *= n_codes
    group = pd.factorize(key)[0]
    # Combinations are numbered as they first appear.
    return np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1)), group
