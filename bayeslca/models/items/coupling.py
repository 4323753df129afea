"""Joint distributions that keep other families' distributions as their margins.

So each item keeps its parameters, its prior and its place in the tables.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from bayeslca.arrays import Array, Floats, Ints, Point, Tensor
from bayeslca.core.fit import Fit
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.classes import WeightedCounts, new_weighted_counts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import Coupleable, GradientAccumulator, Margin
from bayeslca.core.parts.statements import Figure, Profile, Quantity
from bayeslca.core.parts.together import Together
from bayeslca.core.report.interface import Report, report_of
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.models.items.wrapper import Wrapper


@dataclass(frozen=True)
class Coupling(Wrapper, Report):
    """A wrapper of the ``inner`` families that makes their ``coupled`` items dependent.

    The coupling's own parameter comes last. If some items differ by group, it joins the margins of
    each `wide` class.
    """

    coupled: tuple[int, ...]

    @property
    @abstractmethod
    def variable(self) -> str:
        """The name of the coupling's parameter."""

    @abstractmethod
    def coupled_log_likelihood(
        self, values: Tensor, answered: Tensor, *parameters: Tensor
    ) -> Tensor:
        """Return the rows × wide classes log-likelihood of the ``coupled`` items' columns."""

    @abstractmethod
    def simulate_coupled(
        self, rng: np.random.Generator, classes: Ints, *parameters: Array
    ) -> Array:
        """Draw the ``coupled`` items' columns for rows in these wide classes."""

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*(name for family in self.inner for name in family.parameters), self.variable)

    @property
    def reported(self) -> tuple[str, ...]:
        return tuple(name for family in self.inner for name in family.reported)

    @property
    def needs_own_steps(self) -> str:
        return next(filter(None, (family.needs_own_steps for family in self.inner)), "")

    @property
    def plain_columns(self) -> tuple[int, ...]:
        return tuple(m for m in super().plain_columns if m not in self.coupled)

    @property
    def independent_units(self) -> list[tuple[int, ...]]:
        units = super().independent_units
        return [*(unit for unit in units if unit[0] not in self.coupled), *self.joined]

    @property
    def joined(self) -> list[tuple[int, ...]]:
        """The sets of items that this coupling makes dependent."""
        return [self.coupled]

    def declare(self, model: Any, table: Prepared) -> None:
        for family in self.inner:
            family.declare(model, table)

    def declare_derived(self, model: Any) -> None:
        for family in self.inner:
            family.declare_derived(model)

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        places = self.places_of(self.coupled)
        total = self.coupled_log_likelihood(values[:, places], answered[:, places], *parameters)
        total = self.wide.narrowed(total, covariates)
        for family, given in self.split_parameters(parameters):
            places, alone = self.places_of(family.columns), ~np.isin(family.columns, self.coupled)
            if alone.any():
                rest = (values[:, places] * alone, answered[:, places] & alone, covariates)
                total += family.log_likelihood(*rest, *given)
        return total

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        values = self.simulate_uncoupled(rng, classes, covariates, *parameters)
        wide = self.wide.of_rows(classes, covariates)
        values[:, self.places_of(self.coupled)] = self.simulate_coupled(rng, wide, *parameters)
        return values

    def simulate_uncoupled(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        """Draw the columns as `simulate` does, but leave the ``coupled`` ones undefined."""
        values = np.empty((len(classes), len(self.columns)))
        for family, given in self.split_parameters(parameters):
            if not set(family.columns) <= set(self.coupled):
                values[:, self.places_of(family.columns)] = family.simulate(
                    rng, classes, covariates, *given
                )
        return values

    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        pairs, draws = zip(
            *(f.profile(items, *given) for f, given in self.split_parameters(parameters)),
            strict=True,
        )
        return [pair for batch in pairs for pair in batch], np.concatenate(draws, axis=3)

    def means(self, items: Sequence[Item], covariates: Floats, *parameters: Array) -> Floats:
        each = [
            family.means(items, covariates, *given)
            for family, given in self.split_parameters(parameters)
        ]
        n_rows = max(map(len, each))
        return np.concatenate([np.broadcast_to(m, (n_rows, *m.shape[1:])) for m in each], axis=2)

    def prose(self, item: Item) -> str:
        return cast(str, self.inner[0].prose(item)) if len(self.inner) == 1 else item.entry.prose

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        return {
            k: quantity
            for f in self.inner
            for k, quantity in report_of(f).estimates(fit, reference).items()
        }

    def tables(self, fit: Fit) -> dict[str, Any]:
        return {
            name: table
            for family in self.inner
            for name, table in report_of(family).tables(fit).items()
        }

    def label_free(self, fit: Fit) -> dict[str, Quantity]:
        return {
            name: quantity
            for family in self.inner
            for name, quantity in report_of(family).label_free(fit).items()
        }

    def cautions(self, fit: Fit) -> Iterable[str]:
        return [text for family in self.inner for text in report_of(family).cautions(fit)]

    def notes(self, fit: Fit) -> Iterable[str]:
        return [text for family in self.inner for text in report_of(family).notes(fit)]

    def sentences(self, fit: Fit) -> Iterable[str]:
        return [text for family in self.inner for text in report_of(family).sentences(fit)]

    def figures(self, fit: Fit) -> Iterable[Figure]:
        return [figure for family in self.inner for figure in report_of(family).figures(fit)]

    def aligned(self, fit: Fit) -> Any:
        offers = (report_of(family).aligned(fit) for family in self.inner)
        return next((tree for tree in offers if tree is not None), None)


class CoupledBlock(Together, Coupleable):
    """The block of a `Coupling`, whose inner blocks see the coupled items as unanswered."""

    has_moves = False
    free_values: Floats
    """The coupling's parameter, on the scale of the PyMC variable whose name is ``free``."""
    free: str

    def __init__(self, family: Coupling, rows: Rows) -> None:
        values = rows.values.copy()
        values[:, list(family.coupled)] = np.nan if values.dtype.kind == "f" else -1
        rest, n_rows = replace(rows, values=values), len(rows)
        # One blank row serves a family that has no other items.
        self._is_idle = [set(inner.columns) <= set(family.coupled) for inner in family.inner]
        each = zip(family.inner, self._is_idle, strict=True)
        super().__init__(
            [inner.bind(rest.take(np.arange(1 if idle else n_rows))) for inner, idle in each]
        )
        n_classes = len(self.blocks[0].features()[0])
        self._unused, self._empty = np.zeros((n_classes, 1)), new_weighted_counts(1, 0, n_classes)
        self._empty.people[:] = 0
        self._family, self._rows, self._full = family, rows, list[Any]()
        self.has_loose_labels = any(block.has_loose_labels for block in self.blocks)
        self.allows_bridge = all(block.allows_bridge for block in self.blocks)

    def margins(self, column: int) -> list[Margin]:
        pairs = zip(self._family.inner, self.blocks, strict=True)
        return list(
            next(block for family, block in pairs if column in family.columns).margins(column)
        )

    def add_log_weights(self, out: Floats) -> None:
        for block, is_idle in zip(self.blocks, self._is_idle, strict=True):
            block.add_log_weights(self._unused if is_idle else out)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        for block, is_idle in zip(self.blocks, self._is_idle, strict=True):
            block.differentiate(self._empty if is_idle else weighted_counts, accumulator)

    def scales(self) -> Point:
        return {
            name: scale for block in self._full_blocks() for name, scale in block.scales().items()
        }

    def _full_blocks(self) -> list[Any]:
        """Return the inner families bound to all their answers, the coupled items' included."""
        self._full = self._full or [family.bind(self._rows) for family in self._family.inner]
        return self._full

    def reset(self) -> None:
        for block in (*self.blocks, *self._full):
            block.reset()

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        """Take the margins' M step, which ignores the dependence."""
        for full_block, block in zip(self._full_blocks(), self.blocks, strict=True):
            full_block.maximise(weighted_counts)
            full_block.write(point := Point())
            block.read(point)

    def adjust_start(self, state: Any, people: Floats, rng: np.random.Generator) -> Floats:
        for block in self._full_blocks():
            people = block.adjust_start(state, people, rng)
        return people

    def variations(self, rng: np.random.Generator) -> Iterable[Callable[[Floats], Floats]]:
        return [vary for block in self._full_blocks() for vary in block.variations(rng)]

    def matched(self, probabilities: Floats) -> Floats:
        for block in self._full_blocks():
            probabilities = block.matched(probabilities)
        return probabilities

    def is_blank(self, point: Point) -> bool:
        return any(block.is_blank(point) for block in self.blocks)

    def read(self, point: Point) -> None:
        super().read(point)
        entries.copy(entries.doubles(point[self.free]), self.free_values)

    def write(self, point: Point) -> None:
        super().write(point)
        point[self.free] = self.free_values.copy()

    def load(self, *parameters: Array) -> None:
        for (_, given), block in zip(
            self._family.split_parameters(parameters), self.blocks, strict=True
        ):
            block.load(*given)

    def values(self) -> list[Array]:
        return [value for block in self.blocks for value in block.values()]


class Gathered:
    """Some items' margins side by side: classes × entries ``values``, and their ``gradient``.

    Of a margin that has rows for each group's classes, it takes those of the ``group``.
    """

    def __init__(self, margins: Sequence[Margin], n_classes: int, group: int = 0) -> None:
        ends = np.cumsum([0, *(len(margin.places) for margin in margins)])
        self.values, self.gradient = (np.zeros((n_classes, ends[-1])) for _ in range(2))
        sources: dict[int, tuple[Margin, list[Ints], list[Ints]]] = {}
        for margin, start in zip(margins, ends, strict=False):
            _, targets, places = sources.setdefault(id(margin.values), (margin, [], []))
            targets.append(start + np.arange(len(margin.places)))
            places.append(margin.places)
        k = np.arange(n_classes)[:, None]
        self._maps = [
            (
                margin,
                entries.Linear(
                    k * ends[-1] + np.hstack(targets),
                    (group * n_classes + k) % len(margin.values) * margin.values.shape[1]
                    + np.hstack(places),
                ),
            )
            for margin, targets, places in sources.values()
        ]

    def take(self) -> None:
        """Copy the margins' current values into ``values``."""
        entries.clear(self.values)
        for margin, linear in self._maps:
            linear.add(margin.values, self.values)

    def give(self) -> None:
        """Add the ``gradient`` back to the margins' blocks."""
        for margin, linear in self._maps:
            linear.pull_back(self.gradient, margin.gradient)
