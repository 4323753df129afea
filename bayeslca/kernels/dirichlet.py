"""Probability vectors, kept as logs and laid end to end along an array's last axis.

``first`` holds the position where each vector starts, and then the total length.
"""

import math

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.elementary import LOG_FLOOR, log
from bayeslca.kernels.random import Stream, gamma, log_gamma

_TINY = math.exp(LOG_FLOOR)


@kernel
def draw_dirichlets(
    stream: Stream, prior: Floats, counts: Floats, first: Ints, log_p: Floats
) -> None:
    """Draw every vector in every row of ``log_p`` from Dirichlet(``prior`` + ``counts``)."""
    for k in range(len(log_p)):
        for m in range(len(first) - 1):
            start, stop = np.uint64(first[m]), np.uint64(first[m + 1])
            smallest = np.inf
            for r in range(start, stop):
                smallest = min(smallest, prior[k, r] + counts[k, r])
            if smallest >= 1:
                for r in range(start, stop):
                    log_p[k, r] = gamma(stream, prior[k, r] + counts[k, r])
            else:  # All of these gamma draws could be 0, so scale them while they are logs.
                peak = -np.inf
                for r in range(start, stop):
                    log_p[k, r] = log_gamma(stream, prior[k, r] + counts[k, r])
                    peak = max(peak, log_p[k, r])
                for r in range(start, stop):
                    log_p[k, r] = math.exp(log_p[k, r] - peak)
    log_shares(log_p, first)


@kernel
def log_shares(values: Floats, first: Ints) -> None:
    """Replace non-negative values by the logs of their shares within each vector."""
    for k in range(len(values)):
        for m in range(len(first) - 1):
            start, stop = np.uint64(first[m]), np.uint64(first[m + 1])
            total = 0.0
            for r in range(start, stop):
                total += values[k, r]
            scale = 1 / total
            for r in range(start, stop):
                values[k, r] *= scale
        for r in range(values.shape[1]):
            values[k, r] = log(max(values[k, r], _TINY))


@kernel
def from_simplex(free: Floats, starts: Ints, log_p: Floats) -> None:
    """Undo PyMC's simplex transform on ``free`` (rows × vectors × length - 1), into ``log_p``."""
    n_rows, n_vectors, last = free.shape
    for k in range(n_rows):
        for m in range(n_vectors):
            out = log_p[k, starts[m] : starts[m] + last + 1]
            out[last] = 0.0
            for j in range(last):
                out[j] = free[k, m, j]
                out[last] -= free[k, m, j]
            peak, total = out[last], 0.0
            for j in range(last):
                peak = max(peak, out[j])
            for j in range(last + 1):
                total += math.exp(out[j] - peak)
            shift = peak + math.log(total)
            for j in range(last + 1):
                out[j] -= shift


@kernel
def to_simplex(log_p: Floats, starts: Ints, free: Floats) -> None:
    """PyMC's simplex transform, the inverse of `from_simplex`."""
    n_rows, n_vectors, last = free.shape
    for k in range(n_rows):
        for m in range(n_vectors):
            mean = 0.0
            for j in range(last + 1):
                mean += log_p[k, starts[m] + j] / (last + 1)
            for j in range(last):
                free[k, m, j] = log_p[k, starts[m] + j] - mean
