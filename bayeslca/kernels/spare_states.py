"""Gibbs steps for a state that few clusters have, with its column of Q summed out.

With many items, a spare state can fit the noise of one or two rows. The posterior allows that,
but once the state's links have adapted to those rows, no step given Q would switch it off.
"""

import math

from bayeslca.arrays import Floats
from bayeslca.kernels.compile import kernel, summing_kernel
from bayeslca.kernels.elementary import exp, log
from bayeslca.kernels.error_rates import count_cover
from bayeslca.kernels.q_matrix import is_allowed
from bayeslca.kernels.random import Stream, below, fill_uniform, uniform
from bayeslca.kernels.state_clusters import forbids
from bayeslca.kernels.state_pairs import Pairs

_FEW = 7


@kernel
def scan_spare_state(stream: Stream, pairs: Pairs, m: int) -> None:
    """Flip state ``m`` in random clusters, as long as few have it, and then draw its links.

    Like the moves on pairs, this integrates out the states' probabilities.
    """
    active, state, first, q = pairs.classes.active, pairs.code, pairs.n_fixed, pairs.q
    n, n_active = pairs.partition.n_clusters[0], 0
    for k in range(first + n):
        state[k] = active[k, m]
        n_active += state[k] * (k >= first)
    if n_active > _FEW:
        return
    gain, trial = pairs.sums[0], pairs.sums[1]
    gain[:] = 0.0
    for k in range(first + n):
        if state[k]:
            _shift(pairs, m, k, 1.0, gain, gain)
    share = pairs.buffet.share[0]
    shape, height, changed = share / (1 - share) / len(q.links), _summed(pairs, m, gain), False
    for _ in range(n):
        k = first + below(stream, n)
        others, sign = n_active - state[k], 1 - 2 * state[k]
        if others == _FEW or forbids(pairs.clusters, k - first, m, 1 - state[k]):
            continue
        n_on = others if pairs.buffet.on else n - 1 - others
        prior = (2 * pairs.buffet.on - 1) * math.log((shape + n_on) / (n - n_on))
        _shift(pairs, m, k, float(sign), gain, trial)
        reached = _summed(pairs, m, trial)
        if math.log(uniform(stream)) < reached - height + sign * prior:
            _shift(pairs, m, k, float(sign), gain, gain)
            state[k], n_active, height, changed = 1 - state[k], n_active + sign, reached, True
    if not changed:
        return
    fill_uniform(stream, trial)
    for item in range(len(gain)):
        pairs.before[0, item] = q.links[m, item]
        if q.free[m, item]:
            q.links[m, item] = log(trial[item] / (1 - trial[item])) < gain[item] + q.log_odds[0]
    if is_allowed(q):
        for k in range(first + n):
            active[k, m] = state[k]
        count_cover(pairs.classes, first + n, q.links)
    else:
        for item in range(len(gain)):
            q.links[m, item] = pairs.before[0, item]


@kernel
def _shift(pairs: Pairs, m: int, k: int, sign: float, gain: Floats, out: Floats) -> None:
    """Add or take away what class ``k`` gains from each item that only state ``m`` could cover."""
    cover, total, links = pairs.classes.cover[k], pairs.total[k], pairs.q.links[m]
    own = pairs.classes.active[k, m]
    for item in range(len(gain)):
        out[item] = gain[item] + sign * total[item] * (cover[item] == own * links[item])


@summing_kernel
def _summed(pairs: Pairs, m: int, gain: Floats) -> float:
    """The log of the likelihood summed over the state's links, given each link's ``gain``."""
    free, links, log_odds, total = pairs.q.free[m], pairs.q.links[m], pairs.q.log_odds[0], 0.0
    for item in range(len(gain)):
        x = gain[item] + log_odds
        either = max(x, 0.0) + log(1 + exp(-abs(x)))
        total += either if free[item] else gain[item] * links[item]
    return total
