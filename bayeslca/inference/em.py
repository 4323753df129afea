"""EM from many starts, accelerated by squared extrapolation (Varadhan and Roland 2008).

The extrapolation acts on the class probabilities and not on the parameters, so it needs to know
nothing about the items' families. A model without an exact M step is optimised by gradients
instead.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Point
from bayeslca.core.matching import handicap, match
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import extrapolate
from bayeslca.core.numerics.draws import follow_path
from bayeslca.core.numerics.entries import flat
from bayeslca.core.parts.blocks import Penalised
from bayeslca.core.state import State

SAME_LOG_DENSITY = 0.01
"""Log-likelihoods this near each other count as one maximum."""

_ROUGH, _FINE = 1e-6, 1e-10  # The gains at which a start, and then the best one, has converged.
_SCREENING, _FINISHING = (0.02, 45), (1e-4, 1500)  # Tolerance and most steps, for `highest`.
_VARYING = (1e-3, 150)  # The same for `improve`.
_SPARE_ENDS = 3
_COLLAPSE_INTERVAL = 30  # steps between checks for a collapse
_EM_GAIN_RATIO = 10  # A gradient step gains about this many times less than an EM cycle.
_STEPS_A_TURN = 10  # of the gradient, between other blocks' M steps

Start = Callable[[State], Floats]
"""A function that returns the classes × patterns weighted counts for a first M step."""

Variation = Callable[[Floats], Floats]
"""A function that returns a start from a maximum's class probabilities."""

Steps = Callable[[Floats], float]
"""A function that fills a path of class probabilities by EM and returns the last log density."""


class Search(NamedTuple):
    """Each start's final log density, NaN if it collapsed, and whether the best one converged."""

    log_densities: Floats
    converged: bool

    @property
    def n_best(self) -> int:
        """The number of starts that reached the highest maximum."""
        return int(
            (self.log_densities > np.fmax.reduce(self.log_densities) - SAME_LOG_DENSITY).sum()
        )


def search(state: State, starts: Sequence[Start], max_iterations: int) -> Search:
    """Optimise from each start, and leave the state at the highest maximum with no collapse."""
    path = np.empty((5, *state.weights.shape))
    log_densities, ends = np.empty(len(starts)), list[_End]()
    for start, draw_start in enumerate(starts):
        state.reset()
        path[0] = draw_start(state)
        log_density = _run_from(
            state, path, _ROUGH, max_iterations, ends[0].log_density if ends else -np.inf
        )[0]
        is_sound = not state.is_degenerate
        log_densities[start] = log_density if is_sound else np.nan
        ends = _best_few(ends, _End.of(state, path[0], log_density, start))
    for end in ends:  # A start may have paused on its way to a collapse.
        log_density, converged = end.finish(state, path, max_iterations)
        same = abs(log_densities - end.log_density) < SAME_LOG_DENSITY
        if not state.is_degenerate:
            log_densities[end.start] = log_density
            break
        log_densities[same] = np.nan
    return Search(log_densities, converged)


class _End(NamedTuple):
    """The end point of one optimisation."""

    is_sound: bool
    log_density: float
    start: int
    probabilities: Floats
    point: Point

    @classmethod
    def of(cls, state: State, probabilities: Floats, log_density: float, start: int) -> "_End":
        """Record the state's present position."""
        point: Point = {}
        if state.needs_gradient:
            state.write(point)
        return cls(not state.is_degenerate, log_density, start, probabilities.copy(), point)

    def finish(self, state: State, path: Floats, max_iterations: int) -> tuple[float, bool]:
        """Optimise fully, classify, and return the log density and whether it converged."""
        state.reset()
        path[0] = self.probabilities
        result = _run_from(state, path, _FINE, max_iterations, start=self.point)
        state.classify()
        return result


