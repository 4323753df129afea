"""Short runs of expectation-maximisation, and the best of several (Biernacki et al. 2003)."""

import itertools
from dataclasses import replace

import numpy as np

from bayeslca.arrays import Floats, Point, exchange
from bayeslca.core.matching import handicap, match, matcher_of
from bayeslca.core.state import State

_ENOUGH_PEOPLE = 20_000  # to find the modes of a larger table


def start_from_em(state: State, rng: np.random.Generator, labels_matter: bool) -> None:
    """Set a state to a good mode, for a chain to start from."""
    state.read(best_of_short_runs(subsample := draw_subsample(state, rng), rng))
    if subsample is not state:
        _optimise(state, 20)
    if labels_matter:
        best_labelling(state)


def draw_subsample(state: State, rng: np.random.Generator) -> State:
    """Return the state or, if its table is large, a state on a subsample with the same modes."""
    if len(state.counts) <= 2 * _ENOUGH_PEOPLE:
        return state
    counts = rng.multinomial(_ENOUGH_PEOPLE, state.counts / state.counts.sum())
    subsample = replace(
        state.patterns.take(np.flatnonzero(counts)), counts=counts[counts > 0], weight=None
    )
    return State(state.parts, state.n_classes, subsample)


def best_of_short_runs(
    state: State, rng: np.random.Generator, n_starts: int = 12, n_iterations: int = 15
) -> Point:
    """Run EM briefly from random starts, carry the best third further, and return the best."""
    runs = []
    for _ in range(n_starts if state.n_classes > 1 else 1):
        state.reset()
        state.maximise(with_known_rows(state, random_seed_counts(state, rng)))
        runs.append(_optimise(state, n_iterations))
    runs.sort(key=lambda run: -run[0])
    finals = []
    for _, point in runs[: max(len(runs) // 3, 1)]:
        state.read(point)
        finals.append(_optimise(state, 5 * n_iterations))
    return max(finals, key=lambda run: run[0])[1]


def best_labelling(state: State) -> None:
    """Exchange pairs of classes while that raises the posterior density."""
    best, improved = state.log_posterior(), True
    while improved:
        improved = False
        for pair in itertools.combinations(range(state.n_classes), 2):
            order = exchange(state.n_classes, pair)
            state.permute(order)
            if (value := state.log_posterior()) > best + 1e-6:
                best, improved = value, True
            else:
                state.permute(order)


def random_seed_counts(state: State, rng: np.random.Generator) -> Floats:
    """Return classes × patterns counts of a few random people, so that classes start far apart."""
    n_seeds = int(rng.integers(1, 12))
    probabilities = state.counts / state.counts.sum()
    counts: Floats = rng.multinomial(n_seeds, probabilities, size=state.n_classes)
    if matcher := matcher_of(state):
        counts = matcher.matched_start(state, counts, rng)
    for block in state.blocks[: None if state.seen is state.patterns else 1]:
        counts = block.adjust_start(state, counts, rng)
    return counts


def with_known_rows(state: State, people: Floats) -> Floats:
    """Return the starting counts, with rows of a known class in that class and in no other."""
    possible = np.isfinite(state.offset)
    labelled = possible.sum(axis=0) < state.n_classes
    return np.asarray(np.where(labelled, state.counts, people) * possible)


def _optimise(state: State, n_iterations: int) -> tuple[float, Point]:
    """Run plain EM, and return the log posterior density and the point at which it ends."""
    log_density = state.classify()
    for _ in range(n_iterations):
        state.maximise(state.weights * state.counts)
        previous, log_density = log_density, state.classify()
        if abs(log_density - previous) < 1e-3:
            break
    if match(state):
        log_density = state.classify() - handicap(state)
    point: Point = {}
    state.write(point)
    return log_density + sum(block.log_prior() for block in state.blocks), point
