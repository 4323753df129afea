"""The No-U-Turn sampler on a Python function that may change from one draw to the next.

Hoffman and Gelman (2014), with Betancourt's (2017) multinomial choice. Momenta are standard Normal,
and move the position through a *root* of its covariance. The density is a conditional one, whose
spread the draws would overstate, so the root comes from the gradients: their covariance is the
average curvature.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pymc.exceptions import SamplingError

from bayeslca.arrays import Floats

Density = Callable[[Floats], tuple[float, Floats]]
"""From a position to the log density and a new array of its gradient."""

_DIVERGENCE = 1000.0
_FIRST_WINDOW, _EARLY, _SETTLING = 5, 40, 30  # trajectories; each window doubles their number
_EARLY_DEPTH = 7
_MOST_DENSE = 300  # coordinates


class _Phase(NamedTuple):
    position: Floats
    height: float
    gradient: Floats
    force: Floats  # the gradient in the momenta's coordinates
    momentum: Floats


class _Tree(NamedTuple):
    near: Floats  # the first momentum
    far: _Phase
    chosen: _Phase
    log_weight: float
    total: Floats  # of the momenta


class Nuts:
    """The settings have PyMC's names and meanings."""

    def __init__(self, target_accept: float = 0.8, max_treedepth: int = 10) -> None:
        self._aim, self._most_depth = target_accept, max_treedepth
        self.reset()

    def reset(self) -> None:
        """Forget all adaptation."""
        self._root, self._n_tuned, self._window_end = np.empty(0), 0, _FIRST_WINDOW
        self._window: list[tuple[Floats, Floats]] = []
        self._settled: tuple[Floats, float] | None = None
        self.diverged = False

    def move(
        self, density: Density, position: Floats, rng: np.random.Generator, tune: bool
    ) -> Floats:
        """The position after one trajectory."""
        height, gradient = density(position)
        if not (math.isfinite(height) and np.isfinite(gradient).all()):
            raise SamplingError(
                "The model's density or its gradient is not finite where a chain starts. Give "
                "initvals that meet the constraints you added; model.debug() shows which fail."
            )
        if not self._root.size:
            self._restart(np.where(gradient == 0, 1, abs(gradient)).clip(1e-4, 1e8) ** -0.5)
        if not tune and self._settled:  # Tuning may have ended just after a restart.
            (self._root, self._average), self._settled = self._settled, None
        # Varied steps reach narrow places, and break any resonance with the orbits.
        step = math.exp(self._log_step if tune else self._average) * rng.uniform(0.7, 1.2)
        start = _Phase(
            position, height, gradient, self._whitened(gradient), rng.normal(size=len(position))
        )
        is_early = tune and self._n_tuned < _EARLY
        with np.errstate(all="ignore"):
            depth = min(self._most_depth, _EARLY_DEPTH) if is_early else self._most_depth
            end = self._trajectory(density, start, step, depth, rng)
            if tune:
                self._adapt(start, end)
        return end.position

    def _trajectory(
        self, density: Density, start: _Phase, step: float, depth: int, rng: np.random.Generator
    ) -> _Phase:
        self._level = start.height - start.momentum @ start.momentum / 2
        self._accepted, self._n_steps, self.diverged = 0.0, 0, False
        ends, chosen, log_weight, total = [start, start], start, 0.0, start.momentum
        for level in range(depth):
            side = int(rng.random() < 0.5)
            added = self._tree(density, ends[side], step if side else -step, level, rng)
            if added is None:
                break
            if rng.random() < math.exp(min(added.log_weight - log_weight, 0.0)):
                chosen = added.chosen
            ends[side], total = added.far, total + added.total
            log_weight = np.logaddexp(log_weight, added.log_weight)
            if min(total @ ends[0].momentum, total @ ends[1].momentum) <= 0:
                break
        return chosen

    def _tree(
        self, density: Density, edge: _Phase, step: float, depth: int, rng: np.random.Generator
    ) -> _Tree | None:
        """The next 2^depth phases, unless they diverge or turn back somewhere."""
        if depth == 0:
            return self._leaf(density, edge, step)
        if (first := self._tree(density, edge, step, depth - 1, rng)) is None:
            return None
        if (second := self._tree(density, first.far, step, depth - 1, rng)) is None:
            return None
        total = first.total + second.total
        if min(total @ first.near, total @ second.far.momentum) <= 0:
            return None
        log_weight = np.logaddexp(first.log_weight, second.log_weight)
        half = second if rng.random() < math.exp(second.log_weight - log_weight) else first
        return _Tree(first.near, second.far, half.chosen, log_weight, total)

    def _leaf(self, density: Density, edge: _Phase, step: float) -> _Tree | None:
        momentum, root = edge.momentum + step / 2 * edge.force, self._root
        position = edge.position + step * (root @ momentum if root.ndim > 1 else root * momentum)
        height, gradient = density(position)
        momentum += step / 2 * (force := self._whitened(gradient))
        gain = height - momentum @ momentum / 2 - self._level
        self._n_steps += 1
        if not -_DIVERGENCE < gain < np.inf:
            self.diverged = True
            return None
        self._accepted += math.exp(min(gain, 0.0))
        phase = _Phase(position, height, gradient, force, momentum)
        return _Tree(momentum, phase, phase, gain, momentum)

    def _whitened(self, gradient: Floats) -> Floats:
        return gradient @ self._root if self._root.ndim > 1 else gradient * self._root

    def _restart(self, root: Floats) -> None:
        self._root, self._count, self._error = root, 0, 0.0
        self._log_step = self._average = self._centre = math.log(1.2 / len(root) ** 0.25)

    def _adapt(self, start: _Phase, end: _Phase) -> None:
        """Dual averaging of the step; and a new root at the end of each window."""
        self._count, self._n_tuned = (count := self._count + 1), self._n_tuned + 1
        self._error += (self._aim - self._accepted / self._n_steps - self._error) / (count + 10)
        self._log_step = min(self._centre - self._error * math.sqrt(count) / 0.07, 20.0)
        self._average += (self._log_step - self._average) * count**-0.75
        if count >= _SETTLING:
            self._settled = self._root, self._average
        self._window += [(own.position, own.gradient) for own in (start, end)]
        if self._n_tuned == self._window_end:
            positions, gradients = map(np.array, zip(*self._window, strict=True))
            self._window, self._window_end = [], 2 * self._window_end
            self._restart(self._new_root(positions, gradients))

    def _new_root(self, positions: Floats, gradients: Floats) -> Floats:
        (n, size), slopes = gradients.shape, gradients.std(axis=0)
        # On the way to the mode, only the ratio of the two spreads says anything of the curvature.
        is_early = self._n_tuned <= _EARLY
        scales = np.sqrt(positions.std(axis=0) / slopes) if is_early else 1 / slopes
        is_seen = np.isfinite(scales) & (np.ptp(positions, axis=0) > 0)
        is_seen &= slopes > 1e-9 * abs(gradients).max(axis=0)
        before = np.linalg.norm(self._root, axis=1) if self._root.ndim > 1 else self._root
        scales = np.where(is_seen, scales, before * min(math.exp(self._average), 1.0))
        if is_early or size > _MOST_DENSE or not is_seen.all():
            return scales
        standard, leaning = (gradients - gradients.mean(axis=0)) * scales, 2 * size
        curvature = (standard.T @ standard + leaning * np.eye(size)) / (n + leaning)
        values, axes = np.linalg.eigh(curvature)
        return np.asarray(scales[:, None] * axes / np.sqrt(values))
