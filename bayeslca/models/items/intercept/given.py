"""The items' distributions given the trait, from tensors or arrays; `kernel` has the formulas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

from bayeslca.core.parts.stable import quadrature
from bayeslca.models.items.intercept.kernel import LEAST_GAP, LEAST_TAIL, STRETCH

_N_STEPS = 6  # of Newton's method, which then agrees with the kernel's to rounding error
_ENDS = np.array([-1e3, 1e3])  # the cuts below an item's first level and above its last


def level_probabilities(marginal: Any, loadings: Any, n_levels: Sequence[int], n_nodes: int) -> Any:
    """Return classes × responses × nodes probabilities that average to the ``marginal`` ones."""
    is_array = isinstance(marginal, np.ndarray)
    xp: Any = np if is_array else pt
    logistic = special.expit if is_array else pt.sigmoid
    nodes, weights = quadrature(n_nodes)
    item = np.repeat(np.arange(len(n_levels)), n_levels)
    level = np.concatenate([np.arange(n) for n in n_levels])
    cut = np.flatnonzero(level < np.take(n_levels, item) - 1)  # the responses below a cut
    below, above = (
        xp.maximum(marginal @ (1.0 * (item[:, None] == item[cut]) * side), LEAST_TAIL)
        for side in (level[:, None] <= level[cut], level[:, None] > level[cut])
    )

    def improved(cuts: Any, target: Any, b: Any) -> Any:
        log_odds = cuts[..., None] - b[:, None] * nodes
        low, high = logistic(log_odds), logistic(-log_odds)
        below, above, slope = ((p * weights).sum(axis=2) for p in (low, high, low * high))
        return cuts - (xp.log(below / above) - target) * below * above / slope

    target, b = xp.log(below / above), loadings[item[cut]]
    cuts = target * xp.sqrt(1 + STRETCH * b**2)
    for _ in range(_N_STEPS):
        cuts = improved(cuts, target, b)
    # One step from the root has the root's gradient, by the implicit function theorem.
    cuts = improved(cuts if is_array else disconnected_grad(cuts), target, b)
    cuts = xp.concatenate([xp.zeros_like(cuts[:, :1]) + _ENDS, cuts], axis=1)
    place = np.ones(len(item), int)
    place[cut] = 2 + np.arange(len(cut))
    upper, lower = cuts[:, place, None], cuts[:, np.roll(place, 1) * (level > 0), None]
    shift, gap = loadings[item, None] * nodes, xp.maximum(upper - lower, LEAST_GAP)
    return logistic(upper - shift) * logistic(shift - lower) * (1 - xp.exp(-gap))


def normal_moments(mean: Any, variance: Any, loadings: Any, n_nodes: int) -> tuple[Any, Any]:
    """Return the classes × items × nodes means, and the classes × items × 1 sds."""
    sd = ((variance / (1 + loadings**2)) ** 0.5)[..., None]
    return mean[..., None] + sd * loadings[:, None] * quadrature(n_nodes)[0], sd


def rates(rate: Any, loadings: Any, n_nodes: int) -> Any:
    """Return the classes × items × nodes rates of counts."""
    exp: Any = np.exp if isinstance(rate, np.ndarray) else pt.exp
    b = loadings[:, None]
    return rate[..., None] * exp(b * (quadrature(n_nodes)[0] - b / 2))
