"""The engine's chain, for a fixed number of classes, and the choice of a model's chain."""

import itertools

import numpy as np

from bayeslca.arrays import ALLOCATION, Floats, Ints, Point
from bayeslca.core.chain import Chain
from bayeslca.core.description import Description
from bayeslca.core.matching import confiner_of, handicap, match
from bayeslca.core.numerics.random import new_stream
from bayeslca.core.parts.sampler import sampler_of, state_maker_for
from bayeslca.core.regions import Region
from bayeslca.core.starts import best_of_short_runs, start_from_em
from bayeslca.core.state import State
from bayeslca.data.rows import Rows
from bayeslca.inference.sweep import Sweep


def chain_for(description: Description, rows: Rows) -> Chain:
    """Return the Markov chain that a part brings, or else the engine's."""
    rows = rows.weighted_only()
    offers = (
        sampler_of(part).chain(description, rows)
        for part in description.parts
        if rows.weight is None
    )
    if offered := next(filter(None, offers), None):
        return offered
    state = state_maker_for(description, rows)(description.factors, len(description.classes), rows)
    return FiniteChain(state, description.exchangeable(rows))


class FiniteChain(Chain):
    """A chain with a fixed number of classes, which runs a `Sweep` on its state.

    It never reads the allocations, so it also suits the marginalised form, where it leaves them out
    of the point. Classes with different ``groups`` numbers are not exchangeable.
    """

    def __init__(self, state: State, groups: Ints) -> None:
        self.state, self._sweep, self._groups = state, Sweep(state), groups
        self.work, self.decorrelates = self._sweep.work, self._sweep.has_nuts
        pairs = itertools.combinations(range(0 if state.parts[0].fixes_labels else len(groups)), 2)
        self.unlike_pairs = [(a, b) for a, b in pairs if groups[a] != groups[b]]

    @property
    def is_compiled(self) -> bool:  # type: ignore[override]
        if not (self.state.is_recordable and type(self.state) is State):
            return False
        return not self.decorrelates or self._sweep.nuts.objective.call_list.is_compiled

    @property
    def most_work(self) -> float:
        return super().most_work if self.state.swept else max(3e6, 3 * self.work)

    def reset(self) -> None:
        self._sweep.reset()

    def start(self, rng: np.random.Generator, brief: bool = False) -> None:
        if self.guide:
            self.guide.start(self.state, rng)
            if match(self.state) and handicap(self.state):
                self.state.read(self.guide.points[0])
            order = np.empty(len(self._groups), int)  # Labels are as random as without a guide.
            shuffled = np.lexsort([rng.random(len(order)), self._groups])
            order[np.argsort(self._groups, kind="stable")] = shuffled
            self.state.permute(order)
        elif brief:
            self.state.read(best_of_short_runs(self.state, rng, n_starts=1, n_iterations=1))
        elif self.state.settle(rng) is None:
            start_from_em(self.state, rng, labels_matter=bool(self.unlike_pairs))

    def read(self, point: Point, rng: np.random.Generator) -> None:
        self.state.read(self.state.from_model(point))

    def is_blank(self, point: Point) -> bool:
        return self.state.is_blank(point)

    def advance(self, rng: np.random.Generator, n_sweeps: int, task: int) -> None:
        self.advance_within(self.guide and self.guide.region, rng, n_sweeps, task)

    def advance_within(
        self, region: Region | None, rng: np.random.Generator, n_sweeps: int, task: int
    ) -> None:
        """Run sweeps, and undo them if they end outside the ``region`` or unmatch the waves."""
        stream, before, matcher = new_stream(rng), Point(), confiner_of(self.state)
        if region or matcher:
            self.state.write(before)
        # Sometimes skipped, or a swap that is always accepted would make the chain periodic.
        if self.unlike_pairs and rng.random() < 0.8:
            pair = self.unlike_pairs[rng.integers(len(self.unlike_pairs))]
            self.state.swap_labels(stream, pair)
        self._sweep.run(stream, n_sweeps, task)
        self.n_divergent, self.relative_cost = self._sweep.n_divergent, self._sweep.relative_cost
        if region and not region.holds(self.state):
            self.state.read(before)
        elif matcher and not matcher.is_matched(self.state):
            self.state.write(after := Point())
            self.state.read(before)
            if not matcher.is_matched(self.state):  # The user's start was not, so it must go on.
                self.state.read(after)

    def write(self, point: Point, rng: np.random.Generator) -> None:
        self.state.write(point)
        if ALLOCATION in point:
            point[ALLOCATION] = np.empty_like(point[ALLOCATION])
            self.state.classify()
            self.state.draw_allocations(new_stream(rng), point[ALLOCATION])
        self.state.to_model(point, rng)

    def watched(self) -> Floats:
        by_class = np.sort(self.state.by_class(), axis=0) if self.state.swept else np.empty(0)
        position = self._sweep.nuts.objective.position if self.decorrelates else np.empty(0)
        return np.concatenate([by_class, position], None)[None]
