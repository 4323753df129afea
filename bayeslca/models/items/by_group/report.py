"""The tables, findings and sentences about items that differ by group or by wave."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from bayeslca.arrays import CLASS, Array, Bools, Floats
from bayeslca.core.fit import Fit
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.nesting import inner_view
from bayeslca.core.parts.statements import EXTRAPOLATED, Figure, Profile, Quantity
from bayeslca.core.report import wording
from bayeslca.core.report.interface import Report, report_of
from bayeslca.core.report.quantities import (
    estimates_of_parts,
    group_contrasts,
    labelled,
    profiles_by_class,
)
from bayeslca.core.report.wording import clearest_first, some_of
from bayeslca.data.items import Item
from bayeslca.errors import listing
from bayeslca.models.items import association
from bayeslca.models.items.by_group.division import Division
from bayeslca.models.items.by_group.labels import match_groups

_MOST_SHOWN = 8  # groups
_MOST_DIFFERENCES = 10


class ByGroupReport(Report, ABC):
    """The report of a `ByGroup`, whose fields these are."""

    by: ClassVar[Division]
    columns: tuple[int, ...]
    inner: tuple[Any, ...]
    n_classes: int
    shares: tuple[float, ...]
    is_loose: bool
    unasked: tuple[tuple[int, int], ...]

    @abstractmethod
    def profiles(self, items: Sequence[Item], *parameters: Array) -> Profile:
        """Return the `profile` with an axis over the groups before that of the classes."""

    def asked(self, items: Sequence[Item], names: Sequence[Hashable]) -> Bools:
        """Return groups × ``names`` of items: whether the group was asked that item."""
        asked = np.ones((len(self.shares), len(names)), bool)
        for m, g in self.unasked:
            asked[g] &= [name != items[m].name for name in names]
        return asked

    def _weights(self, asked: Bools) -> Floats:
        """Return groups × questions: each group's share of those that were ``asked``."""
        weights = (asked | ~asked.any(axis=0)) * np.array(self.shares)[:, None]
        return np.asarray(weights / weights.sum(axis=0))

    def aligned(self, fit: Fit) -> Any:
        if not self.is_loose:
            return None
        pairs, draws = self.profiles(fit.description.items, *fit.parameters(cast(Family, self)))
        if self.unasked:  # Draws from the prior would only blur the likeness.
            asked = self.asked(fit.description.items, [name for name, _ in pairs])[:, None]
            draws = np.where(asked, draws, draws.mean(axis=(0, 1, 2, 3)))
        return match_groups(fit, draws.reshape(fit.n_draws, *draws.shape[2:]), self.shares)

    def _inner_view(self, fit: Fit) -> Fit:
        """Return a view of the fit as the inner families see it, with every group's classes."""
        view = inner_view(self.by.prefix, fit)
        sizes = np.kron(self.shares, fit.draws("prevalence"))  # as in `profile`'s averages
        view.draws = lambda name: (
            sizes if name == "prevalence" else fit.draws(self.by.prefix + name)
        )
        each = itertools.product(self.by.levels(fit.description), fit.classes)
        names = (f"{k} {self.by.preposition} {self.by.called(group)}" for group, k in each)
        view.classes = pd.Index(list(names), name=CLASS)
        view.description = replace(fit.description, parts=self.inner)
        return cast(Fit, view)

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        view, groups = self._inner_view(fit), self.by.levels(fit.description)
        found = {"profiles": profiles_by_class(view)._replace(heading="Class profiles")}
        found |= estimates_of_parts(view, reference)
        for name in [name for name, quantity in found.items() if CLASS in quantity.index.names]:
            quantity = found.pop(name)
            outer = quantity.index[:: len(view.classes)]
            rows = [(*row[:-1], g, k) for row in outer for g in groups for k in fit.classes]
            index = labelled(rows, (*outer.names[:-1], self.by.noun, CLASS))
            heading = f"{quantity.heading} by {self.by.noun}"
            heading *= bool(quantity.heading) and self.is_printed
            asked = np.ones((len(groups), len(outer)), bool)
            for level in {"item", "with"} & set(outer.names):
                asked &= self.asked(fit.description.items, list(outer.get_level_values(level)))
            if self.unasked:
                quantity = quantity._replace(
                    columns={EXTRAPOLATED: ~asked.T.repeat(self.n_classes)}
                )
            by_group = quantity._replace(index=index, heading=heading)
            found[f"{name.removesuffix('_by_class')}_by_{self.by.noun}"] = by_group
            if name == association.BY_CLASS:  # Free sets join the shared ones in these tables.
                found |= association.over_groups(fit, by_group, self._weights(asked))
        return found | self.differences(fit, found[self.by.tables[0]])

    @property
    def is_printed(self) -> bool:
        """Whether the summary shows each group's own profiles."""
        return len(self.shares) <= _MOST_SHOWN

    def differences(self, fit: Fit, profiles: Quantity) -> dict[str, Quantity]:
        """Return the table of differences between the groups' profiles, within each class."""
        draws = profiles.draws.reshape(*fit.shape, -1, len(self.shares), self.n_classes)
        outer, items = profiles.index[:: len(self.shares) * self.n_classes], fit.description.items
        weights = self._weights(self.asked(items, [row[0] for row in outer])).astype(draws.dtype)
        overall = np.einsum("gp,cdpgk->cdpk", weights, draws)
        pairs, differences = group_contrasts(self.by.levels(fit.description), draws, 3, overall)
        rows = [(*row[:2], *pair, k) for row in outer for pair in pairs for k in fit.classes]
        differences = differences.reshape(*fit.shape, -1)
        if unasked := {
            (items[m].name, self.by.levels(fit.description)[g]) for m, g in self.unasked
        }:
            kept = [unasked.isdisjoint((row[0], group) for group in row[2:4]) for row in rows]
            rows, differences = list(itertools.compress(rows, kept)), differences[..., kept]
        index = labelled(rows, ("item", "level", self.by.noun, "versus", CLASS))
        return {self.by.tables[1]: Quantity(index, differences)}

    def shown(self, tables: Any) -> Iterator[tuple[str, pd.DataFrame]]:
        if (differences := tables.get(self.by.tables[1])) is None:
            return
        clear = clearest_first(differences)
        heading = (
            f"Differences between {self.by.noun}s within classes: {len(clear):,} of "
            f"{len(differences):,} intervals exclude 0"
        )
        heading += f"; the clearest {_MOST_DIFFERENCES}" * (len(clear) > _MOST_DIFFERENCES)
        yield heading, wording.listed(clear.head(_MOST_DIFFERENCES))

    def findings(self, tables: Any) -> Iterator[str]:
        clear = clearest_first(tables[self.by.tables[1]])
        noun, called = self.by.noun, self.by.called
        worst = clear.groupby(level="item", sort=False).head(1)
        texts = [
            f"{item} = {level} in {k}, {difference:+.2f} for {called(a)} against {called(b)}"
            for (item, level, a, b, k), difference in worst["mean"].items()
        ]
        yield (
            f"Within classes, each item's clearest difference between {noun}s: "
            f"{some_of(texts, '; ')}. Among so many comparisons, a few intervals exclude 0 by "
            "chance."
            if texts
            else f"Within classes, no item differs clearly between the {noun}s."
        )

    def cautions(self, fit: Fit) -> Iterator[str]:
        view = self._inner_view(fit)
        yield from (text for family in self.inner for text in report_of(family).cautions(view))

    def notes(self, fit: Fit) -> Iterator[str]:
        noun = self.by.noun
        yield (
            f"Free to differ between the {noun}s: {self.in_words(fit)}. Their class profiles are "
            f"averaged over the {noun}s, and {self.by.tables[0]} has each {noun}'s own."
        )
        yield from self.unasked_notes(fit)
        yield from self.matching_notes(fit)

    def matching_notes(self, fit: Fit) -> Iterator[str]:
        """Yield a note if only their likeness makes a class the same in all groups."""
        if len(self.columns) == len(fit.items) and self.n_classes > 1:
            yield (
                "No item is shared, so the groups' classes were matched by their likeness alone, "
                "and may not mean the same. Compare their prevalences with care."
            )

    def unasked_notes(self, fit: Fit) -> Iterator[str]:
        """Yield a note on the groups that an item's profile leaves out, if there are any."""
        by, groups = self.by, self.by.levels(fit.description)
        texts = [
            f"{fit.items[m]!r} {by.preposition} {by.called(groups[g])}" for m, g in self.unasked
        ]
        if texts:
            yield (
                f"There are no answers, or almost none, to {some_of(texts, '; ')}. Such a "
                f"{by.noun} is left out of that item's class profiles and of its differences "
                f"between {by.noun}s."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from (text for family in self.inner for text in report_of(family).sentences(fit))
        yield self.sentence(fit)

    def sentence(self, fit: Fit) -> str:
        """Return the methods sentence that says which items differed."""
        where = f"{self.by.preposition} each {self.by.noun}"
        return f"The classes' parameters for {self.in_words(fit)} were separate {where}."

    def figures(self, fit: Fit) -> Iterator[Figure]:
        noun = self.by.noun
        yield Figure(3.4, "invariance", f"The items in each class, {noun} by {noun}")

    def in_words(self, fit: Fit) -> str:
        """Return the names of the items, in words."""
        names = fit.items[sorted(self.columns)]
        return "all items" if len(names) == len(fit.items) else listing(names, 30)
