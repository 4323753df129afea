"""What is left of each association once the model has been fitted to a table.

A fit absorbs most of its own table's sampling error, and a replicate's has not been absorbed. So
posterior predictive p-values crowd towards one half. Here every table is fitted again by EM before
it is measured, which makes its residuals' distribution nearly the same under any parameters, and
their p-values nearly uniform (Oberski, van Kollenburg and Vermunt 2013).
"""

from collections.abc import Sequence

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.checks.replicates import Draw
from bayeslca.checks.statistics import Associations
from bayeslca.data.rows import Rows
from bayeslca.engine.em import climb
from bayeslca.engine.state import State
from bayeslca.models.description import Description

_TOLERANCE = 0.02
_STEPS = (6, 45)  # the fewest and the most, within:
_WORK = 5e6  # class weights for one table
_NEGLIGIBLE = 3e-3  # The most of a person that is left out, in classes of little probability.
_VALUES_AT_ONCE = 1_000_000


class Residuals:
    """Measures the ``cells`` of a table against the model's nearest fit to it.

    EM starts from a posterior draw, which is as far from the user's table's maximum as from its
    own replicate's. So stopping early treats the two alike, and costs only some power.
    """

    def __init__(
        self, description: Description, table: Rows, cells: Associations, starts: Sequence[Draw]
    ) -> None:
        self._description, self._cells = description, cells
        self._max_steps = int(np.clip(_WORK / (len(table) * len(description.classes)), *_STEPS))
        self._sources = _sources(description, cells, starts[0])
        # The middle one, since the best might have other clusters or another Q than most draws.
        heights = [self._refitted(table, start)[1] for start in starts]
        state = self._refitted(table, starts[np.argsort(heights)[len(starts) // 2]])[0]
        self._centre, sd, self._n_both = self._moments(state.patterns)
        self.spread = sd[cells.first] * sd[cells.second]
        self.observed = self._measure(state)

    def of(self, rows: Rows, start: Draw) -> Floats:
        """Each cell's observed less expected covariance; and a rough standard error of that."""
        return self._measure(self._refitted(rows, start)[0])

    def _refitted(self, rows: Rows, start: Draw) -> tuple[State, float]:
        state = self._description.bind(rows)
        state.load(start)
        return state, climb(state, _TOLERANCE, self._max_steps)

    def _pieces(self, rows: Rows) -> list[slice]:
        width = len(self._description.classes) * len(self._cells.columns.item)
        step = max(_VALUES_AT_ONCE // width, 50)
        return [slice(at, at + step) for at in range(0, len(rows), step)]

    def _numbers(self, rows: Rows, piece: slice) -> tuple[Floats, Floats]:
        values = rows.values[piece]
        values = values if values.dtype.kind == "f" else np.where(values < 0, np.nan, values)
        numbers, answered = self._cells.columns.of(values)
        return np.ascontiguousarray(numbers, np.float32), np.ascontiguousarray(answered, np.float32)

    def _moments(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """The columns' means and standard deviations; and the people who answered each two."""
        n_columns, mass = len(self._cells.columns.item), rows.mass
        sums, n_both = np.zeros((2, n_columns)), np.zeros((n_columns, n_columns))
        for piece in self._pieces(rows):
            numbers, answered = self._numbers(rows, piece)
            sums += [mass[piece] @ own for own in (numbers, numbers**2)]
            n_both += answered.T * mass[piece] @ answered
        mean, square = sums / np.diagonal(n_both := np.maximum(n_both, 1))
        return mean.astype(np.float32), np.sqrt(np.maximum(square - mean**2, 0)), n_both

    def _means(self, state: State, piece: slice) -> Floats:
        """Rows, or 1 for all, × classes × columns."""
        items, columns = self._description.items, self._cells.columns
        covariates, values = state.patterns.take(piece).occasions().predictors, state.values()
        each = [
            family.means(items, covariates, *(values[name] for name in family.parameters))
            for family in self._description.families
        ]
        shape = (max(map(len, each)), state.n_classes)
        means = np.concatenate([np.broadcast_to(m, (*shape, m.shape[2])) for m in each], axis=2)
        if len(means) > 1 and (n_waves := state.patterns.n_waves) > 1:
            by_wave = means.reshape(-1, n_waves, *means.shape[1:]).swapaxes(1, 2)
            means = by_wave[..., columns.item // len(items), self._sources]
        else:
            means = means[..., self._sources]
        return np.asarray((means - columns.centre) / columns.scale, np.float32)

    def _measure(self, state: State) -> Floats:
        """The covariance within classes, and what the classes' own misfit adds to it.

        Each sums over the rows that have its answers, with each row weighted by its posterior
        class probabilities. Both then have a mean of 0 if answers are missing at random.
        """
        rows, (a, b) = state.patterns, (self._cells.first, self._cells.second)
        within, between, variance = np.zeros((3, *self._n_both.shape))
        for piece in self._pieces(rows):
            (numbers, answered), means = self._numbers(rows, piece), self._means(state, piece)
            weights = state.weights[:, piece].astype(np.float32)
            people = weights * state.counts[piece].astype(np.float32)
            k, i = np.nonzero(weights > _NEGLIGIBLE / state.n_classes)
            root, gap = np.sqrt(people[k, i]), numbers[i]
            gap -= means[i, k] if len(means) > 1 else means[0].take(k, axis=0)
            gap *= answered[i]
            gap *= root[:, None]
            within += gap.T @ gap
            members = (k == np.arange(state.n_classes)[:, None]).astype(np.float32)
            if len(means) > 1:
                between += gap.T @ ((means[i, k] - self._centre) * root[:, None])
            else:
                between += (members * root @ gap).T @ (means[0] - self._centre)
            # Those who answered may be of other classes than in a replicate, and so more variable.
            own = members @ np.square(gap, out=gap) / np.maximum(people @ answered, 1e-9)
            answered *= (weights * np.sqrt(people.sum(axis=0))).T @ own
            variance += answered.T @ answered
        n_both = self._n_both
        between /= np.diagonal(n_both)[:, None]
        residual = within[a, b] / n_both[a, b] + between[a, b] + between[b, a]
        # A quarter of a person keeps an answer that nobody gave from dividing by 0.
        return np.array([residual, np.sqrt(variance[a, b] + 0.25) / n_both[a, b]], np.float32)


def _sources(description: Description, cells: Associations, draw: Draw) -> Ints:
    """Where each of the cells' columns is among the families' profiles, end to end."""
    pairs = []
    for family in description.families:
        parameters = (draw[name][None, None] for name in family.parameters)
        pairs += family.profile(description.items, *parameters)[0]
    place = {pair: at for at, pair in enumerate(pairs)}
    typical = {name: at for at, (name, _) in reversed(list(enumerate(pairs)))}
    items, columns = description.items, cells.columns
    labels = [
        (items[m % len(items)].name, own[1])
        for m, own in zip(columns.item, columns.labels, strict=True)
    ]
    each = zip(labels, columns.numeric, strict=True)
    return np.array([typical[label[0]] if numeric else place[label] for label, numeric in each])
