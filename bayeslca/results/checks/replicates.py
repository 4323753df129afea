"""Simulate the tables that the model could have produced in place of the user's."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bayeslca.arrays import Array, label_dtype
from bayeslca.core.description import Description
from bayeslca.core.numerics.random import new_stream
from bayeslca.core.parts.completing import Completing
from bayeslca.core.parts.stable import Stable
from bayeslca.core.state import State
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError

MOST_PEOPLE = 20_000_000
_CELLS_AT_ONCE = 500_000

Draw = Mapping[str, Array]


class Replicator:
    """A simulator of new answers for the same people.

    They keep their covariates, their missing cells and what is known of their classes. With
    ``holds_follow_up`` they keep any time to an event too, and their classes are drawn given that.
    The replicates then need no model of the censoring, nor of how the event ends the visits.

    Tables come in pieces of rows, so that memory does not grow with people × items.
    """

    def __init__(
        self, description: Description, table: Rows, holds_follow_up: bool = False
    ) -> None:
        n_people = int(table.counts.sum())
        if n_people > MOST_PEOPLE:
            raise InputError(
                f"Checks simulate each person, and {n_people:,} are more than the "
                f"{MOST_PEOPLE:,} allowed. Fit a table with smaller counts to check the model."
            )
        self._description, self._table = description, table
        self._row = np.repeat(np.arange(len(table)), table.counts)
        step = max(_CELLS_AT_ONCE // sum(len(item.levels) or 1 for item in description.asked), 1)
        self._pieces = [slice(at, at + step) for at in range(0, n_people, step)]
        self._answered, self._predictors = table.answered, table.occasions().predictors
        self._predictors = self._predictors.reshape(len(table), table.n_waves, -1)
        self.is_complete = bool(self._answered.all())
        self._held = [
            family
            for family in description.families
            if holds_follow_up and description.items[family.columns[0]].entry.is_follow_up
        ]
        self._unasked = replace(table, values=table.values[:, :0])
        # Without answers, a row's class probabilities are its prior ones.
        unanswered = table if self._held else self._unasked
        parts = [description.membership, *self._held]
        self._prior = State(parts, len(description.classes), unanswered)
        self._classes = np.empty((n_people, table.n_waves), label_dtype(len(description.classes)))

    def observed(self) -> Iterator[Array]:
        """Yield the user's answers in pieces, one row for each person, with NaN for missing."""
        for piece in self._pieces:
            rows = self._row[piece]
            yield np.where(self._answered[rows], self._table.values[rows], np.nan)

    def replicated(self, draw: Draw, rng: np.random.Generator) -> Iterator[Array]:
        """Yield a replicate as `observed` does, with new classes and answers from one draw."""
        return (given for _, given in self.before_and_after(draw, rng))

    def before_and_after(
        self, draw: Draw, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each piece of a replicate twice: complete, and with the data's missing cells."""
        for piece, whole in zip(self._pieces, self._simulated(self._prior, draw, rng), strict=True):
            given = whole if self.is_complete else whole.copy("F")
            np.copyto(given, np.nan, where=~self._answered[self._row[piece]])
            yield whole, given

    def completed(self, draw: Draw, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the `observed` pieces, with missing answers drawn given each person's others.

        If they are missing at random and the model is true, this is a complete table from it.
        """
        drawn = self._simulated(self._description.bind(self._table), draw, rng)
        for piece, given, others in zip(self._pieces, self.observed(), drawn, strict=True):
            by_wave = others.reshape(len(others), self._table.n_waves, -1)
            for family in self._description.families:
                if isinstance(family, Completing):
                    people = self._table.people(self._row[piece])
                    parameters = [draw[name] for name in family.parameters]
                    by_wave[..., list(family.columns)] = family.completed(
                        rng, self._classes[piece, 0], people, *parameters
                    )
            yield np.where(np.isnan(given), by_wave.reshape(given.shape), given)

    def as_rows(self, pieces: Iterable[Array]) -> Rows:
        """Return a whole replicate in the form of the user's table, for a model to be fitted to."""
        dtype, rows = self._table.values.dtype, []
        for piece, values in zip(self._pieces, pieces, strict=True):
            coded = values if dtype.kind == "f" else np.fmax(values, -1).astype(dtype)
            piece_rows = replace(self._unasked.people(self._row[piece]), values=coded)
            rows.append(piece_rows if len(self._pieces) == 1 else piece_rows.patterns()[0])
        return Rows.joined(rows)

    def _simulated(self, state: State, draw: Draw, rng: np.random.Generator) -> Iterator[Array]:
        state.load(draw)
        state.classify()
        pattern = state.pattern_of_row[self._row]
        state.assignment.draw_paths(new_stream(rng), state.weights, pattern, self._classes)
        for piece in self._pieces:
            rows, classes = self._row[piece], self._classes[piece].ravel()
            values = np.empty((len(classes), len(self._description.items)), order="F")
            given = (rng, classes, self._predictors[rows].reshape(len(classes), -1))
            for family in self._description.families:
                parameters = [draw[name] for name in family.parameters]
                simulate = family.simulate
                if isinstance(family, Stable):
                    simulate = partial(family.simulate_at, state.assignment.nodes[piece])
                values[:, list(family.columns)] = simulate(*given, *parameters)
            for columns in (list(family.columns) for family in self._held):
                held = self._table.values[rows][:, columns]
                values[:, columns] = held.repeat(self._table.n_waves, axis=0)
            yield values.reshape(len(rows), -1)
