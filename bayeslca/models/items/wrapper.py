"""The base of the families that are made of other families, so that any can hold any other."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from bayeslca.arrays import Array, Floats, Ints, Tensor
from bayeslca.core.parts.abilities import Margined
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.statements import Effect, Stated
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError
from bayeslca.models.items.by_group.division import GROUPS, Division


class WideClasses(NamedTuple):
    """One class for each class of each group: the first group's, then the second's, and so on.

    With one group, these are simply the classes. The groups may be waves; see ``by``.
    """

    n_groups: int = 1
    n_classes: int = 0  # in each group, if there are several
    by: Division = GROUPS
    column: int = -1  # the predictor that holds a row's group

    def groups_of(self, rows: Rows) -> Ints:
        """Return each row's group."""
        return self.by.positions(rows, self.n_groups)

    def of_rows(self, classes: Ints, predictors: Floats) -> Ints:
        """Return the wide class of each row, given its class."""
        if self.n_groups == 1:
            return classes
        group = np.minimum(predictors[:, self.column], self.n_groups - 1)  # as `groups_of` has it
        return np.asarray(classes + self.n_classes * group.astype(np.intp))

    def narrowed(self, by_wide_class: Tensor, predictors: Tensor) -> Tensor:
        """Return rows × classes values: those of each row's own group."""
        if self.n_groups == 1:
            return by_wide_class
        in_group = pt.eq(predictors[:, self.column, None], np.arange(self.n_groups))[:, :, None]
        return (by_wide_class.reshape((-1, self.n_groups, self.n_classes)) * in_group).sum(axis=1)


@dataclass(frozen=True)
class Wrapper(Family, Margined):
    """A family that holds the ``inner`` families, whose ``columns`` and parameters lie end to end.

    Its `margins` have a row for each of its `wide` classes.
    """

    inner: tuple[Any, ...]

    @property
    def wide(self) -> WideClasses:
        """The classes that have parameters of their own, for some item."""
        each = {family.wide for family in self.inner if family.differs_by_group}
        if len(each) > 1:
            raise InputError(
                "A trait cannot join items that differ by group to items that differ by wave. "
                "Leave out one of invariant and wave_invariant, or the trait.",
                argument="wave_invariant",
            )
        return next(iter(each), WideClasses())

    @property
    def differs_by(self) -> str:
        return self.wide.by.noun * (self.wide.n_groups > 1)

    @property
    def shared(self) -> list[Any]:
        """The inner families as they would be if all their items were invariant."""
        return as_invariant(self.inner)

    def split_parameters(self, parameters: Sequence[Any]) -> Iterator[tuple[Any, list[Any]]]:
        """Yield each inner family with its share of the ``parameters``."""
        each = iter(parameters)
        return ((family, [next(each) for _ in family.parameters]) for family in self.inner)

    def places_of(self, columns: Sequence[int]) -> list[int]:
        """Return these items' positions among this family's ``columns``."""
        return [self.columns.index(m) for m in columns]

    @property
    def sets(self) -> list[tuple[int, ...]]:
        return [item_set for family in self.inner for item_set in family.sets]

    @property
    def independent_units(self) -> list[tuple[int, ...]]:
        return [unit for family in self.inner for unit in family.independent_units]

    def pairable(self) -> dict[int, Hashable]:
        return {m: key for family in self.inner for m, key in family.pairable().items()}

    @property
    def plain_columns(self) -> tuple[int, ...]:
        margined = (family for family in self.inner if isinstance(family, Margined))
        return tuple(m for family in margined for m in family.plain_columns)

    def margins(self, columns: Sequence[int], *parameters: Tensor) -> list[Tensor]:
        """Return the margins of items that all have levels or all lack them, in family order."""
        each = []
        for family, given in self.split_parameters(parameters):
            if held := [m for m in columns if m in family.columns]:
                n_copies = self._n_copies(family)
                each.append([_join([v] * n_copies, 0) for v in family.margins(held, *given)])
        return [_join(pieces, 1) for pieces in zip(*each, strict=True)]

    def _n_copies(self, family: Family) -> int:
        """Return how often an inner family's classes must be repeated to give the wide ones."""
        return 1 if family.differs_by_group else self.wide.n_groups

    def effects(self, items: Sequence[Item], *parameters: Array) -> tuple[list[Effect], Floats]:
        each = [f.effects(items, *given) for f, given in self.split_parameters(parameters)]
        effects = [effect for found, _ in each for effect in found]
        return effects, np.concatenate([draws for _, draws in each], axis=2)

    @property
    def n_parameters(self) -> int:
        return sum(family.n_parameters for family in self.inner)

    def priors(self) -> list[Stated]:
        return [prior for family in self.inner for prior in family.priors()]

    def scaled(self, strength: float) -> Self:
        return replace(self, inner=tuple(family.scaled(strength) for family in self.inner))

    def flattened(self, rows: Rows) -> Self:
        return replace(self, inner=tuple(family.flattened(rows) for family in self.inner))

    def class_prior(self, position: int) -> Hashable:
        return tuple(family.class_prior(position) for family in self.inner)


def as_invariant(families: Sequence[Any]) -> list[Any]:
    """Return the families, with any that differs by group replaced by its `Wrapper.shared` ones."""
    return [alike for f in families for alike in (f.shared if f.differs_by_group else [f])]


def _join(pieces: Sequence[Tensor], axis: int) -> Tensor:
    """Concatenate arrays, or tensors."""
    if len(pieces) == 1:
        return pieces[0]
    are_arrays = all(isinstance(piece, np.ndarray) for piece in pieces)
    return np.concatenate(pieces, axis) if are_arrays else pt.concatenate(list(pieces), axis)
