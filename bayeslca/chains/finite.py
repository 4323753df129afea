"""The chain for a fixed number of unrestricted classes."""

import itertools

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.chains.base import Chain
from bayeslca.chains.starts import best_of_short_runs, start_from_em
from bayeslca.families.base import ALLOCATION, Point
from bayeslca.families.state import State
from bayeslca.kernels.random import Stream, new_stream


class FiniteChain(Chain):
    """Each sweep starts by drawing the classes afresh, so the allocations are never read.

    For the same reason it suits the marginalised form: it only leaves them out at the end.
    Classes with different ``groups`` numbers are not exchangeable.
    """

    def __init__(self, state: State, groups: Ints) -> None:
        self.state, self.work = state, state.work
        pairs = itertools.combinations(range(len(groups)), 2)
        self.unlike_pairs = [(a, b) for a, b in pairs if groups[a] != groups[b]]

    def reset(self) -> None:
        self.state.reset()

    def start(self, rng: np.random.Generator, brief: bool = False) -> None:
        if brief:
            self.state.read(best_of_short_runs(self.state, rng, n_starts=1, n_iterations=1))
        else:
            start_from_em(self.state, rng, labels_matter=bool(self.unlike_pairs))

    def read(self, point: Point, rng: np.random.Generator) -> None:
        self.state.read(point)

    def advance(self, rng: np.random.Generator, n_sweeps: int, task: int) -> None:
        stream = new_stream(rng)
        # Sometimes skipped, or a swap that is always accepted would make the chain periodic.
        if self.unlike_pairs and rng.random() < 0.8:
            pair = self.unlike_pairs[rng.integers(len(self.unlike_pairs))]
            self.state.swap_labels(stream, pair)
        self.sweep(stream, n_sweeps, task)

    def sweep(self, stream: Stream, n_sweeps: int, task: int) -> None:
        """Run the Gibbs sweeps alone."""
        self.state.sweep(stream, n_sweeps, task)

    def write(self, point: Point, rng: np.random.Generator) -> None:
        self.state.write(point)
        if ALLOCATION in point:
            point[ALLOCATION] = np.empty_like(point[ALLOCATION])
            self.state.classify()
            self.state.draw_allocations(new_stream(rng), point[ALLOCATION])

    def watched(self) -> Floats:
        return self.state.by_class()
