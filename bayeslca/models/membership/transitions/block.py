"""The transition block, bound to people's distinct histories, around the first wave's block."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats, Ints, Point, exchange
from bayeslca.core.assignment import Assignment
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts, new_weighted_counts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import GradientAccumulator
from bayeslca.core.parts.dirichlet import DirichletBlock
from bayeslca.core.parts.nesting import inward, outward
from bayeslca.core.scorer import Scorer
from bayeslca.core.state import Draws, State
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.models.membership.regression.part import ZeroSum
from bayeslca.models.membership.transitions import halves, kernel, likeliest, matrices

PREFIX = "initial_"
"""The prefix of the names of the first wave's variables."""
BASELINE, COEFFICIENT = "transition_baseline", "transition_coefficient"
_FREE_COEFFICIENT = f"{COEFFICIENT}_zerosum__"
_BATCH, _WORKSPACE_SIZE = (32, 544), 16_384  # histories, and for them waves × classes × histories
_STAYING = 0.7  # at a start, besides those who stay by chance
_BLEND, _FREE_STEPS = 3.0, 25
FEWEST_TO_CUT = 2000  # histories × waves; fewer would not repay the compiling
_FEWEST_ITEMS = 3  # With fewer, paths are so uncertain that Gibbs sweeps crawl.


