"""What a relabeller reads from labelled draws, and how it hands its permutations back."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayeslca.arrays import Floats, Ints, label_dtype
from bayeslca.compat import group, like, to_tree
from bayeslca.data.rows import Rows
from bayeslca.errors import FitWarning, InputError, choices, listing
from bayeslca.families.base import CLASS
from bayeslca.fit import LOG_LIKELIHOOD, RELABELLED, Fit, is_fit
from bayeslca.kernels.assignment import best_orders
from bayeslca.kernels.random import new_stream
from bayeslca.kernels.scores import draw_labels
from bayeslca.models.description import ALLOCATION
from bayeslca.relabel import _inputs
from bayeslca.relabel._apply import PERMUTATION, permute_tree, take_classes

MOST_ROWS = 2000
"""Rows are only a means to the permutations, and this many settle them."""

Names = str | Sequence[str]


class Source:
    """Labelled draws as arrays with the chains end to end.

    ``groups`` numbers the classes; only classes with equal numbers may exchange labels.
    """

    def __init__(
        self,
        idata: Any,
        dim: Names = CLASS,
        allocation: Names | None = None,
        probabilities: Any = None,
        groups: Ints | None = None,
    ) -> None:
        self._original = idata
        self.tree = to_tree(idata)
        self.posterior = group(self.tree, "posterior")
        self.dims = [dim] if isinstance(dim, str) else list(dim)
        self._check_dims()
        self.dim = self.dims[0]
        self.n_classes = self.posterior.sizes[self.dim]
        self.shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        self.n_draws = self.shape[0] * self.shape[1]
        self.fit = Fit(self.tree) if self.dim == CLASS and is_fit(self.tree) else None
        if allocation is None:
            allocation = [ALLOCATION] if ALLOCATION in self.posterior else []
        self.label_names = [allocation] if isinstance(allocation, str) else list(allocation)
        self._labels = {name: self._read_labels(name) for name in self.label_names}
        self._probabilities = None
        if probabilities is not None:
            self._probabilities = _inputs.checked_probabilities(
                probabilities, self.posterior, self.dim
            )
        self.groups = self._own_groups() if groups is None else groups
        self.barred = np.where(self.groups[:, None] == self.groups, 0.0, -np.inf)

    def allocations(self, rng: np.random.Generator, most: int | None = None) -> Ints:
        """Draws × rows labels: those stored, or else drawn from the class probabilities."""
        if self._labels:
            labels = self._labels[self.label_names[0]]
            rows = spread_rows(labels[self.best_draw], most)
            return labels if len(rows) == labels.shape[1] else labels.take(rows, axis=1)
        dtype, stream = label_dtype(self.n_classes), new_stream(rng)
        if self._probabilities is not None:
            rows = spread_rows(self._probabilities[self.best_draw].argmax(axis=1), most)
            labels = np.empty((self.n_draws, len(rows)), dtype)
            draw_labels(stream, self._probabilities, rows, labels)
            return labels
        fit = self._require_fit("allocation= (each row's class in each draw) or probabilities=")
        state = fit.description.bind(self.rows)
        labels = np.empty((self.n_draws, len(self.rows)), dtype)
        for t, _ in enumerate(fit.replay(state)):
            state.draw_allocations(stream, labels[t])
        return labels

    def probabilities(self) -> Floats | None:
        """Draws × rows × classes probabilities, if they were given or can be computed."""
        if self._probabilities is not None or self.fit is None or self.fit.extension == "rows":
            return self._probabilities
        state = self.fit.description.bind(self.rows)
        values = np.empty((self.n_draws, len(self.rows), self.n_classes), np.float32)
        for t, _ in enumerate(self.fit.replay(state)):
            values[t] = state.weights.T[state.pattern_of_row]
        return values

    @cached_property
    def rows(self) -> Rows:
        """The people of a bayeslca fit who go with `allocations`, in the same order."""
        fit = self.fit
        assert fit is not None
        if self._labels:
            labels = self._labels[self.label_names[0]][self.best_draw]
            people = fit.table_row[spread_rows(labels, MOST_ROWS)]
        else:
            counts, rng = fit.table.counts, np.random.default_rng(0)
            if fit.n_people > 100 * MOST_ROWS:
                counts = rng.multinomial(100 * MOST_ROWS, counts / counts.sum())
            people = np.repeat(np.arange(len(counts)), counts)
            if len(people) > MOST_ROWS:
                state = fit.description.bind(fit.table.take(people))
                next(fit.replay(state))
                likeliest = state.weights.argmax(axis=0)[state.pattern_of_row]
                people = people[spread_rows(likeliest, MOST_ROWS)]
        return fit.table.take(people)

    @cached_property
    def best_draw(self) -> int:
        """The draw of highest recorded density, or the last if none is recorded."""
        stats = group(self.tree, "sample_stats")
        for name in (LOG_LIKELIHOOD, "lp", "logp"):
            if name in stats and stats[name].shape == self.shape:
                return int(np.nan_to_num(stats[name].values, nan=-np.inf).argmax())
        return self.n_draws - 1

    def finish(self, orders: Ints, method: str, *, settle: bool = True) -> Any:
        """Apply and record the orders.

        A method fixes the classes only up to one order for all draws. ``settle`` chooses it:
        by size for a bayeslca fit with numbered classes, or else to change the fewest labels.
        """
        if settle:
            orders = np.ascontiguousarray(orders[:, self._overall_order(orders)])
        self._warn_of_unnamed_labels()
        stats = group(self.tree, "sample_stats")
        if PERMUTATION not in stats or self.dim not in stats[PERMUTATION].dims:
            coords = {d: self.posterior[d].values for d in (*_inputs.SAMPLE_DIMS, self.dim)}
            record = xr.DataArray(orders.reshape(*self.shape, -1), coords, list(coords))
        else:  # Permuting the earlier record composes the two.
            record = None
        tree = permute_tree(self.tree, orders, self.dims, self.label_names, self._labels)
        if record is not None:
            tree["sample_stats"] = group(tree, "sample_stats").assign({PERMUTATION: record})
        tree["posterior"].attrs = {**tree["posterior"].attrs, RELABELLED: method}
        return like(tree, self._original)

    def _overall_order(self, orders: Ints) -> Ints:
        fit = self.fit
        if fit is not None and tuple(fit.classes) == fit.description.classes:
            draws = fit.draws("prevalence").reshape(orders.shape)
            return order_within(-take_classes(draws, orders, 1).mean(axis=0), self.groups)
        kept = np.array([np.bincount(labels, minlength=self.n_classes) for labels in orders.T])
        return best_orders((kept.T + self.barred)[None])[0]

    def _check_dims(self) -> None:
        sizes = self.posterior.sizes
        for dim in (*_inputs.SAMPLE_DIMS, *self.dims):
            if dim not in sizes:
                others = [name for name in sizes if name not in _inputs.SAMPLE_DIMS]
                advice = f" Name the class dimension with dim=. {choices(dim, others)}"
                raise InputError(
                    f"The posterior has no dimension {dim!r}.{advice if dim in self.dims else ''}"
                )
            if sizes[dim] == 0:
                raise InputError(f"The posterior's dimension {dim!r} is empty.")
        if len({sizes[dim] for dim in self.dims}) != 1:
            raise InputError(f"The class dimensions {listing(self.dims)} must have one length.")
        for name, values in self.posterior.data_vars.variables.items():
            # Infinite draws can be meant (a log of zero); the largest is NaN only if one is NaN.
            if self.dims[0] in values.dims and values.dtype.kind == "f" and values.size:
                if np.isnan(np.asarray(values.data).max()):
                    _inputs.require_finite(np.asarray(values.data), str(name))

    def _read_labels(self, name: str) -> Ints:
        values = _inputs.by_draw(_inputs.variable(self.posterior, name, "allocation"))
        return _inputs.checked_labels(values, self.n_classes, name)

    def _own_groups(self) -> Ints:
        if self.fit is None:
            return np.zeros(self.n_classes, np.int64)
        groups = self.fit.description.exchangeable(self.fit.table)
        if self.n_classes > 1 and len(set(groups)) == self.n_classes:
            raise InputError(
                "Known classes or class-specific priors pin every label of this fit, so there is "
                "nothing to relabel. Use the draws as they are."
            )
        return groups

    def _require_fit(self, needed: str) -> Fit:
        if self.fit is None:
            raise InputError(
                f"Pass {needed}, naming a posterior variable. "
                f"{choices(ALLOCATION, self.posterior.data_vars)}"
            )
        self.fit.require_rows_as_built("Relabelling without the allocations")
        return self.fit

    def _warn_of_unnamed_labels(self) -> None:
        if self.label_names or self.fit is not None:
            return
        for name, values in self.posterior.data_vars.variables.items():
            if values.dtype.kind in "iu" and values.ndim > 2 and self.dim not in values.dims:
                array = np.asarray(values.data)
                if array.size and array.min() >= 0 and array.max() == self.n_classes - 1:
                    warnings.warn(
                        f"{name!r} looks like class labels but was left as it is. Pass "
                        f"allocation={name!r} to relabel it too.",
                        FitWarning,
                        stacklevel=4,
                    )


def spread_rows(labels: Ints, most: int | None) -> Ints:
    """At most ``most`` rows, fixed by ``labels`` and shared evenly so that small classes count."""
    if most is None or len(labels) <= most:
        return np.arange(len(labels))
    shuffled = np.random.default_rng(0).permutation(len(labels))
    by_label = shuffled[np.argsort(labels[shuffled], kind="stable")]
    place = np.arange(len(labels)) - np.searchsorted(labels[by_label], labels[by_label])
    return np.sort(by_label[np.argsort(place, kind="stable")[:most]])


def order_within(keys: Floats, groups: Ints) -> Ints:
    """The orders that sort ``keys`` along their last axis, moving classes only within groups."""
    orders = np.empty(keys.shape, label_dtype(len(groups)))
    for value in np.unique(groups):
        members = np.flatnonzero(groups == value)
        orders[..., members] = members[np.argsort(keys[..., members], axis=-1, kind="stable")]
    return orders
