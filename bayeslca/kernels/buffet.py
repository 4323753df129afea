"""The finite Indian buffet prior on the clusters' states (Griffiths and Ghahramani 2011).

Each of M states is on with its own probability, which is Beta(α / M, 1), and α / (1 + α) is
uniform. "On" is whichever value the prior makes rare.
"""

import math
from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.elementary import LOG_FLOOR, lgamma
from bayeslca.kernels.random import Stream, log_gamma, uniform


class Buffet(NamedTuple):
    """The prior's parameter, and what it is told of the clusters."""

    share: Floats  # α / (1 + α), in one element
    on: int  # the value of ``active`` for a state that is on
    n_on: Floats  # scratch, states: the clusters that have each


@kernel
def count_on(buffet: Buffet, active: Ints, n_clusters: int) -> None:
    """Fill ``n_on``."""
    for m in range(active.shape[1]):
        buffet.n_on[m] = 0.0
        for k in range(n_clusters):
            buffet.n_on[m] += active[k, m] == buffet.on


@kernel
def log_prior(share: float, n_on: Floats, n_clusters: int) -> float:
    """The log probability of the clusters' states, with the states' probabilities integrated."""
    shape = share / (1 - share) / len(n_on)
    total = len(n_on) * (math.log(shape) - lgamma(shape + n_clusters + 1))
    for m in range(len(n_on)):
        total += lgamma(shape + n_on[m]) + lgamma(n_clusters - n_on[m] + 1)
    return total


@kernel
def update_buffet(
    stream: Stream, buffet: Buffet, active: Ints, n_clusters: int, log_p: Floats
) -> None:
    """Move α by a slice step, and then draw the (inactive, active) × states log probabilities."""
    count_on(buffet, active, n_clusters)
    n_on, share, least, most = buffet.n_on, buffet.share[0], 0.0, 1.0
    level = log_prior(share, n_on, n_clusters) + math.log(uniform(stream))
    for _ in range(100):
        trial = least + uniform(stream) * (most - least)
        if log_prior(trial, n_on, n_clusters) > level:
            buffet.share[0] = share = trial
            break
        least, most = (trial, most) if trial < share else (least, trial)
    for m in range(len(n_on)):
        on = log_gamma(stream, share / (1 - share) / len(n_on) + n_on[m])
        off = log_gamma(stream, 1.0 + n_clusters - n_on[m])
        total = max(on, off) + math.log1p(math.exp(-abs(on - off)))
        log_p[buffet.on, m] = max(on - total, LOG_FLOOR)
        log_p[1 - buffet.on, m] = max(off - total, LOG_FLOOR)