class TransitionBlock(DirichletBlock, Assignment):
    """The transition baselines: Dirichlet vectors, in a row for each table and one for each class.

    The families are bound to the distinct ``occasions``, and update from the weighted counts there.
    """

    has_exact_m_step = False

    def __init__(self, part: Any, rows: Rows) -> None:
        n, n_waves = part.n_classes, rows.n_waves
        prior = np.tile(np.ravel(part.prior), (part.n_tables, 1))
        DirichletBlock.__init__(
            self, prior, n * np.arange(n + 1), {BASELINE: np.arange(n)} if n > 1 else {}
        )
        Assignment.__init__(self, rows, n)
        person_waves, n_terms = rows.occasions(), rows.covariates.shape[1] // n_waves
        first_wave = replace(
            rows, values=rows.values[:, :0], covariates=rows.covariates[:, :n_terms]
        )
        origins, origin = replace(first_wave, visited=None).patterns()
        self._part, self._rows, self._first = part, rows, part.inner[0].bind(origins)
        pooled = person_waves if part.items_drift else replace(person_waves, wave=None)
        self.occasions, occasion = pooled.patterns()
        kind, table, design = _kinds(part, person_waves, n_waves)
        self.log_weights = np.zeros((n, len(self.occasions)))
        self.weighted_counts, self._initial_counts = (
            new_weighted_counts(len(patterns), 0, n) for patterns in (self.occasions, origins)
        )
        batch = int(np.clip(_WORKSPACE_SIZE // (n_waves * n) // 8 * 8, *_BATCH))
        self.histories = kernel.Histories(
            np.ascontiguousarray(occasion.reshape(-1, n_waves).T, np.uint32),
            kind,
            origin.astype(np.uint32),
            self.counts,
            np.zeros((n, len(origins))),
            self.log_weights,
            np.zeros((2, len(self.occasions))),
            np.zeros((n, n, len(table))),
            np.zeros((n, n, len(table))),
            np.zeros((n_waves, n, batch)),
            np.zeros((n_waves, n, batch)),
            np.zeros((3, max(batch, n))),
        )
        self._matrices = matrices.Matrices(
            self.vectors.log_p,
            self.vectors.counts,
            np.where(part.allowed, 0.0, -np.inf),
            table,
            design,
            np.zeros((n, len(design) * n)),
            np.zeros((n, len(design) * n)),
            np.zeros((2, len(table))),
        )
        self._zero_sum, self._is_fresh = ZeroSum(n, len(design) * n), True
        self._unconstrained_state: State | None = None
        is_plain = not len(design) and bool(np.all(part.allowed))
        has_enough_items = person_waves.values.shape[1] >= _FEWEST_ITEMS
        self.has_moves = is_plain and has_enough_items and self._first.has_moves
        self.not_optimised = tuple(PREFIX + name for name in self._first.not_optimised)
        self._halves: halves.Halves | None = None
        pass_work = self._plan_passes(len(person_waves))
        self.work = self._first.work + pass_work + len(table) * n * n * (6 + len(design))
        self.work += self.has_moves * n_waves * (5 + n) * np.minimum(rows.counts, 30).sum()

    def _plan_passes(self, n_person_waves: int) -> float:
        """Cut the histories in halves if that is quicker, and return the work of the passes."""
        histories, n = self.histories, self._part.n_classes
        per_cell = 2 + 1.5 * n + (0.3 if histories.kind.shape[1] == 1 else 1.5) * n * n
        work = float(n_person_waves * per_cell)
        is_short = len(histories.seen) <= halves.MOST_WAVES
        if not self.has_moves and is_short and n_person_waves >= FEWEST_TO_CUT:
            cut = halves.cut(histories)
            if (halves_work := 3 * n * n * len(cut.seen) + 2 * n * len(self.counts)) < 0.7 * work:
                self._halves, work = cut, halves_work
        return work

    # The parameters.

    @property
    def _baselines(self) -> Floats:
        """A view of the log baselines, as tables × from × to."""
        return self.vectors.log_p.reshape(-1, *self._matrices.barred.shape)

    @property
    def _coefficients(self) -> Floats:
        """A view of the coefficients, as terms × from × to."""
        n = self._part.n_classes
        return self._matrices.coefficients.reshape(n, -1, n).transpose(1, 2, 0)

    @property
    def by_class(self) -> list[Floats]:
        return [*self._first.by_class, self._baselines.swapaxes(0, 1)]

    @property
    def held(self) -> list[Floats]:
        return [*self._first.held, self.vectors.log_p, self._matrices.coefficients]

    def features(self) -> list[Floats]:
        odds = np.exp(self._baselines + self._matrices.barred) + 1e-300
        staying = np.einsum("taa->ta", odds / odds.sum(axis=2, keepdims=True))
        return [*self._first.features(), np.sqrt(staying.mean(axis=0))[:, None]]

    def permute(self, order: Ints) -> None:
        self._first.permute(order)
        for view in (self._baselines, self._coefficients):
            view[...] = view[:, order][:, :, order]

    def reset(self) -> None:
        super().reset()
        self._first.reset()
        self._matrices.coefficients[:], self._is_fresh = 0, True

    def read(self, point: Point) -> None:
        super().read(point)
        self._first.read(inward(PREFIX, point))
        if self._part.moving_terms:
            free = entries.doubles(point[_FREE_COEFFICIENT])
            self._zero_sum.from_free.apply(free, self._matrices.coefficients)
        self._is_fresh = False

    def write(self, point: Point) -> None:
        self._first.write(initial_point := Point())
        point |= outward(PREFIX, initial_point)
        super().write(point)
        if self._part.moving_terms:
            free = self._zero_sum.free(self._matrices.coefficients)
            point[_FREE_COEFFICIENT] = free.reshape(*self._coefficients.shape[:2], -1)

    def written(self, *held: Floats) -> Point | None:
        initial_point = None if self._part.moving_terms else self._first.written(*held[:-2])
        return (
            None
            if initial_point is None
            else outward(PREFIX, initial_point) | self.points(held[-2])
        )

    def load(self, *parameters: Array) -> None:
        initial, (baseline, *coefficients) = self._part.split_parameters(parameters)
        self._first.load(*initial)
        super().load(baseline.reshape(len(baseline), -1))
        for coefficient in coefficients:
            self._coefficients[...] = coefficient
        self._is_fresh = False

    def values(self) -> list[Array]:
        coefficients = [self._coefficients.copy()] * bool(self._part.moving_terms)
        return [*self._first.values(), np.exp(self._baselines), *coefficients]

    def complete(self) -> None:
        self._first.complete()

    def scales(self) -> Point:
        return outward(PREFIX, self._first.scales())

    def log_prior(self) -> float:
        return super().log_prior() + float(self._first.log_prior())

    def cautions(self, items: Sequence[Item]) -> list[str]:
        return list(self._first.cautions(items))

    # The passes.

    def add_log_weights(self, out: Floats) -> None:
        """Refresh the initial and transition probabilities only; the passes apply the prior."""
        entries.clear(self.histories.first)
        self._first.add_log_weights(self.histories.first)
        call(matrices.fill, self._matrices, self.histories.moves)

    def _prepare(self) -> None:
        call(kernel.prepare, self.histories)

    def classify(self, weights: Floats, log_likelihood: Floats) -> None:
        self._prepare()
        call(kernel.classify, self.histories, self._part.wave, weights, log_likelihood)

    def expect(self, weights: Floats, weighted_counts: WeightedCounts, log_density: Floats) -> None:
        self._prepare()
        self._expect(self.histories, weighted_counts, log_density)

    def _expect(
        self, histories: kernel.Histories, weighted_counts: WeightedCounts, log_density: Floats
    ) -> None:
        if self._halves:
            call(
                halves.expect,
                histories,
                self._halves,
                self._initial_counts.people,
                weighted_counts.people,
                log_density,
            )
        else:
            call(
                kernel.expect,
                histories,
                self._initial_counts.people,
                weighted_counts.people,
                log_density,
            )

    def score(self, weights: Floats, log_likelihood: Floats) -> None:
        """Fill ``log_likelihood`` as `classify` does, but leave ``weights`` undefined."""
        if not self._halves:
            return self.classify(weights, log_likelihood)
        self._prepare()
        call(halves.score, self.histories, self._halves, log_likelihood)

    def draw_weighted_counts(
        self, stream: Stream, weights: Floats, overrelax: bool
    ) -> WeightedCounts:
        self._prepare()
        call(
            kernel.draw_weighted_counts,
            stream,
            self.histories,
            self._initial_counts.people,
            self.weighted_counts.people,
        )
        return self.weighted_counts

    def draw_paths(self, stream: Stream, weights: Floats, pattern: Ints, out: Ints) -> None:
        kernel.draw_paths(stream, self.histories, np.argsort(pattern, stable=True), pattern, out)

    def add_by_wave(self, out: Floats) -> None:
        """Add waves × classes × histories probabilities, once the log weights have been filled."""
        self._prepare()
        kernel.add_by_wave(self.histories, False, out)

    def predictions(self, pieces: Sequence[slice]) -> Iterator[Floats]:
        """Yield for each piece of the histories what `add_by_wave` adds, given earlier waves."""
        self._prepare()
        out = np.zeros((len(self.histories.seen), len(self.log_weights), len(self.counts)))
        kernel.add_by_wave(self.histories, True, out)
        return (out[..., piece] for piece in pieces)

    def likeliest_paths(self) -> Ints:
        """Return the histories × waves likeliest paths, once the log weights have been filled."""
        self._prepare()
        return likeliest.paths(self.histories, self.log_weights.T[..., None], np.ones(1), 1)

    # The moves.

    def count(self, weighted_counts: WeightedCounts) -> None:
        call(matrices.count, self._matrices, self.histories.moves, self.histories.moved, False)

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        self._first.update(self._initial_counts, stream, task)
        super().update(weighted_counts, stream, task)

    def overrelax(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        self._first.overrelax(self._initial_counts, stream, task)
        super().overrelax(weighted_counts, stream, task)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        position, gradient, log_density = accumulator
        initial_accumulator = GradientAccumulator(
            inward(PREFIX, position), inward(PREFIX, gradient), log_density
        )
        self._first.differentiate(self._initial_counts, initial_accumulator)
        call(matrices.count, self._matrices, self.histories.moves, self.histories.moved, True)
        self.differentiate_counts(accumulator)
        if self._part.moving_terms:
            sd, free_gradient = self._part.effect_sd / np.sqrt(2), gradient[_FREE_COEFFICIENT]
            self._zero_sum.from_free.pull_back(self._matrices.gradient, free_gradient)
            entries.add_normal_prior(position[_FREE_COEFFICIENT], 0, sd, free_gradient, log_density)

    def share(
        self, people: Floats, weighted_counts: WeightedCounts, fill: Callable[[], None]
    ) -> None:
        """Fill the occasions' weighted counts from the classes × histories counts ``people``.

        At a start, people stay in their class. Later their paths are expected afresh.
        """
        if self._is_fresh:
            seen, n = self.histories.seen, weighted_counts.people.size // len(people)
            by_class = [
                np.bincount(seen.ravel(), np.tile(counts, len(seen)), n) for counts in people
            ]
            at_first = [np.bincount(self.histories.origin, counts) for counts in people]
            weighted_counts.people[:] = np.ravel(by_class, "F")
            self._initial_counts.people[:] = np.ravel(at_first, "F")
            return
        fill()
        self._prepare()
        self._expect(self.histories._replace(mass=people.sum(axis=0)), weighted_counts, np.zeros(1))

    def maximise(self, weighted_counts: WeightedCounts) -> None:
        """Take an M step: exact for plain matrices, and otherwise one of proportional fitting."""
        self._first.maximise(self._initial_counts)
        n, vectors, histories = self._part.n_classes, self.vectors, self.histories
        if self._is_fresh:
            odds = np.broadcast_to(_STAYING * np.eye(n) + (1 - _STAYING) / n, self._baselines.shape)
        else:
            matrices.count(self._matrices, histories.moves, histories.moved, False)
            counts = vectors.counts.copy()
            matrices.count(self._matrices, histories.moves, histories.moved, True)
            exposed = (counts - vectors.counts) / np.exp(np.maximum(vectors.log_p, -300))
            odds = (counts + vectors.prior) / (np.maximum(exposed, 0) + n * vectors.prior.max())
            odds = odds.reshape(-1, n, n)
        self._baselines[...] = np.log(odds / odds.sum(axis=2, keepdims=True))
        self._is_fresh = False

    def adjust_start(self, state: Any, people: Floats, rng: np.random.Generator) -> Floats:
        """Reorder the seeds so that an unconstrained fit makes the fewest forbidden moves."""
        part, is_barred = self._part, np.isinf(self._matrices.barred)
        if not is_barred.any():
            return people
        if self._unconstrained_state is None:
            free = replace(part, allowed=((True,) * len(people),) * len(people))
            self._unconstrained_state = State([free, *state.parts[1:]], len(people), self._rows)
        (free := self._unconstrained_state).reset()
        free.maximise(people + _BLEND * free.counts / free.counts.sum())
        for _ in range(_FREE_STEPS):
            free.maximise(free.counts[None])
        moved, order = free.blocks[0].histories.moved.sum(axis=2), np.arange(len(people))
        for pair in list(itertools.combinations(range(len(order)), 2)) * len(order):
            candidates = (order, order[exchange(len(order), pair)])
            order = min(
                candidates,
                key=lambda candidate: moved[np.ix_(candidate, candidate)][is_barred].sum(),
            )
        return np.asarray(people[order])


class HistoryScorer(Scorer):
    """A scorer that finds the log-likelihoods without the class probabilities, where quicker."""

    def log_likelihood(self, draws: Draws, pointwise: Floats) -> Floats:
        state, totals = self._state, np.empty(len(pointwise))
        for t in range(len(totals)):
            state.load({name: values[t] for name, values in draws.items()})
            state.fill_log_weights()
            state.blocks[0].score(state.weights, by_pattern := state.pattern_log_likelihood)
            totals[t], pointwise[t] = (
                state.assignment.total(by_pattern),
                by_pattern[: pointwise.shape[1]],
            )
        return totals


def _kinds(part: Any, occasions: Rows, n_waves: int) -> tuple[Ints, Ints, Floats]:
    """Find the distinct transition matrices, or *kinds*.

    Returns the kind of each step × history (or × 1 if all have the same), each kind's table, and
    the terms × kinds design.
    """
    n_people, n_terms = len(occasions) // n_waves, len(part.moving_terms)
    table = np.minimum(np.arange(n_waves - 1), part.n_steps - 1)[None]  # A forecast goes beyond.
    if part.n_groups > 1:
        assert occasions.group is not None
        table = table + part.n_steps * occasions.group[::n_waves, None]
    terms = occasions.covariates[:, list(part.moving_terms)].reshape(n_people, n_waves, n_terms)
    table = np.broadcast_to(table, (n_people, n_waves - 1)) if n_terms else table
    design = terms[: len(table), 1:].reshape(table.size, n_terms).T
    first, kind = distinct_rows([table.ravel(), *design])
    return (
        np.ascontiguousarray(kind.reshape(table.shape).T, np.uint32),
        table.ravel()[first].astype(np.uint32),
        np.ascontiguousarray(design[:, first]),
    )
