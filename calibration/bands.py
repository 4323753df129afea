"""Simultaneous bands for the ECDF of ranks (Säilynoja, Bürkner and Vehtari 2022).

A band is made of binomial intervals with one tail probability at every rank. So an ECDF leaves the
band of simultaneous level 1 − α exactly when its `p_value` is at most α.
"""

import numpy as np
from scipy import stats


def p_value(ranks, n_ranks):
    """The chance that uniform ranks leave the widest band that these ranks leave."""
    n, below = len(ranks), np.bincount(ranks, minlength=n_ranks).cumsum()[:-1]
    counts = stats.binom(n, np.arange(1, n_ranks)[:, None] / n_ranks)
    tails = np.minimum(counts.cdf(np.arange(n + 1)), counts.sf(np.arange(n + 1) - 1))
    least = tails[np.arange(n_ranks - 1), below].min()
    return _chance_of_leaving(tails <= least * (1 + 1e-9))  # Mirror images may round apart.


def _chance_of_leaving(outside):
    """``outside`` marks, for each rank but the last, the cumulative counts beyond the band.

    The counts of uniform ranks are independent Poisson variables, given their total. That makes
    the recursion over ranks a convolution.
    """
    n_ranks, n = len(outside) + 1, outside.shape[1] - 1
    count = np.arange(n + 1)
    one_rank, inside, left = stats.poisson.pmf(count, n / n_ranks), 1.0 * (count == 0), 0.0
    for n_done, beyond in enumerate(outside, 1):
        inside = np.convolve(inside, one_rank)[: n + 1]
        left += inside[beyond] @ stats.poisson.pmf(n - count[beyond], n - n * n_done / n_ranks)
        inside[beyond] = 0
    return min(left / stats.poisson.pmf(n, n), 1.0)
