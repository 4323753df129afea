"""Items whose invariance between the groups, or the waves, is learnt from the data.

Every item has parameters for each class in each group. One that is invariant uses the first
group's for all, and leaves the others to their prior.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import Array, Floats, Ints, Point, Tensor
from bayeslca.core.fit import Fit
from bayeslca.core.numerics.classes import WeightedCounts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.distributions import scale_all
from bayeslca.core.parts.nesting import inward, outward
from bayeslca.core.parts.statements import Quantity, Stated
from bayeslca.core.report.wording import some_of
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import listing
from bayeslca.models.items.by_group.block import Widening, are_alike, load_into
from bayeslca.models.items.by_group.family import ByGroup
from bayeslca.models.items.by_group.waves import ByWave, WaveMatcher
from bayeslca.models.items.selection.either import EitherSet

# Each of these names follows its `Division.tag`.
_DIFFERS, _RATE, _TABLE = "item_differs", "noninvariance_rate", "noninvariance"


@dataclass(frozen=True)
class MaybeByGroup(ByGroup):
    """A `ByGroup` in which the share of items that differ has a Beta ``prior``.

    The indicators cover all of the model's items, and are 0 for those of other families.
    """

    kind = "items_maybe_by_group"
    needs_own_steps = not_selectable = "invariant='auto'"
    table_names = (*ByGroup.table_names, _TABLE)
    headings = {_TABLE: "Items that may differ between the groups"}  # noqa: RUF012
    is_printed = False

    prior: tuple[float, ...] = (1.0, 1.0)

    @property
    def indicators(self) -> str:
        """The name of the variable that says which items differ."""
        return self.by.tag + _DIFFERS

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*super().parameters, self.indicators)

    def declare(self, model: Any, table: Prepared) -> None:
        rate, n_items = pm.Beta(self.by.tag + _RATE, *self.prior), len(table.items)
        rate = pt.where(np.isin(np.arange(n_items), self.columns), rate, 0.0)
        dim = "item"
        if len(model.coords[dim]) > n_items:  # That has each item once for each wave.
            model.add_coord(dim := "item_at_all_waves", [str(item.name) for item in table.items])
        differs = pm.Bernoulli(self.indicators, rate, shape=n_items, dims=dim, dtype="int8")
        first = np.tile(np.arange(self.n_classes), len(self.shares))

        def tie(raw: Tensor, columns: Ints) -> Tensor:
            return pt.where(differs[columns], raw, raw[first])

        self.declare_inner(model, table, tie)

    def bind(self, rows: Rows) -> Block:
        return LearningBlock(self, rows)

    def pairable(self) -> dict[int, Hashable]:
        """Return the keys of shared items, which those in a set would be."""
        return {m: key for family in self.inner for m, key in family.pairable().items()}

    def priors(self) -> list[Stated]:
        what = f"the share of items that differ between {self.by.noun}s"
        return [*super().priors(), Stated(what, "Beta", self.prior)]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), prior=scale_all(self.prior, strength))

    def differences(self, fit: Fit, profiles: Quantity) -> dict[str, Quantity]:
        """Return no table, since an interval means little where most draws are exactly 0."""
        return {}

    def tables(self, fit: Fit) -> dict[str, Any]:
        pairs, draws = self.profiles(fit.description.items, *fit.parameters(self))
        asked = self.asked(fit.description.items, [name for name, _ in pairs])[:, None]
        means = np.where(asked, draws.mean(axis=(0, 1)), np.nan)
        ranges = pd.Series((np.nanmax(means, axis=0) - np.nanmin(means, axis=0)).max(axis=0))
        largest = (
            ranges.groupby(fit.items.get_indexer([name for name, _ in pairs])).max().to_numpy()
        )
        tested = sorted(self.columns)
        probability = fit.flat(self.indicators).mean(axis=0)[tested]
        columns = {"probability": probability, "largest_difference": largest}
        return {self.by.tag + _TABLE: pd.DataFrame(columns, fit.items[tested])}

    def label_free(self, fit: Fit) -> dict[str, Quantity]:
        tested = sorted(self.columns)
        draws = fit.draws(self.indicators)[..., tested]
        return {self.indicators: Quantity(fit.items[tested], draws, is_probability=True)}

    def learnt(self, fit: Fit) -> dict[str, Any]:
        is_shared = fit.flat(self.indicators).mean(axis=0) <= 0.5
        return {self.by.argument: fit.items[is_shared].tolist()}

    def findings(self, tables: Any) -> Iterator[str]:
        noun, table = self.by.noun, tables[self.by.tag + _TABLE]
        probabilities = table["probability"].sort_values(ascending=False, kind="stable")
        texts = [f"{name} ({p:.2f})" for name, p in probabilities[probabilities > 0.5].items()]
        yield (
            f"Within classes, these items probably differ between the {noun}s: {some_of(texts)}."
            if texts
            else f"No item is likely to differ between the {noun}s within classes: the highest "
            f"probability is {probabilities.max():.2f}."
        )

    def cautions(self, fit: Fit) -> Iterator[str]:
        yield from super().cautions(fit)
        by = self.by
        if fit.flat(self.indicators).all(axis=1).mean() > 0.1 and self.n_classes > 1:
            yield (
                f"All items may differ between the {by.noun}s, and then nothing makes a class mean "
                f"the same {by.preposition} each. Fit {by.argument}=False, which matches their "
                "classes by likeness."
            )

    def notes(self, fit: Fit) -> Iterator[str]:
        by = self.by
        yield f"Class profiles are averaged over the {by.noun}s, and {by.tables[0]} has each one's."
        if len(untested := fit.items.delete(list(self.columns))):
            yield (
                f"Taken to be the same {by.preposition} all {by.noun}s, since {by.argument}='auto' "
                f"cannot test them one by one: {listing(untested, 30)}. To free them, list the "
                f"others in {by.argument}."
            )
        yield from self.unasked_notes(fit)

    def sentence(self, fit: Fit) -> str:
        which = "item" if len(self.columns) == len(fit.items) else f"of {self.in_words(fit)}"
        return (
            f"Each {which} was either invariant, or had its classes' parameters separately "
            f"{self.by.preposition} each {self.by.noun}; which, was sampled with the rest."
        )


@dataclass(frozen=True)
class MaybeByWave(MaybeByGroup, ByWave):
    """A `MaybeByGroup` over the waves: each item either drifts or does not."""

    kind = "items_maybe_by_wave"
    needs_own_steps = not_selectable = "wave_invariant='auto'"
    table_names = (*ByWave.table_names, ByWave.by.tag + _TABLE)
    headings = {ByWave.by.tag + _TABLE: "Items that may differ between the waves"}  # noqa: RUF012

    def bind(self, rows: Rows) -> Block:
        return WaveLearningBlock(self, rows)


class LearningBlock(EitherSet):
    """An `EitherSet` whose fine blocks have each group's classes, and pooled ones the classes."""

    allows_bridge = False

    def __init__(self, family: MaybeByGroup, rows: Rows) -> None:
        self._family, self._rows, self._is_loaded = family, rows, False
        self._wide, self._prefix = Widening(rows, family.wide), family.by.prefix
        self._rate = f"{family.by.tag}{_RATE}_logodds__"
        blocks = [inner.bind(rows) for inner in family.inner]
        sizes = (family.n_classes * len(family.shares), family.n_classes)
        super().__init__(blocks, sizes, rows.values.shape[1], family.columns, family.prior)
        self.work = 2 * sum(block.work + 20_000 for block in blocks) + self._wide.work
        self._variables = [v for inner in family.inner for v in inner.class_variables()]

    @cached_property
    def pooled(self) -> list[Any]:  # type: ignore[override]
        return [family.bind(self._rows) for family in self._family.shared]

    def both(self, weighted_counts: WeightedCounts) -> tuple[WeightedCounts, WeightedCounts]:
        return self._wide.weighted_counts(weighted_counts), weighted_counts

    @property
    def by_class(self) -> list[Floats]:
        return self._wide.by_class(
            [view for block in self.class_specific for view in block.by_class]
        )

    def features(self) -> list[Floats]:
        views = self._wide.by_class(
            [view for block in self.class_specific for view in block.features()]
        )
        return [np.average(view, axis=1, weights=self._family.shares) for view in views]

    def reset(self) -> None:
        """Reset to the invariant model, in which a class means the same in all groups."""
        super().reset()
        self.included[:] = self._is_loaded = False

    def add_log_weights(self, out: Floats) -> None:
        self._wide.add_log_weights(self.class_specific, out)

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        if self._is_loaded:
            for block in self.class_specific:
                block.complete()
        self._copy_to_pooled()  # Also because the classes may have been permuted.
        super().update(weighted_counts, stream, task)

    def _copy_to_pooled(self) -> None:
        differs, self._is_loaded = self.included.copy(), False
        self.included[:] = True
        self.exchange()
        self.included[:] = differs

    def is_blank(self, point: Point) -> bool:
        return are_alike(self._family, point)

    def read(self, point: Point) -> None:
        inner_point = inward(self._prefix, point)
        inner_point |= {
            variable.name: inner_point[variable.raw_name] for variable in self._variables
        }
        for block in self.class_specific:
            block.read(inner_point)
        self.included[:] = point[self._family.indicators] > 0
        self.log_odds = float(point[self._rate])
        self._copy_to_pooled()
        self.exchange()

    def write(self, point: Point) -> None:
        inner_point, raw = (
            Point(),
            {variable.name: variable.raw_name for variable in self._variables},
        )
        for block in self.class_specific:
            block.write(inner_point)
        point |= outward(self._prefix, {raw.get(k, k): values for k, values in inner_point.items()})
        point[self._family.indicators] = self.included.astype(np.int8)
        point[self._rate] = np.array(np.clip(self.log_odds, -30.0, 30.0))

    def fill_unused(self, point: Point, rng: np.random.Generator) -> None:
        n_classes = self._family.n_classes
        for variable in self._variables:
            others = point[self._prefix + variable.raw_name][n_classes:]
            unused = ~self.included[variable.columns]
            others[:, unused] = variable.draw(rng, len(others))[:, unused]

    def load(self, *parameters: Array) -> None:
        load_into(self._family, self.class_specific, parameters)
        self.included[:], self._is_loaded = parameters[-1] > 0, True

    def values(self) -> list[Array]:
        return [
            *(v for block in self.class_specific for v in block.values()),
            self.included.astype(np.int8),
        ]


class WaveLearningBlock(WaveMatcher, LearningBlock):
    """A `LearningBlock` over the waves. The items that do not drift may not tie all classes."""
