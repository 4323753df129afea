"""Compute residual associations for a model in which people change class."""

from typing import Any, cast

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.core.parts.stable import Stable
from bayeslca.core.state import State
from bayeslca.results.checks.residuals import Residuals


class WaveResiduals(Residuals):
    """The residuals of each answer from what the earlier waves predict.

    If the chain is right, that error has nothing in common with any earlier answer, even when
    people drop out because of those. Within a wave, two answers' product is predicted likewise.
    With a stable trait, each class at each of its nodes takes the place of a class.
    """

    @property
    def _n_states(self) -> int:
        stable = (f.n_nodes for f in self._description.families if isinstance(f, Stable))
        return super()._n_states * next(stable, 1)

    def _profiles(self, state: State, predictors: Floats) -> Floats:
        items, values, each = self._description.items, state.values(), []
        for family in self._description.families:
            parameters = [values[name] for name in family.parameters]
            if isinstance(family, Stable):
                each.append(family.means_by_node(items, predictors, *parameters))
            else:
                each.append(family.means(items, predictors, *parameters)[:, :, None])
        shape = np.broadcast_shapes(*(means.shape[:3] for means in each))
        joined = np.concatenate([np.broadcast_to(m, (*shape, m.shape[3])) for m in each], axis=3)
        return joined.reshape(len(joined), self._n_states, -1)

    def of(self, state: State) -> Floats:
        rows, (a, b) = state.patterns, (self._cells.first, self._cells.second)
        wave = self._cells.columns.item // len(self._description.items)
        state.fill_log_weights()
        predictions = cast(Any, state.assignment).predictions(pieces := self._pieces(rows))
        across, within, variance = np.zeros((3, *self._n_both.shape))
        for piece, predicted in zip(pieces, predictions, strict=True):
            numbers, answered = self._numbers(rows, piece)
            sqrt_counts = np.sqrt(state.counts[piece, None]).astype(np.float32)
            centred = (numbers - self._centre) * answered * sqrt_counts
            means = (self._means(state, piece) - self._centre) * (answered * sqrt_counts)[:, None]
            shares = means * predicted.astype(np.float32)[wave].T
            errors = centred - shares.sum(axis=1)
            across += centred.T @ errors
            within += centred.T @ centred - np.tensordot(shares, means, ((0, 1), (0, 1)))
            variance += (centred**2).T @ (errors / np.maximum(sqrt_counts, 1e-9)) ** 2
        residual = np.where(wave[a] == wave[b], within[a, b], across[a, b])
        return np.array([residual, np.sqrt(variance[a, b] + 0.25)] / self._n_both[a, b], np.float32)
