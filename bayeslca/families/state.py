"""One set of values for all of a model's parameters, bound to the distinct patterns of its rows."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats, Ints, exchange
from bayeslca.data.rows import Rows
from bayeslca.families.base import Part, Point
from bayeslca.families.categorical import CategoricalBlock
from bayeslca.families.prevalence import PrevalenceBlock
from bayeslca.kernels import classes
from bayeslca.kernels.lca import run_sweeps
from bayeslca.kernels.random import Stream, uniform
from bayeslca.kernels.regression import MAXIMISE

_NO_STREAM = np.zeros(1, np.uint64)  # Maximising draws nothing.


class State:
    """A model's parameters on a table, and the reference routine for class probabilities.

    After `classify`, ``weights`` holds the classes × patterns probabilities and
    ``pattern_log_likelihood`` each pattern's log-likelihood with the classes summed out.
    """

    def __init__(self, parts: Sequence[Part], n_classes: int, rows: Rows) -> None:
        patterns, self.pattern_of_row = rows.patterns()
        self.patterns, self.n_classes = patterns, n_classes
        self.parts = parts
        self.parameters = [name for part in parts for name in part.parameters]
        # Sweeps and EM need every term to be a `Block`. Classifying does not.
        self.blocks: list[Any] = [part.bind(patterns) for part in parts]
        self._links, self._row_links = patterns.links(), rows.links()
        self.counts = patterns.counts.astype(np.float64)
        known = patterns.known
        possible = (known < 0) | (known == np.arange(n_classes)[:, None])
        self.offset = np.where(possible, 0.0, -np.inf)
        self.weights = np.empty_like(self.offset)
        self.pattern_log_likelihood = np.empty(len(patterns))
        self._scratch = np.empty((3, len(patterns)))
        n_single = int((patterns.counts == 1).sum())
        self._members = classes.new_members(len(patterns), n_single, n_classes)
        self._tuned = [type(block) for block in self.blocks] == [PrevalenceBlock, CategoricalBlock]

    @property
    def work(self) -> float:
        """Roughly the nanoseconds that a sweep takes. It is a count, so any machine agrees."""
        n_repeated = len(self.counts) - self._members.n_single
        drawing = self.n_classes * (1.5 * len(self.counts) + 25 * n_repeated)
        dispatch = 0 if self._tuned else 3000 * len(self.blocks)
        return drawing + dispatch + sum(block.work for block in self.blocks)

    @property
    def item_blocks(self) -> list[Any]:
        """The blocks that hold the families' parameters."""
        return self.blocks[1:]

    def everyone(self) -> classes.Members:
        """All people as the members of one class."""
        members = classes.new_members(len(self.counts), self._members.n_single, 1)
        return members._replace(people=self.counts)

    def reset(self) -> None:
        """Return to neutral parameters, and forget all adaptation."""
        for block in self.blocks:
            block.reset()

    def maximise(self, people: Floats) -> None:
        """EM's M step, given the classes × patterns numbers of people."""
        self._shared_out.people[:] = people.T.ravel()
        for block in self.blocks:
            block.update(self._shared_out, _NO_STREAM, MAXIMISE)

    @cached_property
    def _shared_out(self) -> classes.Members:
        return classes.new_members(len(self.counts), 0, self.n_classes)

    def read(self, point: Point) -> None:
        """Take the parameters from a PyMC point."""
        for block in self.blocks:
            block.read(point)

    def write(self, point: Point) -> None:
        """Put the parameters into a PyMC point."""
        for block in self.blocks:
            block.write(point)

    def load(self, values: Mapping[str, Array]) -> None:
        """Take the ``parameters`` from one posterior draw."""
        for part, block in zip(self.parts, self.blocks, strict=True):
            block.load(*[values[name] for name in part.parameters])

    def by_class(self) -> Floats:
        """A copy of the parameters that belong to classes, as classes × parameters."""
        views = [view for block in self.blocks for view in block.by_class]
        return np.concatenate([view.reshape(self.n_classes, -1) for view in views], axis=1)

    def permute(self, order: Ints) -> None:
        """Give class ``k`` the parameters that class ``order[k]`` had."""
        for block in self.blocks:
            for view in block.by_class:
                view[...] = view[order]

    def classify(self) -> float:
        """Compute the class probabilities, and return the log-likelihood of all rows."""
        self.fill_log_weights()
        classes.normalise(self.weights, self.pattern_log_likelihood, self._scratch[0])
        if len(self._links):  # A linked group's log-likelihood is counted once.
            self.pattern_log_likelihood[self._links[:, 0]] = 0.0
        return float((self.counts * self.pattern_log_likelihood).sum())

    def log_posterior(self) -> float:
        """The log density with the classes summed out, for comparing orders of the classes."""
        return self.classify() + sum(block.log_prior() for block in self.blocks)

    def draw_allocations(self, stream: Stream, out: Ints) -> None:
        """Draw each row's class from the probabilities that `classify` left."""
        classes.draw_allocations(stream, self.weights, self.pattern_of_row, out)
        if len(self._links):
            out[self._row_links[:, 0]] = out[self._row_links[:, 1]]

    def sweep(self, stream: Stream, n_sweeps: int, task: int) -> None:
        """Run Gibbs sweeps: the classes given the parameters, then each block given the classes."""
        arrays = (self.offset, self.counts, self._members, self.weights, self._scratch)
        if self._tuned:
            prevalence, items = self.blocks
            assert isinstance(prevalence, PrevalenceBlock)
            assert isinstance(items, CategoricalBlock)
            run_sweeps(stream, n_sweeps, prevalence.vectors, items.vectors, items.cells, *arrays)
            return
        for sweep in range(n_sweeps):
            self.fill_log_weights()
            classes.draw_members(
                stream, self.weights, self.counts, self._members, self._scratch, sweep > 0
            )
            for block in self.blocks:
                (block.overrelax if sweep else block.update)(self._members, stream, task)

    def swap_labels(self, stream: Stream, pair: Sequence[int]) -> None:
        """Propose to exchange two classes' parameters, and accept by Metropolis' rule.

        Gibbs sweeps keep whichever labels they start with. That is wrong when the labels mean
        something, as with known classes, and the data leave more than one labelling likely.
        """
        order = exchange(self.n_classes, pair)
        before = self.log_posterior()
        self.permute(order)
        if not np.log(uniform(stream)) < self.log_posterior() - before:
            self.permute(order)

    def fill_log_weights(self) -> None:
        """Set ``weights`` to the sum of the parts' terms."""
        self.weights[...] = self.offset
        for block in self.blocks:
            block.add_log_weights(self.weights)
        if len(self._links):
            classes.pool_linked(self.weights, self._links)
