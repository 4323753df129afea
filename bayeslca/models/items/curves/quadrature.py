"""Integrals over a standard Normal intercept, on arrays or on tensors.

These define the PyMC model's density. `mixed_kernel` reaches the same values by a faster rule.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

from bayeslca.arrays import Floats, Tensor
from bayeslca.models.items.curves.mixed_kernel import DROP

LogLikelihood = Callable[[Any], Any]
"""A concave function of ... × nodes standardised intercepts, which is a log probability."""

_GRID = np.linspace(0, 1, 32)
_NODES, _WEIGHTS = special.roots_sh_legendre(80)
_N_CANDIDATES = 64

# Monahan and Stefanski (1992): within 3e-9, the logistic function is Σ share × Φ(scale × x).
_LOGISTIC = (
    (0.003246343272134, 1.365340806296348),
    (0.051517477033972, 1.059523971016916),
    (0.195077912673858, 0.830791313765644),
    (0.315569823632818, 0.650732166639391),
    (0.274149576158423, 0.508135425366489),
    (0.131076880695470, 0.396313345166341),
    (0.027912418727972, 0.308904252267995),
    (0.001449567805354, 0.238212616409306),
)


def mean_logistic(x: Floats, sd: Floats) -> Floats:
    """Return the mean of the logistic function of a Normal variable with mean ``x``."""
    terms = (share * special.ndtr(x / np.hypot(1 / scale, sd)) for share, scale in _LOGISTIC)
    return np.asarray(sum(terms))


def _support(log_likelihood: LogLikelihood, n_passes: int, math: Any) -> tuple[Any, Any]:
    """Return the start and the width, each ... × 1, of the interval that holds the posterior.

    Each pass narrows it to the points of a grid that are not negligible, and their neighbours.
    """
    width = 2 * math.sqrt(2 * (DROP - log_likelihood(np.zeros(1))))
    start = -width / 2
    for _ in range(n_passes):
        z = start + width * _GRID
        logs = log_likelihood(z) - z**2 / 2
        matters = logs >= logs.max(axis=-1, keepdims=True) - DROP
        first = math.where(matters, _GRID, 1).min(axis=-1, keepdims=True) - _GRID[1]
        last = math.where(matters, _GRID, 0).max(axis=-1, keepdims=True) + _GRID[1]
        start, width = start + width * first, width * (last - first)
    return start, width


def log_integral(log_likelihood: LogLikelihood, n_passes: int) -> Tensor:
    """Return the log of the likelihood's mean over the intercept, by a Gauss-Legendre rule."""
    start, width = map(disconnected_grad, _support(log_likelihood, n_passes, pt))
    z = start + width * _NODES
    logs = log_likelihood(z) - z**2 / 2 + pt.log(width * _WEIGHTS / np.sqrt(2 * np.pi))
    peak = disconnected_grad(logs.max(axis=-1))
    return peak + pt.log(pt.exp(logs - peak[..., None]).sum(axis=-1))


def posterior_draws(
    log_likelihood: LogLikelihood, n_passes: int, rng: np.random.Generator
) -> Floats:
    """Draw ... × 1 standardised intercepts from their posteriors.

    Each is chosen from a grid with a random offset. The sum over such a grid hardly depends on
    the offset, so the draws have the posterior's own density, and not a histogram's.
    """
    start, width = _support(log_likelihood, n_passes, np)
    z = start + width * (np.arange(_N_CANDIDATES) + rng.random(start.shape)) / _N_CANDIDATES
    logs = log_likelihood(z) - z**2 / 2 + rng.gumbel(size=z.shape)
    return np.take_along_axis(z, logs.argmax(axis=-1, keepdims=True), axis=-1)
