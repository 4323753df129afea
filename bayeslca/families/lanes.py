"""The plain categorical model in vector lanes: sweeps and scores of many draws in one call.

A draw here is the log of ``item_probability``, flattened, and then that of ``prevalence``.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats, Ints
from bayeslca.data.rows import Rows
from bayeslca.families.base import Part
from bayeslca.families.categorical import Categorical
from bayeslca.families.prevalence import Prevalence
from bayeslca.kernels import lca_lanes, products
from bayeslca.kernels.dirichlet import new_dirichlets
from bayeslca.kernels.elementary import LOG_FLOOR
from bayeslca.kernels.lanes import LANES, WORD
from bayeslca.kernels.random import Stream
from bayeslca.kernels.scoring import Scores, score_draws

_MOST_CLASSES = 100
_MOST_NATS = 300  # With more in a row's answers, its products often underflow.
_FEW = 16  # Up to this many people of one pattern cost less singly than by binomial draws.
_WORK_A_THREAD = 3e5


def suits(parts: Sequence[Part], rows: Rows) -> bool:
    """Whether the model is this one."""
    if [type(part) for part in parts] != [Prevalence, Categorical] or (rows.known >= 0).any():
        return False
    family: Any = parts[1]
    return bool(
        1 < len(family.prior) <= _MOST_CLASSES and np.log(family.n_levels).sum() < _MOST_NATS
    )


def as_draws(prevalence: Floats, item_probability: Floats) -> Floats:
    """From draws × classes, and draws × classes × responses."""
    values = np.hstack([item_probability.reshape(len(prevalence), -1), prevalence], dtype=float)
    return np.asarray(np.log(np.maximum(values, np.exp(LOG_FLOOR), out=values), out=values))


class Population:
    """All that the chains of one fit share."""

    def __init__(self, parts: Sequence[Any], patterns: Rows) -> None:
        prevalence, family = parts
        self.n_classes, few = len(prevalence.prior), patterns.counts <= _FEW
        singles = np.repeat(np.flatnonzero(few), patterns.counts[few])
        singles = np.pad(singles, (0, -len(singles) % WORD), constant_values=-1)
        chosen = np.concatenate([singles, np.flatnonzero(~few)])
        self.sheet = products.new_sheet(patterns.values, np.array(family.n_levels), chosen)
        self.n_single, self.counts = len(singles), patterns.counts[~few].astype(np.float64)
        self.prior = np.append(family.prior, prevalence.prior)[None]
        starts = family.first[:-1] + family.first[-1] * np.arange(self.n_classes)[:, None]
        self.first = np.append(starts, [self.prior.size - self.n_classes, self.prior.size])
        n_fours, n_responses = -(-self.n_classes // LANES), family.first[-1]
        per_row = n_fours * (2 + 0.4 * len(self.sheet.cell)) + self.prior.size / 200
        sharing = self.n_classes * (50 + n_responses / 4) * len(self.counts)
        self.work = float(len(chosen) * per_row + sharing + 30 * self.prior.size)


class Sweeper:
    """One chain's parameters and classes."""

    def __init__(self, population: Population) -> None:
        self._sheet, self._n_classes = population.sheet, population.n_classes
        self._work = population.work
        self._people = lca_lanes.People(np.zeros(population.n_single, np.uint8), population.counts)
        self._tables = products.new_tables(self._sheet, self._n_classes)
        self.log_p = self._tables.log_p
        vectors = new_dirichlets(population.prior, population.first)
        self._vectors = vectors._replace(log_p=self.log_p[None])
        self._tally = self._new_tally()

    def _new_tally(self) -> lca_lanes.Tally:
        counts = np.zeros((self._n_classes, self._sheet.gave.shape[1]), np.int64)
        scratch = (np.zeros(1, np.uint64), np.zeros(products.BLOCK))
        return lca_lanes.Tally(products.new_weights(self._n_classes), counts, *scratch)

    def run(self, stream: Stream, n_draws: int, n_sweeps: int, n_threads: int = 1) -> Floats:
        """Make draws from ``log_p`` onwards. They are the same for any number of threads."""
        out = np.empty((n_draws, len(self.log_p)))
        if (n_threads := min(n_threads, int(self._work / _WORK_A_THREAD))) > 1:
            self._run_split(stream, n_sweeps, n_threads, out)
        else:
            arrays = (self._sheet, self._people, self._tables, self._vectors, self._tally)
            lca_lanes.run_draws(stream, n_sweeps, *arrays, out)
        return out

    def _run_split(self, stream: Stream, n_sweeps: int, n_threads: int, out: Floats) -> None:
        """`lca_lanes.run_draws`, with the rows of each sweep divided."""
        n_single, tallies = len(self._people.label), [self._new_tally() for _ in range(n_threads)]
        n_rows = n_single + len(self._people.counts)
        cost = np.where(np.arange(0, n_rows, WORD) < n_single, 1, _FEW).cumsum()
        cuts = WORD * np.searchsorted(cost, np.arange(n_threads) * cost[-1] / n_threads)
        ranges = list(zip(cuts.tolist(), [*cuts[1:].tolist(), n_rows], tallies, strict=True))
        shared = (stream, self._sheet, self._people, self._tables)

        def count(start: int, stop: int, tally: lca_lanes.Tally, overrelax: bool) -> Ints:
            lca_lanes.count_classes(*shared, start, stop, overrelax, tally)
            return tally.counts

        with ThreadPoolExecutor(n_threads - 1) as pool:
            for sweep in range(len(out) * n_sweeps):
                products.fill_tables(self._sheet, self._tables)
                overrelax = sweep % n_sweeps > 0
                others = [pool.submit(count, *own, overrelax) for own in ranges[1:]]
                counts = sum((other.result() for other in others), count(*ranges[0], overrelax))
                lca_lanes.draw_parameters(stream, n_rows, counts, self._vectors, overrelax)
                out[sweep // n_sweeps] = self.log_p


class Scorer:
    """What `State.classify` gives, for many draws at once. Threads may share it."""

    def __init__(self, parts: Sequence[Any], rows: Rows) -> None:
        self._n_classes, self._counts = len(parts[0].prior), rows.counts.astype(np.float64)
        levels = np.array(parts[1].n_levels)
        self._sheet = products.new_sheet(rows.values, levels, np.arange(len(rows)))

    def log_likelihood(self, draws: Floats, pointwise: Floats) -> Floats:
        """Each draw's total; and each row's own in ``pointwise``, draws × rows or empty."""
        return self._score(draws, totals=np.zeros(len(draws)), pointwise=pointwise).totals

    def summed_probabilities(self, draws: Floats) -> Floats:
        """Rows × classes, summed over the draws."""
        sums = np.zeros((-(-self._n_classes // LANES), len(self._counts) * LANES))
        self._score(draws, probabilities=sums)
        return np.hstack(list(sums.reshape(len(sums), -1, LANES)))[:, : self._n_classes]

    def allocations(self, draws: Floats, stream: Stream) -> Ints:
        """Draws × rows classes."""
        out = np.empty((len(draws), len(self._counts)), np.int8)
        return self._score(draws, stream, allocations=out).allocations

    def _score(self, draws: Floats, stream: Stream | None = None, **wanted: Array) -> Scores:
        nothing = Scores(np.empty(0), np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0), np.int8))
        out, stream = nothing._replace(**wanted), np.zeros(1, "u8") if stream is None else stream
        tables = products.new_tables(self._sheet, self._n_classes)
        weights = products.new_weights(self._n_classes)
        score_draws(stream, draws, self._sheet, self._counts, tables, weights, out)
        return out
