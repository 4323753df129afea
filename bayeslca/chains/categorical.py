"""The chain for the plain categorical model, whose sweeps run in vector lanes."""

from collections.abc import Sequence

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.chains.finite import FiniteChain
from bayeslca.data.rows import Rows
from bayeslca.families.base import Part, Point
from bayeslca.families.lanes import Population, Sweeper
from bayeslca.families.state import State
from bayeslca.kernels.random import Stream


class CategoricalChain(FiniteChain):
    """The state finds the start, and reads and writes points. A `Sweeper` does the rest."""

    def __init__(self, parts: Sequence[Part], groups: Ints, rows: Rows) -> None:
        super().__init__(State(parts, len(groups), rows), groups)
        self.population = Population(parts, self.state.patterns)
        self.work, self._sweeper = self.population.work, Sweeper(self.population)
        self._prevalence, self._items = self.state.blocks

    @property
    def log_p(self) -> Floats:
        """The state's parameters as a draw of `families.lanes`."""
        return np.append(self._items.vectors.log_p, self._prevalence.vectors.log_p)

    def sweep(self, stream: Stream, n_sweeps: int, task: int) -> None:
        self._sweeper.log_p[:] = self.log_p
        items, prevalence = self.split(self._sweeper.run(stream, 1, n_sweeps))
        self._items.vectors.log_p[:], self._prevalence.vectors.log_p[:] = items[0], prevalence

    def split(self, draws: Floats) -> tuple[Floats, Floats]:
        """Draws × classes × responses, and draws × classes."""
        n_classes = self.state.n_classes
        return draws[:, :-n_classes].reshape(len(draws), n_classes, -1), draws[:, -n_classes:]

    def points(self, draws: Floats) -> Point:
        """As `write` without the allocations, with a first axis over the draws."""
        items, prevalence = self.split(draws)
        shares = self._prevalence.points(prevalence[:, None])
        return self._items.points(items) | {name: own[:, 0, 0] for name, own in shares.items()}
