"""The block for items that load on a random intercept."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayeslca.arrays import Floats, Ints
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.parts.stable import ByNode, StableBlock, aligned_zeros, quadrature
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.models.items.coupling import Gathered
from bayeslca.models.items.intercept import kernel
from bayeslca.models.items.trait.block import TraitBlock


class _Nodes:
    """The kernel's arrays, and the steps between them and the margins' blocks."""

    def __init__(self, block: "InterceptBlock", family: Any, rows: Rows) -> None:
        n_wide, n_nodes, self._by_node = len(family.places), family.n_nodes, block.by_node
        levelled, normal, counted = ([block.margins(m) for m in kind] for kind in family.by_kind)
        self._gathered = [
            Gathered([margins[j] for margins in kind], n_wide)
            for kind, j in ((levelled, 0), (normal, 0), (normal, 1), (counted, 0))
        ]
        n_items = len(family.coupled)
        self._signed = entries.Linear(range(n_items), range(n_items), family.signs)
        values, gradients = zip(*((g.values, g.gradient) for g in self._gathered), strict=True)
        self._margins = kernel.Margins._make([*values, np.zeros(n_items)])
        self._gradient = kernel.Margins._make([*gradients, np.zeros(n_items)])
        first = np.cumsum([0, *family.n_levels])
        below, above = (aligned_zeros(n_wide, first[-1], n_nodes) for _ in range(2))
        below[:] = above[:] = 1
        self._cuts = kernel.Cuts(first, np.zeros(below.shape[:2]), below, above, np.zeros(n_nodes))
        statistic, value = _statistics(family, rows, [mean.centre for mean, _ in normal])
        wide = family.wide.of_rows(np.zeros(len(rows), np.intp), rows.predictors)
        is_used, shape = statistic >= 0, (first[-1] + 3 * len(normal + counted), n_wide, n_nodes)
        self._statistics = kernel.Statistics(
            np.cumsum([0, *is_used.sum(axis=1)]).astype(np.uint64),
            ((statistic * n_wide + wide[:, None]) * n_nodes)[is_used].astype(np.uint64),
            value[is_used],
            aligned_zeros(*shape),
            aligned_zeros(*shape),
            *quadrature(n_nodes),
            aligned_zeros(n_nodes),
            np.zeros((family.n_classes, len(rows))),
        )
        self._has_levels, self._has_numbers = bool(levelled), bool(normal or counted)
        self.work = family.n_classes * n_nodes * (len(rows) + 0.2 * is_used.sum())
        self.work += n_wide * shape[0] * (100 + 4 * n_nodes)

    def add_log_weights(self, loadings: Floats, out: Floats) -> None:
        """Add the loading items' log-likelihood to the classes × occasions log weights."""
        for gathered in self._gathered:
            gathered.take() if gathered.values.size else None
        self._signed.apply(loadings, self._margins.loading)
        if self._has_levels:
            call(kernel.tabulate_levels, self._statistics, self._margins, self._cuts)
        if self._has_numbers:
            call(kernel.tabulate_numbers, self._statistics, self._margins)
        call(kernel.add_log_likelihood, self._statistics, self._by_node, out)

    def differentiate(self, counts: Floats, gradient: Floats) -> None:
        """Add to the margins' gradients and the loadings', from the counts at the nodes."""
        statistics, margins = self._statistics, self._margins
        call(kernel.sum_statistics, statistics, self._by_node)
        if self._has_levels:
            call(kernel.differentiate_levels, statistics, margins, self._cuts, self._gradient)
        if self._has_numbers:
            call(kernel.differentiate_numbers, statistics, margins, self._gradient)
        for gathered in self._gathered:
            gathered.give()
        self._signed.pull_back(self._gradient.loading, gradient)


def _statistics(family: Any, rows: Rows, centres: Sequence[float]) -> tuple[Ints, Floats]:
    """Return which statistics each occasion has, or -1 for a missing answer, and their values."""
    levelled, normal, counted = family.by_kind
    first, codes = np.cumsum([0, *family.n_levels]), rows.codes(levelled)
    statistics, values = [np.where(codes < 0, -1, first[:-1] + codes)], [np.ones(codes.shape)]
    for place, m in enumerate((*normal, *counted)):
        answered = rows.answered[:, [m]]
        y = np.where(answered, rows.values[:, [m]], 0) - (centres[place] if m in normal else 0.0)
        statistics.append(np.where(answered, first[-1] + 3 * place + np.arange(3), -1))
        values += [np.ones_like(y), y, y**2 if m in normal else special.gammaln(y + 1)]
    return np.hstack(statistics), np.hstack(values)


class InterceptBlock(TraitBlock, StableBlock):
    """The loadings and their items. Its gradient needs the counts that transitions fill by node."""

    def _new_quadratures(self, rows: Rows) -> list[Any]:
        self.by_node = ByNode.of(len(rows), self._family.n_classes, self._family.n_nodes)
        return [_Nodes(self, self._family, rows)]

    def cautions(self, items: Sequence[Item]) -> list[str]:
        return [*super().cautions(items), *self._family.left_off(items)]