def _best_few(ends: list[_End], new: _End) -> list[_End]:
    """Return the highest distinct end points, with the degenerate ones last."""
    kept: list[_End] = []
    for end in sorted([*ends, new], key=lambda end: end[:2], reverse=True):
        if not (kept and abs(kept[-1].log_density - end.log_density) < SAME_LOG_DENSITY):
            kept.append(end)
    return kept[:_SPARE_ENDS]


def improve(state: State, found: Search, vary: Variation, patience: int, most: int) -> Search:
    """Optimise from variations of a `search`'s maximum, until ``patience`` in a row fail.

    A higher maximum takes the place of the best start's.
    """
    path, log_densities = np.empty((5, *state.weights.shape)), found.log_densities.copy()
    start = int(np.nan_to_num(log_densities, nan=-np.inf).argmax())
    best, n_failures = _End.of(state, state.weights, log_densities[start], start), 0
    while n_failures < patience:
        state.reset()
        path[0] = vary(best.probabilities)
        log_density, n_failures = (
            _run_from(state, path, *_VARYING, best.log_density)[0],
            n_failures + 1,
        )
        if not (state.is_degenerate or log_density < best.log_density + SAME_LOG_DENSITY):
            log_density = _End.of(state, path[0], log_density, start).finish(state, path, most)[0]
            if not state.is_degenerate:
                best, n_failures = _End.of(state, state.weights, log_density, start), 0
    log_density, converged = best.finish(state, path, most)
    log_densities[start] = np.nan if state.is_degenerate else log_density
    return Search(log_densities, converged)


def settle_loose(state: State, found: Search, rng: np.random.Generator, most: int) -> Search:
    """After a `search`, try the blocks' variations of its maximum, and match any loose labels."""
    path = np.empty((5, *state.weights.shape))
    for block in state.blocks:
        if not (variations := list(block.variations(rng))):
            continue
        best_log_density, best = state.classify(), state.weights.copy()
        state.write(point := Point())
        for vary in variations:
            state.reset()
            path[0] = vary(best)
            log_density = _run_from(state, path, _ROUGH, most)[0]
            if log_density > best_log_density and not state.is_degenerate:
                best_log_density, best[:] = log_density, path[0]
                state.write(point)
        state.reset()
        path[0] = block.matched(best)
        start = None if block.has_loose_labels else point
        found = found._replace(converged=_run_from(state, path, _FINE, most, start=start)[1])
        if (best_log_density := state.classify()) > np.fmax.reduce(
            found.log_densities
        ) + SAME_LOG_DENSITY:
            found.log_densities[np.nanargmax(found.log_densities)] = best_log_density
    return found


