"""The block for items by group. Its inner blocks treat each class of each group as a class."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Bools, Floats, Point
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.assignment import best_orders
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts, new_weighted_counts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import Coupleable, GradientAccumulator, Margin, Recordable
from bayeslca.core.parts.nesting import inward, outward
from bayeslca.core.parts.together import Together
from bayeslca.core.state import State
from bayeslca.data.rows import Rows
from bayeslca.models.items.by_group import kernel
from bayeslca.models.items.wrapper import WideClasses, as_invariant

_BLEND = 3.0  # the number of average people added to each class of a start
_MOST_RESTARTS = 160


class Widening:
    """The map between the classes and the *wide* classes, one for each class and group."""

    def __init__(self, rows: Rows, wide: WideClasses) -> None:
        self._start = wide.n_classes * wide.groups_of(rows).astype(np.uint32)
        self._sizes = (wide.n_classes, wide.n_groups)
        self._weights = np.zeros((wide.n_classes * wide.n_groups, len(rows)))
        self._weighted_counts: dict[int, WeightedCounts] = {}
        self.work = 1.5 * self._weights.size

    def add_log_weights(self, blocks: Sequence[Any], out: Floats) -> None:
        """Add the ``blocks``' log weights in each pattern's own group to ``out``."""
        entries.clear(self._weights)
        for block in blocks:
            block.add_log_weights(self._weights)
        call(kernel.add_own, self._weights, self._start, out)

    def weighted_counts(self, weighted_counts: WeightedCounts) -> WeightedCounts:
        """Return the weighted counts over the wide classes."""
        n_single, n_wide = weighted_counts.n_single, len(self._weights)
        if n_single not in self._weighted_counts:
            self._weighted_counts[n_single] = new_weighted_counts(
                len(self._start), n_single, n_wide
            )
            self._weighted_counts[n_single].people[n_single:] = 0
        call(
            kernel.spread,
            weighted_counts,
            self._start,
            self._sizes[0],
            n_wide,
            self._weighted_counts[n_single],
        )
        return self._weighted_counts[n_single]

    def by_class(self, arrays: Sequence[Floats]) -> list[Floats]:
        """Return views of wide classes × ... arrays as classes × groups × ..."""
        return [
            array.reshape(*self._sizes[::-1], *array.shape[1:]).swapaxes(0, 1) for array in arrays
        ]


def load_into(family: Any, blocks: Sequence[Any], parameters: Sequence[Array]) -> None:
    """Give each inner family's block its parameters."""
    for (_, params), block in zip(family.split_parameters(parameters), blocks, strict=True):
        block.load(*params)


class ByGroupBlock(Together, Recordable, Coupleable):
    """The inner families' blocks, over the wide classes.

    Starts come from the invariant model, so that a class means the same in every group.
    """

    def __init__(self, family: Any, rows: Rows) -> None:
        super().__init__([inner.bind(rows) for inner in family.inner])
        self._family, self._rows = family, rows
        self._wide, self._prefix = Widening(rows, family.wide), family.by.prefix
        self.work += self._wide.work
        self.has_loose_labels, self.allows_bridge = family.is_loose, not family.is_loose
        self.not_optimised = tuple(self._prefix + name for name in self.not_optimised)
        self._invariant: State | None = None

    @property
    def by_class(self) -> list[Floats]:
        return self._wide.by_class(super().by_class)

    def features(self) -> list[Floats]:
        return self._wide.by_class(super().features())

    def add_log_weights(self, out: Floats) -> None:
        self._wide.add_log_weights(self.blocks, out)

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        super().update(self._wide.weighted_counts(weighted_counts), stream, task)

    def overrelax(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        super().overrelax(self._wide.weighted_counts(weighted_counts), stream, task)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        position, gradient, log_density = accumulator
        inner_accumulator = GradientAccumulator(
            inward(self._prefix, position), inward(self._prefix, gradient), log_density
        )
        super().differentiate(self._wide.weighted_counts(weighted_counts), inner_accumulator)

    def margins(self, column: int) -> list[Margin]:
        pairs = zip(self._family.inner, self.blocks, strict=True)
        return list(next(b for family, b in pairs if column in family.columns).margins(column))

    def scales(self) -> Point:
        return outward(self._prefix, super().scales())

    def read(self, point: Point) -> None:
        super().read(inward(self._prefix, point))

    def write(self, point: Point) -> None:
        super().write(inner_point := Point())
        point |= outward(self._prefix, inner_point)

    def load(self, *parameters: Array) -> None:
        load_into(self._family, self.blocks, parameters)

    def values(self) -> list[Array]:
        return [value for block in self.blocks for value in block.values()]

    def is_blank(self, point: Point) -> bool:
        return are_alike(self._family, point)

    def adjust_start(self, state: Any, people: Floats, rng: np.random.Generator) -> Floats:
        if self._invariant is None:
            self._invariant = State(as_invariant(state.parts[1:]), state.n_classes, self._rows)
        return from_invariant(self._invariant, people, rng)

    def variations(self, rng: np.random.Generator) -> Iterator[Callable[[Floats], Floats]]:
        """Restart each group in turn, since they would seldom all find their best at once."""
        if not self.has_loose_labels:
            return
        n_groups = len(self._family.shares)

        def varied(in_group: Bools, probabilities: Floats) -> Floats:
            result = probabilities.copy()
            result[:, in_group] = rng.dirichlet(np.full(len(result), 0.3), in_group.sum()).T
            return result

        for g in np.tile(np.arange(n_groups), int(np.clip(_MOST_RESTARTS // n_groups, 2, 30))):
            yield partial(varied, self._rows.group == g)

    @cached_property
    def _alone(self) -> State:
        return State(self._family.shared, self._family.n_classes, self._rows)

    def matched(self, probabilities: Floats) -> Floats:
        """Match each group's classes to the largest group's, and then to those of all groups."""
        shared, group = self._alone, self._rows.group
        counts, is_largest = probabilities * shared.counts, group == np.argmax(self._family.shares)
        orders = np.tile(np.arange(len(counts))[:, None], len(shared.counts))
        for weight in (is_largest, 1, 1):
            shared.maximise(np.take_along_axis(counts, orders, 0) * weight + 0.5 / counts.shape[1])
            shared.fill_log_weights()
            for in_group in (group == g for g in range(len(self._family.shares))):
                fits = shared.weights[:, in_group] @ counts[:, in_group].T
                orders[:, in_group] = best_orders(fits[None]).T
        return np.take_along_axis(probabilities, orders, 0)


def from_invariant(shared: State, people: Floats, rng: np.random.Generator) -> Floats:
    """Return the classes × patterns counts after some EM steps of the invariant model."""
    shared.reset()
    people = people + _BLEND * shared.counts / shared.counts.sum()
    for _ in range(rng.integers(1, 30)):
        shared.maximise(people)
        shared.classify()
        people = shared.weights * shared.counts
    return people


def are_alike(family: Any, point: Point) -> bool:
    """Return whether all classes of all groups have the same values, as at PyMC's default point."""
    inner_point = inward(family.by.prefix, point)
    variables = [v for inner in family.inner for v in inner.class_variables()]
    values = (inner_point[v.raw_name if v.raw_name in inner_point else v.name] for v in variables)
    return all((value == value[:1]).all() for value in values)
