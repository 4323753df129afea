"""Items that are not invariant: their class-specific parameters are separate in each group.

Any `Resizable` family serves, with one class for each class of each group. What its classes share,
such as an ordinal item's thresholds, a common variance or a direct effect, the groups share too.
A dependent set is freed as a whole, and a `Coupling` may hold this family beside shared ones.
The groups are those of a `Division`, and so may be waves.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm

from bayeslca.arrays import CLASS, Array, Floats, Ints, Tensor
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.nesting import adopt
from bayeslca.core.parts.statements import Profile, Stated
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.models.items.by_group.block import ByGroupBlock
from bayeslca.models.items.by_group.division import GROUPS, Division
from bayeslca.models.items.by_group.report import ByGroupReport
from bayeslca.models.items.wrapper import WideClasses, Wrapper

_LEAST_SHARE, _ENOUGH_ANSWERS = 0.05, 10  # Either shows that a group was asked an item.


@dataclass(frozen=True)
class ByGroup(Wrapper, ByGroupReport):
    """Families fitted by group. ``shares`` are the groups' sizes.

    The labels are *loose* if nothing in the model ties one group's to another's. ``unasked`` pairs
    an item's column with a group that has hardly any answers to it, and so only the prior.
    ``n_idle`` counts the parameters that no answer at all depends on. ``column`` is the predictor
    that holds a row's group.
    """

    kind = "items_by_group"
    not_selectable = "items that are not invariant"
    by: ClassVar[Division] = GROUPS
    table_names: ClassVar[tuple[str, ...]] = GROUPS.tables

    n_classes: int
    shares: tuple[float, ...]
    is_loose: bool
    unasked: tuple[tuple[int, int], ...] = ()
    n_idle: int = 0
    column: int = -1

    @classmethod
    def of(cls, shared: Sequence[Any], table: Prepared, is_loose: bool, n_idle: int = 0) -> Self:
        """Build the part from the families that the items would have if they were invariant."""
        rows, n_classes, n_groups = (
            table.rows.visits(),
            len(table.classes),
            len(cls.by.levels(table)),
        )
        mass = np.bincount(group := cls.by.positions(rows, n_groups), rows.mass, n_groups)
        inner = tuple(family.resized(n_classes * n_groups) for family in shared)
        columns = tuple(m for family in inner for m in family.columns)
        shares = tuple((mass / mass.sum()).tolist())
        unasked = _unasked(rows, group, columns, n_groups)
        return cls(columns, inner, n_classes, shares, is_loose, unasked, n_idle)

    def pack(self) -> dict[str, Any]:
        """Return this part as JSON values, without those of the later fields that say nothing."""
        usual = {"unasked": (), "n_idle": 0, "column": -1}
        return {k: v for k, v in super().pack().items() if k not in usual or v != usual[k]}

    @property
    def wide(self) -> WideClasses:
        return WideClasses(len(self.shares), self.n_classes, self.by, self.column)

    @property
    def n_parameters(self) -> int:
        return super().n_parameters - self.n_idle

    def _n_copies(self, family: Family) -> int:
        return 1

    def pairable(self) -> dict[int, Hashable]:
        """Return keys that no shared item has, since a set is shared or free as a whole."""
        return {m: (self.by.noun, key) for m, key in super().pairable().items()}

    @property
    def shared(self) -> list[Any]:
        return [family.resized(self.n_classes) for family in self.inner]

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.by.prefix + name for family in self.inner for name in family.parameters)

    def declare(self, model: Any, table: Prepared) -> None:
        self.declare_inner(model, table, None)

    def declare_inner(self, model: Any, table: Prepared, tie: Any) -> None:
        """Declare the inner families in a separate model, and adopt its variables."""
        classes = tuple(map(str, range(self.n_classes * len(self.shares))))
        with pm.Model(coords={CLASS: classes}, model=None) as inner_model:
            inner_model.bayeslca_tie = tie
            for family in self.inner:
                family.declare(inner_model, replace(table, classes=classes))
        dims = {dim: self.by.prefix + dim for dim in inner_model.coords} | {CLASS: self.by.dim}
        model.add_coords(
            {dims[dim]: labels for dim, labels in inner_model.coords.items() if dim != CLASS}
        )
        model.add_coord(self.by.dim, range(len(classes)))
        adopt(model, inner_model, self.by.prefix, dims)

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        total: Tensor = 0
        for family, params in self.split_parameters(parameters):
            places = self.places_of(family.columns)
            total += family.log_likelihood(
                values[:, places], answered[:, places], covariates, *params
            )
        return self.wide.narrowed(total, covariates)

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        wide = self.wide.of_rows(classes, covariates)
        each = (
            f.simulate(rng, wide, covariates, *params)
            for f, params in self.split_parameters(parameters)
        )
        return np.hstack(list(each))

    def profiles(self, items: Sequence[Item], *parameters: Array) -> Profile:
        each = [
            family.profile(items, *params) for family, params in self.split_parameters(parameters)
        ]
        draws = np.concatenate([family_draws for _, family_draws in each], axis=3)
        shape = (*draws.shape[:2], len(self.shares), self.n_classes, -1)
        return [pair for pairs, _ in each for pair in pairs], draws.reshape(shape)

    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        pairs, draws = self.profiles(items, *parameters)
        weights = self._weights(self.asked(items, [name for name, _ in pairs])).astype(draws.dtype)
        return pairs, np.einsum("gp,cdgkp->cdkp", weights, draws)

    def means(self, items: Sequence[Item], covariates: Floats, *parameters: Array) -> Floats:
        wide = self.wide.of_rows(np.arange(self.n_classes)[:, None], covariates).T
        each = [
            family.means(items, covariates, *params)
            for family, params in self.split_parameters(parameters)
        ]
        rows = np.arange(len(wide))[:, None]
        return np.concatenate([means[rows % len(means), wide] for means in each], axis=2)

    def bind(self, rows: Rows) -> Block:
        return ByGroupBlock(self, rows)

    def priors(self) -> list[Stated]:
        return [prior for family in self.shared for prior in family.priors()]


def _unasked(
    rows: Rows, group: Ints, columns: Sequence[int], n_groups: int
) -> tuple[tuple[int, int], ...]:
    """Return the columns and groups with hardly an answer, where other groups have answers."""
    counts, answered = rows.counts * (rows.mass > 0), rows.answered
    least = np.clip(_LEAST_SHARE * np.bincount(group, counts, n_groups), 1, _ENOUGH_ANSWERS)
    found = []
    for m in columns:
        is_few = np.bincount(group, counts * answered[:, m], n_groups) < least
        found += [] if is_few.all() else [(int(m), int(g)) for g in np.flatnonzero(is_few)]
    return tuple(found)