def highest(state: State, starts: Sequence[Start]) -> float:
    """Approximate the log density that `search` would reach, finishing only the best fifth."""
    path = np.empty((5, *state.weights.shape))
    kept: list[tuple[tuple[bool, float], Floats]] = []

    def run(
        make_start: Callable[[], Floats], tolerance: float, max_iterations: int
    ) -> tuple[bool, float]:
        state.reset()
        path[0] = make_start()
        log_density = _run_from(state, path, tolerance, max_iterations)[0]
        return not state.is_degenerate, log_density

    for draw_start in starts:
        kept.append((run(partial(draw_start, state), *_SCREENING), path[0].copy()))
        kept = sorted(kept, key=lambda entry: entry[0])[-max(len(starts) // 5, 3) :]
    return max(run(weights.copy, *_FINISHING) for _, weights in kept)[1]


def optimise(state: State, tolerance: float, max_iterations: int) -> float:
    """Optimise from the state's present values, classify, and return the log-likelihood.

    If the classes have to be matched across waves afresh, it optimises once more from there.
    """
    _ascend(state, tolerance, max_iterations)
    if match(state):
        _ascend(state, tolerance, max_iterations)
    return state.classify()


def _ascend(state: State, tolerance: float, max_iterations: int) -> None:
    if state.needs_gradient:
        state.objective.optimise(tolerance / _EM_GAIN_RATIO, max_iterations)
        return
    path = np.empty((5, *state.weights.shape))
    state.classify()
    path[0] = state.weights
    _run_from(state, path, tolerance, max_iterations)
    if state.summed and state.swept:
        _alternate(state, tolerance, max_iterations)


def _alternate(state: State, tolerance: float, max_iterations: int) -> None:
    """Optimise in turn the `State.summed` blocks, whose M steps are only starts, and the rest."""
    objective, log_likelihood = state.summed_objective, state.classify()
    for _ in range(max_iterations // _STEPS_A_TURN + 1):
        objective.hold_others()
        objective.optimise(tolerance / _EM_GAIN_RATIO, _STEPS_A_TURN)
        previous, log_likelihood = log_likelihood, state.classify()
        counts = state.weights * state.counts
        state.assignment.share(counts, state.expected_counts, state.fill_log_weights)
        for block in state.swept:
            block.maximise(state.expected_counts)
        if abs(log_likelihood - previous) < tolerance:
            return


def _run_from(
    state: State,
    path: Floats,
    tolerance: float,
    max_iterations: int,
    best_so_far: float = -np.inf,
    start: Point | None = None,
) -> tuple[float, bool]:
    """Optimise as `_accelerated_em` does, or by gradients if the state needs them.

    Gradient ascent begins at ``start`` if there is one, or else after a few EM steps. A maximum
    whose classes cannot be matched across waves has its log density lowered by a `handicap`.
    """
    if not state.needs_gradient:
        return _accelerated_em(state, path, tolerance, max_iterations, best_so_far)
    state.read(start) if start else _steps(state)(path[:4])
    converged = state.objective.optimise(tolerance / _EM_GAIN_RATIO, max_iterations)
    if match(state):
        converged = state.objective.optimise(tolerance / _EM_GAIN_RATIO, max_iterations)
    lowered = handicap(state)
    log_density, path[0] = state.classify(), state.weights
    return log_density - lowered, converged


def _steps(state: State) -> Steps:
    def steps(path: Floats) -> float:
        if call_list := state.em_step:
            call(follow_path, call_list.words, flat(state.weights), path.reshape(len(path), -1))
            log_density = state.assignment.total(state.pattern_log_likelihood)
        else:
            for t in range(1, len(path)):
                state.maximise(path[t - 1] * state.counts)
                log_density, path[t] = state.classify(), state.weights
        return log_density + sum(
            block.log_prior() for block in state.blocks if isinstance(block, Penalised)
        )

    return state.fused(state) if state.fused else steps


def _accelerated_em(
    state: State, path: Floats, tolerance: float, max_iterations: int, best_so_far: float
) -> tuple[float, bool]:
    """Improve ``path[0]`` until a cycle gains less than ``tolerance``.

    Return the log density and whether it converged. A start that slows down just under
    ``best_so_far`` is not followed further, and nor is one that has collapsed, whose log density is
    rounding error and would never settle.
    """
    steps, counts = _steps(state), state.counts
    log_density, max_length = steps(path[:2]), 2.0
    path[0] = path[1]
    for n_steps in range(0, max_iterations, 3):
        if n_steps and n_steps % _COLLAPSE_INTERVAL == 0 and state.is_degenerate:
            return log_density, True
        unaccelerated = steps(path[:3])
        length = extrapolate(path, counts, max_length, path[3], path[4, 0])
        previous, log_density = log_density, steps(path[3:])
        if not log_density >= unaccelerated:
            log_density, max_length = steps(path[2:4]), max(length / 3, 2.0)
            path[0] = path[3]
        else:
            max_length *= 3 if length == max_length else 1
            path[0] = path[4]
        gain = abs(log_density - previous)
        if gain < max(tolerance, 1e-14 * abs(log_density)) or (
            gain < SAME_LOG_DENSITY and 0 < best_so_far - log_density < SAME_LOG_DENSITY / 2
        ):
            return log_density, True
    return log_density, False
