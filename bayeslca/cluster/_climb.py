"""EM from many starts, hastened by squared extrapolation (Varadhan and Roland 2008).

The extrapolation acts on the class probabilities and not on the parameters, so it needs to know
nothing about the items' families.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.cluster._flat import collapsed_items, penalty_of
from bayeslca.cluster._openings import Start
from bayeslca.families.categorical import CategoricalBlock
from bayeslca.families.prevalence import PrevalenceBlock
from bayeslca.families.state import State
from bayeslca.kernels.classes import new_members
from bayeslca.kernels.em import categorical_steps, extrapolate

SAME_HEIGHT = 0.01
"""Log-likelihoods this near each other count as one maximum."""

_ROUGH, _FINE = 1e-6, 1e-10  # The gains at which a start, and then the best one, has arrived.

Steps = Callable[[Floats], float]
"""Fills a path of class probabilities by EM steps from its first entry; gives the last height."""


class Search(NamedTuple):
    """Where the starts ended, with NaN for those that collapsed; and if the best one arrived."""

    heights: Floats
    converged: bool


def search(state: State, starts: Sequence[Start], max_iterations: int) -> Search:
    """Climb from each start, and leave the state at the highest maximum."""
    steps, path = _steps(state), np.empty((5, *state.weights.shape))
    heights, best, top = np.empty(len(starts)), 0, (False, -np.inf)
    kept = np.empty_like(state.weights)
    for start, draw in enumerate(starts):
        state.reset()
        path[0] = draw(state)
        height = _climb(steps, path, state.counts, _ROUGH, max_iterations, top[1])[0]
        sound = not collapsed_items(state)
        heights[start] = height if sound else np.nan
        if (sound, height) > top:
            best, top, kept[:] = start, (sound, height), path[0]
    state.reset()
    path[0] = kept
    heights[best], converged = _climb(steps, path, state.counts, _FINE, max_iterations, -np.inf)
    state.classify()
    return Search(heights, converged)


def _steps(state: State) -> Steps:
    match state.blocks:
        case [PrevalenceBlock() as prevalence, CategoricalBlock() as items]:
            n_patterns = len(state.counts)
            members, scratch = (
                new_members(n_patterns, 0, state.n_classes),
                np.empty((2, n_patterns)),
            )
            model = (prevalence.vectors, items.vectors, items.cells)
            return partial(categorical_steps, *model, members, state.offset, state.counts, scratch)

    def steps(path: Floats) -> float:
        for t in range(1, len(path)):
            state.maximise(path[t - 1] * state.counts)
            height, path[t] = state.classify(), state.weights
        return height - penalty_of(state)

    return steps


def _climb(
    steps: Steps, path: Floats, counts: Floats, tolerance: float, max_iterations: int, top: float
) -> tuple[float, bool]:
    """Improve ``path[0]`` until a cycle gains less than ``tolerance``. Say how high, and if so.

    A start that slows down just under the ``top`` found so far is not followed further.
    """
    height, longest = steps(path[:2]), 2.0
    path[0] = path[1]
    for _ in range(0, max_iterations, 3):
        plain = steps(path[:3])
        length = extrapolate(path, counts, longest, path[3], path[4, 0])
        previous, height = height, steps(path[3:])
        if not height >= plain:
            height, longest = steps(path[2:4]), max(length / 3, 2.0)
            path[0] = path[3]
        else:
            longest *= 3 if length == longest else 1
            path[0] = path[4]
        gain = abs(height - previous)
        if gain < max(tolerance, 1e-14 * abs(height)) or (
            gain < SAME_HEIGHT and 0 < top - height < SAME_HEIGHT / 2
        ):
            return height, True
    return height, False
