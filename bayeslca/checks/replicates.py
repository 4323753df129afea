"""Tables that the model could have produced in place of the user's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bayeslca.arrays import Array, label_dtype
from bayeslca.data.rows import Rows
from bayeslca.engine.state import State
from bayeslca.errors import InputError
from bayeslca.models.description import Description
from bayeslca.numerics.random import new_stream

MOST_PEOPLE = 20_000_000
_CELLS_AT_ONCE = 500_000


class Replicator:
    """Simulates the same people again: their covariates, missing cells and what is known of them.

    Tables come in pieces of rows, so that memory does not grow with people × items.
    """

    def __init__(self, description: Description, table: Rows) -> None:
        n_people = int(table.counts.sum())
        if n_people > MOST_PEOPLE:
            raise InputError(
                f"Checks simulate each person, and {n_people:,} are more than the "
                f"{MOST_PEOPLE:,} allowed. Fit a table with smaller counts to check the model."
            )
        self._description, self._table = description, table
        self._row = np.repeat(np.arange(len(table)), table.counts)
        step = max(_CELLS_AT_ONCE // sum(len(item.levels) or 1 for item in description.items), 1)
        self._pieces = [slice(at, at + step) for at in range(0, n_people, step)]
        self._answered = table.answered
        # Without answers, a row's class probabilities are its prior ones.
        unasked = replace(table, values=table.values[:, :0]).people(self._row)
        self._prior = State([description.membership], len(description.classes), unasked)
        self._classes = np.empty(n_people, label_dtype(len(description.classes)))

    def observed(self) -> Iterator[Array]:
        """The user's own answers, one row for each person, with NaN for missing."""
        for piece in self._pieces:
            rows = self._row[piece]
            yield np.where(self._answered[rows], self._table.values[rows], np.nan)

    def replicated(self, draw: Mapping[str, Array], rng: np.random.Generator) -> Iterator[Array]:
        """As `observed`, with new classes and answers from one draw of the parameters."""
        self._prior.load(draw)
        self._prior.classify()
        self._prior.draw_allocations(new_stream(rng), self._classes)
        for piece in self._pieces:
            rows = self._row[piece]
            values = np.empty((len(rows), len(self._description.items)), order="F")
            given = (rng, self._classes[piece], self._table.covariates[rows])
            for family in self._description.families:
                parameters = [draw[name] for name in family.parameters]
                values[:, list(family.columns)] = family.simulate(*given, *parameters)
            np.copyto(values, np.nan, where=~self._answered[rows])
            yield values
