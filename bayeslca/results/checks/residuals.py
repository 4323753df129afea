"""Compute the residual associations that remain after the model is fitted to a table."""

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.core.description import Description
from bayeslca.core.state import State
from bayeslca.data.rows import Rows
from bayeslca.results.checks.refitting import fitted_means, places
from bayeslca.results.checks.statistics import Associations

_NEGLIGIBLE = 3e-3  # The most of a person that is left out, in classes of little probability.
_VALUES_AT_ONCE = 1_000_000


class Residuals:
    """The residuals of a table's ``cells`` from the model's fit to that table."""

    def __init__(self, description: Description, cells: Associations, observed: State) -> None:
        self._description, self._cells, columns = description, cells, cells.columns
        each = zip(columns.item.tolist(), columns.labels, columns.numeric, strict=True)
        levels = [(m, None if numeric else label[1]) for m, label, numeric in each]
        self._sources = places(description, observed, levels)
        self._centre, sd, self._n_both = self._moments(observed.patterns)
        self.spread = sd[cells.first] * sd[cells.second]

    @property
    def _n_states(self) -> int:
        """The number of latent states that have fitted means of their own."""
        return len(self._description.classes)

    def _pieces(self, rows: Rows) -> list[slice]:
        width = self._n_states * len(self._cells.columns.item)
        step = max(_VALUES_AT_ONCE // width, 50)
        return [slice(at, at + step) for at in range(0, len(rows), step)]

    def _numbers(self, rows: Rows, piece: slice) -> tuple[Floats, Floats]:
        values = rows.values[piece]
        values = values if values.dtype.kind == "f" else np.where(values < 0, np.nan, values)
        numbers, answered = self._cells.columns.of(values)
        return np.ascontiguousarray(numbers, np.float32), np.ascontiguousarray(answered, np.float32)

    def _moments(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Return the columns' means and sds, and the weighted count that answered each pair."""
        n_columns, mass = len(self._cells.columns.item), rows.mass
        sums, n_both = np.zeros((2, n_columns)), np.zeros((n_columns, n_columns))
        for piece in self._pieces(rows):
            numbers, answered = self._numbers(rows, piece)
            sums += [mass[piece] @ power for power in (numbers, numbers**2)]
            n_both += answered.T * mass[piece] @ answered
        mean, square = sums / np.diagonal(n_both := np.maximum(n_both, 1))
        return mean.astype(np.float32), np.sqrt(np.maximum(square - mean**2, 0)), n_both

    def _profiles(self, state: State, predictors: Floats) -> Floats:
        return fitted_means(self._description, state, predictors)

    def _means(self, state: State, piece: slice) -> Floats:
        """Return the standardised fitted means, as rows (or 1 for all) × classes × columns."""
        items, columns = self._description.items, self._cells.columns
        means = self._profiles(state, state.patterns.take(piece).occasions().predictors)
        if len(means) > 1 and (n_waves := state.patterns.n_waves) > 1:
            by_wave = means.reshape(-1, n_waves, *means.shape[1:]).swapaxes(1, 2)
            means = by_wave[..., columns.item // len(items), self._sources]
        else:
            means = means[..., self._sources]
        return np.asarray((means - columns.centre) / columns.scale, np.float32)

    def of(self, state: State) -> Floats:
        """Return each cell's observed less expected covariance, and a rough standard error of that.

        It is the covariance within classes, and what the classes' own misfit adds to it. Each sums
        over the rows that have its answers, with each row weighted by its posterior class
        probabilities. Both then have a mean of 0 if answers are missing at random.
        """
        rows, (a, b) = state.patterns, (self._cells.first, self._cells.second)
        within, between, variance = np.zeros((3, *self._n_both.shape))
        for piece in self._pieces(rows):
            (numbers, answered), means = self._numbers(rows, piece), self._means(state, piece)
            weights = state.weights[:, piece].astype(np.float32)
            weighted_counts = weights * state.counts[piece].astype(np.float32)
            k, i = np.nonzero(weights > _NEGLIGIBLE / state.n_classes)
            sqrt_counts, gap = np.sqrt(weighted_counts[k, i]), numbers[i]
            gap -= means[i, k] if len(means) > 1 else means[0].take(k, axis=0)
            gap *= answered[i]
            gap *= sqrt_counts[:, None]
            within += gap.T @ gap
            in_class = (k == np.arange(state.n_classes)[:, None]).astype(np.float32)
            if len(means) > 1:
                between += gap.T @ ((means[i, k] - self._centre) * sqrt_counts[:, None])
            else:
                between += (in_class * sqrt_counts @ gap).T @ (means[0] - self._centre)
            # Those who answered may be of other classes than in a replicate, and so more variable.
            class_variance = (
                in_class @ np.square(gap, out=gap) / np.maximum(weighted_counts @ answered, 1e-9)
            )
            answered *= (weights * np.sqrt(weighted_counts.sum(axis=0))).T @ class_variance
            variance += answered.T @ answered
        n_both = self._n_both
        between /= np.diagonal(n_both)[:, None]
        residual = within[a, b] / n_both[a, b] + between[a, b] + between[b, a]
        # A quarter of a person keeps an answer that nobody gave from dividing by 0.
        return np.array([residual, np.sqrt(variance[a, b] + 0.25) / n_both[a, b]], np.float32)
