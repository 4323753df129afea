"""The distinct modes that EM reaches from many random starts."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeslca.arrays import Floats, Point
from bayeslca.core.matching import handicap
from bayeslca.core.numerics.assignment import best_orders
from bayeslca.core.starts import (
    best_labelling,
    draw_subsample,
    random_seed_counts,
    with_known_rows,
)
from bayeslca.core.state import State
from bayeslca.errors import InputError
from bayeslca.inference.em import optimise
from bayeslca.inference.splitting import has_numbers, k_means, split_and_merged

_STARTS_A_ROUND, _MOST_ROUNDS = 20, 8
_OWN_STARTS_A_ROUND = 8  # Each is the best of several.
_WORK = 1e6  # Beyond two, rounds × the nanoseconds of a sweep stay below this.
_SEED = 10  # people
_SPLIT_SHARE = 1 / 3  # of the starts
_TOLERANCE = 3e-3
_STEPS, _WORK_A_START = (60, 600), 2e8  # the most steps are between these, and within this work
_SAME_LOG_DENSITY, _SAME_COUNTS = 1.0, 0.1
_WINDOW = 30.0  # log-likelihood


@dataclass
class Mode:
    """A point at which EM ended, and the number of starts that reached it."""

    point: Point
    log_density: float  # by which modes are ranked
    log_likelihood: float
    people: Floats  # classes × patterns weighted counts
    n_starts: int = 1
    is_spike: bool = False  # The density has no bound there, so that a chain would never stop.

    @classmethod
    def near(cls, state: State, labels_matter: bool = False) -> "Mode":
        """Optimise from the state's values, and return the mode that is reached."""
        max_iterations = int(np.clip(_WORK_A_START / state.work, *_STEPS))
        log_density = optimise(state, _TOLERANCE, max_iterations)
        if labels_matter:
            best_labelling(state)
            log_density = optimise(state, _TOLERANCE, max_iterations)
        point: Point = {}
        state.write(point)
        weighted_counts = (state.weights * state.counts).astype(np.float32)
        is_spike = any(block.has_diverged for block in state.blocks)
        score = -handicap(state) + state.mode_score(log_density)
        return cls(point, score, log_density, weighted_counts, is_spike=is_spike)

    def is_like(self, other: "Mode") -> bool:
        """Return whether each class has nearly the weighted counts of one of the other mode's."""
        if abs(self.log_density - other.log_density) > _SAME_LOG_DENSITY:
            return False
        moved = np.array([abs(in_class - other.people).sum(axis=1) for in_class in self.people])
        moved = moved[np.arange(len(moved)), best_orders(-moved[None])[0]]
        return bool((moved < _SAME_COUNTS * (self.people.sum(axis=1) + 5)).all())


def find_modes(
    state: State, labels_matter: bool, rng: np.random.Generator, pool: Executor, n_threads: int
) -> tuple[list[Mode], int, bool]:
    """Return the modes that matter, highest first, the number of starts, and if any met a spike.

    Rounds of starts take turns to be random and to vary the best modes. There is one for each class
    after the first, and more while a mode that may matter has been reached only once: the share of
    those estimates the chance that one more start finds another (Good 1953).
    """
    subsample = state if state.finds_starts else draw_subsample(state, rng)
    n_each = _OWN_STARTS_A_ROUND if state.finds_starts else _STARTS_A_ROUND
    states = [subsample, *(subsample.twin() for _ in range(n_threads - 1))]
    modes, n_starts = list[Mode](), 0
    for n_rounds in range(1, 1 + int(np.clip(_WORK / subsample.work, 2, _MOST_ROUNDS))):
        rngs = rng.spawn(n_each if state.n_classes > 1 else 1)
        near = contenders(modes, subsample)[:3] if n_rounds % 2 == 0 else []
        run = partial(_ends, near=near, labels_matter=labels_matter)
        ends = pool.map(run, states, np.array_split(np.array(rngs), n_threads))
        modes = _distinct([*modes, *(mode for batch in ends for mode in batch)])
        n_starts += len(rngs)
        agree = min(mode.n_starts for mode in contenders(modes, subsample)) > 1
        if (agree and n_rounds >= state.n_classes - 1) or state.n_classes == 1:
            break
    modes, has_spikes = contenders(modes, subsample), any(mode.is_spike for mode in modes)
    if subsample is not state:
        modes = contenders(_distinct([_refined(state, mode) for mode in modes[:6]]), state)
    return modes, n_starts, has_spikes


def contenders(modes: Sequence[Mode], state: State) -> list[Mode]:
    """Return the modes near the top, by log density or with a rough allowance for their width.

    A small or empty class leaves its parameters free, which adds mass but no density.
    """
    if not (modes := [mode for mode in modes if not mode.is_spike]):
        raise InputError(
            "From every start, a class shrank onto tied values of an item, where these priors "
            "leave the posterior without a bound. Use the default priors, or leave out the items "
            "with few different values."
        )
    log_densities = np.array([mode.log_density for mode in modes])
    n_per_class = sum(part.n_parameters for part in state.parts) / state.n_classes
    penalty = [n_per_class / 2 * np.log1p(mode.people.sum(axis=1)).sum() for mode in modes]
    gaps = np.min(
        [score.max() - score for score in (log_densities, log_densities - penalty)], axis=0
    )
    return [mode for mode, gap in zip(modes, gaps, strict=True) if gap < _WINDOW]


def _ends(
    state: State, rngs: Sequence[np.random.Generator], near: Sequence[Mode], labels_matter: bool
) -> list[Mode]:
    ends = []
    for rng in rngs:
        state.reset()
        if state.settle(rng) is None:
            mode = near[int(rng.integers(len(near)))] if near else None
            weighted_counts = _start(state, mode, rng)
            state.reset()
            state.maximise(with_known_rows(state, weighted_counts))
        ends.append(Mode.near(state, labels_matter))
    return ends


def _start(state: State, mode: Mode | None, rng: np.random.Generator) -> Floats:
    """Return classes × patterns weighted counts for a start.

    With numeric items, a third of the starts split the rows along those.
    """
    if not (has_numbers(state) and rng.random() < _SPLIT_SHARE):
        return _varied(state, mode, rng) if mode else random_seed_counts(state, rng)
    if mode is None:
        return k_means(state, rng)
    probabilities = mode.people / np.maximum(mode.people.sum(axis=0, dtype=float), 1e-30)
    return split_and_merged(state, probabilities, rng) * state.counts


def _varied(state: State, mode: Mode, rng: np.random.Generator) -> Floats:
    """Return a start that keeps all of a mode's classes but one, often seeded with a misfit row.

    Random starts seldom find a small class of outlying rows.
    """
    state.read(mode.point)
    state.classify()
    weighted_counts = (state.weights + 1e-9) * state.counts
    weighted_counts *= _SEED / weighted_counts.sum(axis=1, keepdims=True)
    ranks = np.argsort(np.argsort(state.pattern_log_likelihood, kind="stable"), kind="stable")
    seed_weights = state.counts / (1.0 + ranks) ** rng.integers(2)
    n_people = int(rng.integers(1, 4))
    weighted_counts[rng.integers(len(weighted_counts))] = rng.multinomial(
        n_people, seed_weights / seed_weights.sum()
    )
    return np.asarray(weighted_counts)


def _refined(state: State, mode: Mode) -> Mode:
    state.reset()
    state.read(mode.point)
    return replace(Mode.near(state), n_starts=mode.n_starts)


def _distinct(modes: Sequence[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_density):
        if same := next(filter(mode.is_like, kept), None):
            same.n_starts += mode.n_starts
        else:
            kept.append(mode)
    return kept
