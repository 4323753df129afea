"""The block for items that load on a trait."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats
from bayeslca.core.numerics import cells, entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts
from bayeslca.core.parts.blocks import GradientAccumulator
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.models.items.coupling import CoupledBlock, Gathered
from bayeslca.models.items.trait import kernel

_START = 0.5  # At 0 the likelihood is flat, so the optimiser would stay there.
_MOST_CELLS = 64  # A group's table then fits the processor's nearest cache.


class _Quadrature:
    """The kernel's arrays for the patterns of one ``group``, or for all if no item is free."""

    def __init__(self, block: "TraitBlock", family: Any, rows: Rows, group: int) -> None:
        n_classes, n_levels, run = family.n_classes, np.array(family.n_levels, int), kernel.N_NODES
        levelled, numeric = family.coupled[: len(n_levels)], list(family.coupled[len(n_levels) :])
        places = family.places[group * n_classes :][:n_classes]
        self._spread = entries.Linear(
            np.arange(places.size), places.ravel(), np.tile(family.signs, n_classes)
        )
        moments = [block.margins(m) for m in numeric]
        each = (
            [block.margins(m)[0] for m in levelled],
            *([pair[j] for pair in moments] for j in (0, 1)),
        )
        self._gathered = [Gathered(margins, n_classes, group) for margins in each]
        levels, mean, variance = self._gathered
        grouped = cells.group_items(rows.codes(levelled), n_levels, 0, _MOST_CELLS)
        cell, first_item, first_cell, first_response, radix, _ = grouped
        n_cells, n_responses = first_cell[-1] * run, levels.values.shape[1]
        self._levelled = kernel.Levelled(
            np.ascontiguousarray(cell.T * run, np.uint32),
            first_item,
            first_cell,
            first_response,
            radix,
            levels.values,
            levels.gradient,
            np.zeros((n_classes, n_responses)),
            np.zeros((n_classes, n_responses * run)),
            np.zeros((n_classes, n_cells)),
            np.zeros(n_cells),
            np.zeros(n_responses * run),
        )
        answered, centres = rows.answered[:, numeric], [pair[0].centre for pair in moments]
        self._measured = kernel.Measured(
            np.ascontiguousarray(np.where(answered, rows.values[:, numeric] - centres, 0).T, float),
            np.ascontiguousarray(answered.T, float),
            mean.values,
            variance.values,
            mean.gradient,
            variance.gradient,
            np.zeros((5, len(rows))),
        )
        self._each = kernel.Loadings(np.zeros(places.shape), np.zeros(places.shape), np.zeros(run))
        per_row = 12 + 9 * len(cell) + 2 * len(numeric) + 60 * bool(len(cell) and numeric)
        self.work = n_classes * (per_row * len(rows) + n_cells + 15 * run * n_responses)

    def add_log_weights(self, loadings: Floats, out: Floats) -> None:
        """Add the coupled items' log-likelihood to the classes × patterns log weights."""
        for gathered in self._gathered:
            gathered.take()
        self._spread.apply(loadings, self._each.values)
        call(kernel.add_log_likelihood, self._levelled, self._measured, self._each, out)

    def differentiate(self, counts: Floats, gradient: Floats) -> None:
        """Add to the margins' gradients and the loadings', given patterns × classes ``counts``."""
        call(kernel.differentiate, self._levelled, self._measured, self._each, counts)
        for gathered in self._gathered:
            gathered.give()
        self._spread.pull_back(self._each.gradient, gradient)


