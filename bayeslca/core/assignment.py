"""The step from log weights to class probabilities, or to drawn classes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Ints, Point
from bayeslca.core.numerics import classes
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts, new_weighted_counts
from bayeslca.core.numerics.random import Stream
from bayeslca.data.rows import Rows


class Assignment:
    """The assignment to classes of rows that are independent, alone or in linked groups.

    A membership whose rows depend on each other in another way makes its term a subclass. Log
    weights and probabilities are classes × patterns.
    """

    occasions: Rows | None = None
    """If people change class, the rows that the items see instead of the patterns.

    The items then add to ``log_weights``, which the methods read in place of ``weights``, and the
    weighted counts are those of the occasions.
    """
    log_weights: Floats
    nodes: Ints
    """If people have a stable trait, each row's node of it, as `draw_paths` last drew them."""

    def __init__(self, patterns: Rows, n_classes: int) -> None:
        self.counts, self._links = patterns.mass, patterns.links()
        self.weighted_counts = new_weighted_counts(
            len(patterns), int((patterns.counts == 1).sum()), n_classes
        )
        self.scratch = np.empty((3, len(patterns)))
        self.is_recordable = not len(self._links)
        """Whether the methods do nothing but `call` kernels."""
        self.hidden = Point()
        """The model's other discrete variables that are summed out along with the allocations."""

    @property
    def is_plain(self) -> bool:
        """Whether no subclass makes the rows depend on each other. They may still be linked."""
        return type(self) is Assignment

    def meet(self, blocks: Sequence[Any]) -> None:
        """Take note of the families' blocks, if their log weights are not enough."""

    def classify(self, weights: Floats, log_likelihood: Floats) -> None:
        """Replace log weights by probabilities, and fill in each pattern's log-likelihood."""
        if len(self._links):
            call(classes.pool_linked, weights, self._links)
        call(classes.normalise, weights, log_likelihood, self.scratch[0])
        if len(self._links):  # A linked group's log-likelihood is counted once.
            call(classes.clear_followers, log_likelihood, self._links)

    def total(self, log_likelihood: Floats) -> float:
        """Return the log-likelihood of all rows, just after `classify` has given each pattern's."""
        return float((self.counts * log_likelihood).sum())

    def prevalence(self, weights: Floats) -> Floats:
        """Return the classes' shares at a maximum, just after `classify`."""
        return np.asarray(weights @ self.counts / self.counts.sum())

    def draw_hidden(self, stream: Stream) -> None:
        """Draw the ``hidden`` values, just after `classify` or `expect`."""

    def expect(self, weights: Floats, weighted_counts: WeightedCounts, log_density: Floats) -> None:
        """Fill in the expected weighted counts, and add the log-likelihood to ``log_density``."""
        self.classify(weights, self.scratch[1])
        call(
            classes.fill_expected_counts,
            weights,
            self.counts,
            self.scratch[1],
            weighted_counts.people,
            log_density,
        )

    def membership_counts(self, weighted_counts: WeightedCounts) -> WeightedCounts:
        """Return the counts under which the membership's gradient is taken, just after `expect`."""
        return weighted_counts

    def share(
        self, people: Floats, weighted_counts: WeightedCounts, fill: Callable[[], None]
    ) -> None:
        """Set an M step's weighted counts from the classes × patterns counts in ``people``.

        ``fill`` sets the log weights, for a subclass that needs them.
        """
        weighted_counts.people[:] = people.T.ravel()

    def draw_weighted_counts(
        self, stream: Stream, weights: Floats, overrelax: bool
    ) -> WeightedCounts:
        """Draw everyone's class, overwriting the log weights."""
        if len(self._links):
            call(classes.pool_linked, weights, self._links)
        arrays = (weights, self.counts, self.weighted_counts, self.scratch)
        call(classes.draw_weighted_counts, stream, *arrays, overrelax)
        if len(self._links):  # A linked row is a pattern of one person.
            labels = self.weighted_counts.label
            labels[self._links[:, 0]] = labels[self._links[:, 1]]
        return self.weighted_counts

    def draw_allocations(self, stream: Stream, weights: Floats, pattern: Ints, out: Ints) -> None:
        """Draw a class for each row, given its ``pattern``, just after `classify`."""
        call(classes.draw_allocations, stream, weights, pattern, out)
        if len(self._links):
            row = np.empty(len(self.counts), np.intp)
            row[pattern] = np.arange(len(pattern))  # A linked row is a pattern of its own.
            out[row[self._links[:, 0]]] = out[row[self._links[:, 1]]]

    def draw_paths(self, stream: Stream, weights: Floats, pattern: Ints, out: Ints) -> None:
        """Draw the rows × waves classes, just after `classify`."""
        self.draw_allocations(stream, weights, pattern, first := np.empty(len(out), out.dtype))
        out[:] = first[:, None]
