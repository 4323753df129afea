"""Starts for item selection, where the classes may show in only a few of many items.

Random starts fail there, because the other items' noise holds each row in its first class. But
the items that carry classes are correlated with each other, and noise is not.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster import vq
from threadpoolctl import threadpool_limits

from bayeslca.arrays import Floats, Ints
from bayeslca.chains.starts import best_labelling, best_of_short_runs
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.families.base import Point
from bayeslca.families.selecting import SelectingState
from bayeslca.kernels.random import new_stream
from bayeslca.kernels.regression import TUNE

_MOST_ROWS, _COLUMNS_AT_ONCE = 1000, 500
_SIZES = (100, 30, 10)
_SWEEPS = 25


class SparseStarts:
    """Clusters the principal components of several promising sets of items."""

    def __init__(self, items: Sequence[Item], rows: Rows) -> None:
        people = np.linspace(0, rows.counts.sum() - 1, min(rows.counts.sum(), _MOST_ROWS))
        self._rows = np.searchsorted(rows.counts.cumsum(), people, side="right")
        numbers = rows.take(self._rows).as_numbers(items)
        item = np.repeat(np.arange(len(items)), [len(own.levels) or 1 for own in items])
        second = np.r_[False, item[1:] == item[:-1]] & (np.bincount(item)[item] == 2)
        numbers, self._item = numbers[:, ~second], item[~second]
        answered = np.maximum((~np.isnan(numbers)).sum(axis=0), 1)
        numbers = np.nan_to_num(numbers - np.nansum(numbers, axis=0) / answered)
        self._numbers = numbers / np.maximum(np.linalg.norm(numbers, axis=0), 1e-100)
        pieces = np.array_split(np.arange(len(self._item)), len(self._item) // _COLUMNS_AT_ONCE + 1)
        with threadpool_limits(1):  # BLAS may round differently on another number of threads.
            scores = np.concatenate([(self._squares(own) ** 2).sum(axis=1) for own in pieces])
        self._ranked = np.argsort(-scores, kind="stable")

    def _squares(self, columns: Ints) -> Floats:
        """These columns' squared correlations with those of the other items."""
        squares = (self._numbers[:, columns].T @ self._numbers) ** 2
        return np.asarray(squares * (self._item[columns, None] != self._item))

    def _sets(self, rng: np.random.Generator) -> Iterator[Ints]:
        yield self._ranked
        yield from (self._ranked[:size] for size in _SIZES if size < len(self._ranked))
        for seed in rng.choice(self._ranked[:10], 2) if len(self._ranked) > _SIZES[1] else ():
            yield np.append(np.argsort(-self._squares(np.array([seed]))[0])[:15], seed)

    def settle(self, state: SelectingState, rng: np.random.Generator) -> float:
        """Leave ``state`` at the best of several short runs, and return its height."""
        with threadpool_limits(1):
            guesses = [(s, self._guess(s, state.n_classes, rng)) for s in self._sets(rng)]
        state.read(best_of_short_runs(state, rng, n_starts=4, n_iterations=6))
        runs = [_run(state, rng)]
        for columns, labels in guesses:
            people = np.zeros_like(state.weights)
            np.add.at(people, (labels, state.pattern_of_row[self._rows]), 1)
            state.reset()
            state.items.included[:] = np.bincount(self._item[columns], None, self._item[-1] + 1)
            state.maximise(people)
            runs.append(_run(state, rng))
        height, point = max(runs, key=lambda run: run[0])
        state.read(point)
        return height

    def _guess(self, columns: Ints, n_classes: int, rng: np.random.Generator) -> Ints:
        left, lengths, _ = np.linalg.svd(self._numbers[:, columns], full_matrices=False)
        points = (left * lengths)[:, : max(n_classes - 1, 1)]
        points = points + 1e-6 * rng.standard_normal(points.shape)  # Rows may be all alike.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An empty cluster is an empty class, and no harm.
            n_clusters = min(n_classes, len(points))
            fits = [vq.kmeans2(points, n_clusters, 15, minit="++", seed=rng) for _ in range(3)]
        return np.asarray(min(fits, key=lambda fit: ((points - fit[0][fit[1]]) ** 2).sum())[1])


def _run(state: SelectingState, rng: np.random.Generator) -> tuple[float, Point]:
    if not np.isfinite(state.offset).all():
        best_labelling(state)
    state.sweep(new_stream(rng), _SWEEPS, TUNE)
    point: Point = {}
    state.write(point)
    return state.height(), point