class _GroupQuadrature(_Quadrature):
    """A `_Quadrature` that picks its group's patterns out of arrays over all of them."""

    def __init__(self, block: "TraitBlock", family: Any, rows: Rows, group: int) -> None:
        patterns, k = (
            np.flatnonzero(family.wide.groups_of(rows) == group),
            np.arange(family.n_classes),
        )
        super().__init__(block, family, rows.take(patterns), group)
        self._log_weights = np.zeros((len(k), len(patterns)))
        self._counts = np.zeros(self._log_weights.size)
        to = (k[:, None] * len(rows) + patterns).ravel()
        self._scatter = entries.Linear(to, np.arange(len(to)))
        self._gather = entries.Linear.gathering(patterns[:, None] * len(k) + k)

    def add_log_weights(self, loadings: Floats, out: Floats) -> None:
        entries.clear(self._log_weights)
        super().add_log_weights(loadings, self._log_weights)
        self._scatter.add(self._log_weights, out)

    def differentiate(self, counts: Floats, gradient: Floats) -> None:
        self._gather.apply(counts, self._counts)
        super().differentiate(self._counts, gradient)


class TraitBlock(CoupledBlock):
    """The trait's loadings and its items. Loadings that must be positive are kept as logs."""

    _family: Any

    def __init__(self, family: Any, rows: Rows) -> None:
        super().__init__(family, rows)
        self._is_log, self._sd = family.loadings != "item", family.loading_sd
        self.free = family.variable + "_log__" * self._is_log
        self.free_values, self._loadings, self._gradient = (
            np.zeros(family.shape) for _ in range(3)
        )
        self.mirrored = () if self._is_log else (self.free,)
        self._quadratures = self._new_quadratures(rows)
        self.work += sum(quadrature.work for quadrature in self._quadratures)
        self.reset()

    def _new_quadratures(self, rows: Rows) -> list[Any]:
        """Return the objects that sum the trait out, each with a `_Quadrature`'s methods."""
        if not self._family.differs_by_group:
            return [_Quadrature(self, self._family, rows, 0)]
        groups = np.unique(self._family.wide.groups_of(rows)).tolist()
        return [_GroupQuadrature(self, self._family, rows, g) for g in groups]

    @property
    def by_class(self) -> list[Floats]:
        if self._family.loadings != "class":
            return super().by_class
        return [*super().by_class, self.free_values.reshape(-1, self._family.n_classes).T]

    def features(self) -> list[Floats]:
        sizes = np.exp(self.free_values) if self._is_log else abs(self.free_values)
        n_classes, n_groups = self._family.n_classes, self._family.n_loading_groups
        places = self._family.places[: n_groups * n_classes, : sizes.size // n_groups]
        by_class = sizes.ravel()[places].reshape(n_groups, n_classes, -1).swapaxes(0, 1)
        return [*super().features(), np.arctan(by_class)]

    def reset(self) -> None:
        super().reset()
        self.free_values[...] = np.log(_START) if self._is_log else _START

    def add_log_weights(self, out: Floats) -> None:
        super().add_log_weights(out)
        entries.copy(self.free_values, self._loadings)
        entries.exponentiate(self._loadings) if self._is_log else None
        for quadrature in self._quadratures:
            quadrature.add_log_weights(self._loadings, out)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        for quadrature in self._quadratures:
            quadrature.differentiate(weighted_counts.people, self._gradient)
        entries.add_normal_prior(
            self._loadings, 0, self._sd, self._gradient, accumulator.log_density
        )
        if self._is_log:
            # Maximum likelihood must not have the Jacobian either.
            entries.to_logs(
                self._loadings, self._gradient, not self._family.is_flat, accumulator.log_density
            )
        entries.pour(self._gradient, accumulator.gradient[self.free])
        super().differentiate(weighted_counts, accumulator)

    def load(self, *parameters: Array) -> None:
        super().load(*parameters)
        self.free_values[...] = (
            np.log(np.maximum(parameters[-1], 1e-30)) if self._is_log else parameters[-1]
        )

    def values(self) -> list[Array]:
        return [
            *super().values(),
            np.asarray(np.exp(self.free_values)) if self._is_log else self.free_values.copy(),
        ]

    def cautions(self, items: Sequence[Item]) -> list[str]:
        loadings = self.values()[-1].ravel()[self._family.places]
        return [*super().cautions(items), *self._family.coarse(loadings**2)]
