"""Moves on the unknown entries of Q, an item at a time.

They are Bernoulli with a uniform density. If Q is to be *identifiable*, that prior is cut to the
matrices in which each state has two items of its own and at least three in all.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.elementary import lgamma, log
from bayeslca.kernels.error_rates import Classes, Rates
from bayeslca.kernels.random import Stream, choose, log_gamma, shuffle, two_below, uniform

_BLOCK = 4  # states whose entries are drawn together


class QMatrix(NamedTuple):
    """Q as states × items."""

    links: Ints
    free: Bools
    identifiable: bool
    log_odds: Floats  # of the density, in one element
    own: Ints  # scratch, states: items linked to this state alone
    size: Ints  # scratch, states: items linked to it
    block: Ints  # the states, in any order
    code: Ints  # scratch, classes: which of the block's states are active, as bits
    table: Floats  # scratch, 7 × the ways to link an item to the block


def new_q_matrix(links: Ints, free: Bools, identifiable: bool, n_classes: int) -> QMatrix:
    """Make room for moves on ``links``, which they change in place."""
    own, size = np.zeros((2, len(links)), np.int64)
    table = np.zeros((7, 2 ** min(len(links), _BLOCK)))
    scratch = (own, size, np.arange(len(links)), np.zeros(n_classes, np.int64), table)
    return QMatrix(links, free, identifiable, np.zeros(1), *scratch)


@kernel
def update_density(stream: Stream, q: QMatrix) -> None:
    """Draw the density given Q."""
    ones, n_free = 0, 0
    for m in range(len(q.links)):
        for item in range(q.links.shape[1]):
            n_free += q.free[m, item]
            ones += q.free[m, item] & (q.links[m, item] > 0)
    q.log_odds[0] = log_gamma(stream, 1.0 + ones) - log_gamma(stream, 1.0 + n_free - ones)


@kernel
def is_allowed(q: QMatrix) -> bool:
    """Whether Q is within its prior's support. Also counts ``own`` and ``size``."""
    if not q.identifiable:
        return True
    for m in range(len(q.links)):
        q.own[m] = q.size[m] = 0
    for item in range(q.links.shape[1]):
        _count(q, item, 1)
    return _suffices(q)


@kernel
def _count(q: QMatrix, item: int, sign: int) -> None:
    n_links = 0
    for m in range(len(q.links)):
        n_links += q.links[m, item]
    for m in range(len(q.links)):
        q.size[m] += sign * q.links[m, item]
        q.own[m] += sign * q.links[m, item] * (n_links == 1)


@kernel
def _suffices(q: QMatrix) -> bool:
    enough = True
    for m in range(len(q.links)):
        enough &= (q.own[m] >= 2) & (q.size[m] >= 3)
    return enough


@kernel
def update_blocks(
    stream: Stream, q: QMatrix, rates: Rates, classes: Classes, n_classes: int, collapse: bool
) -> None:
    """Draw each item's links to a few random states together.

    To ``collapse`` is to integrate the item's own rates out. Links and rates are then proposed
    as if the rates were not cut, and kept if the rates are in order. That accounts exactly for
    the probability of that order, which has no closed form.
    """
    n_ways, scores = q.table.shape[1], q.table[6]
    n_block = min(len(q.links), _BLOCK)
    shuffle(stream, q.block, len(q.block))
    for k in range(n_classes):
        q.code[k] = 0
        for bit in range(n_block):
            q.code[k] |= np.int64(classes.active[k, q.block[bit]]) << bit
    is_allowed(q)
    for item in range(q.links.shape[1]):
        present, fixed = 0, 0
        for bit in range(n_block):
            present |= np.int64(q.links[q.block[bit], item]) << bit
            fixed |= np.int64(not q.free[q.block[bit], item]) << bit
        if fixed == n_ways - 1:
            continue
        _tabulate(q, classes, n_classes, item, present)
        _score(q.table, rates, rates.place[item], collapse)
        for way in range(n_ways):
            scores[way] += _bits(way) * q.log_odds[0]
            if (way ^ present) & fixed:
                scores[way] = -math.inf
        if q.identifiable:
            for way in range(n_ways):
                _set_links(q, item, way)
                scores[way] = scores[way] if _suffices(q) else -math.inf
            _set_links(q, item, present)
        way = choose(stream, scores, n_ways)
        if way != present and (not collapse or _redraw(stream, q.table, rates, item, way)):
            _set_links(q, item, way)
            for k in range(n_classes):
                classes.cover[k, item] += _bits(q.code[k] & way) - _bits(q.code[k] & present)


@kernel
def _bits(way: int) -> int:
    return (way & 1) + (way >> 1 & 1) + (way >> 2 & 1) + (way >> 3 & 1)


@kernel
def _set_links(q: QMatrix, item: int, way: int) -> None:
    if q.identifiable:
        _count(q, item, -1)
    for bit in range(min(len(q.links), _BLOCK)):
        q.links[q.block[bit], item] = way >> bit & 1
    if q.identifiable:
        _count(q, item, 1)


@kernel
def _tabulate(q: QMatrix, classes: Classes, n_classes: int, item: int, present: int) -> None:
    """For each way, the (quiet, signal) answers where not covered and where covered: rows 0-3."""
    table, n_ways = q.table, q.table.shape[1]
    for way in range(n_ways):
        table[0, way] = table[1, way] = 0.0
    quiet, signal = 0.0, 0.0
    for k in range(n_classes):
        quiet += classes.tally[k, 2 * item]
        signal += classes.tally[k, 2 * item + 1]
        # A class is left uncovered by the ways within the complement of its code.
        exposed = classes.cover[k, item] == _bits(q.code[k] & present)
        table[0, n_ways - 1 - q.code[k]] += exposed * classes.tally[k, 2 * item]
        table[1, n_ways - 1 - q.code[k]] += exposed * classes.tally[k, 2 * item + 1]
    for bit in range(min(len(q.links), _BLOCK)):
        for pair in range(n_ways // 2):
            way = (pair >> bit << (bit + 1)) | (pair & ((1 << bit) - 1))
            table[0, way] += table[0, way | 1 << bit]
            table[1, way] += table[1, way | 1 << bit]
    for way in range(n_ways):
        table[2, way] = quiet - table[0, way]
        table[3, way] = signal - table[1, way]


@kernel
def _score(table: Floats, rates: Rates, r: int, collapse: bool) -> None:
    """Each way's log-likelihood, in row 6."""
    prior, log_p, n_ways = rates.vectors.prior, rates.vectors.log_p, table.shape[1]
    for way in range(n_ways):
        table[6, way] = 0.0
    for row in range(2):
        quiet, signal, out = table[2 * row], table[2 * row + 1], table[6]
        if collapse:
            a, b = prior[row, r], prior[row, r + 1]
            for way in range(n_ways):
                x, y = a + quiet[way], b + signal[way]
                out[way] += lgamma(x) + lgamma(y) - lgamma(x + y)
        else:
            for way in range(n_ways):
                out[way] += quiet[way] * log_p[row, r] + signal[way] * log_p[row, r + 1]


@kernel
def _redraw(stream: Stream, table: Floats, rates: Rates, item: int, way: int) -> bool:
    """Draw an item's rates for new links, and keep them if they are in order."""
    prior, log_p, r = rates.vectors.prior, rates.vectors.log_p, rates.place[item]
    for row in range(2):
        table[4 + row, 0] = log_gamma(stream, prior[row, r + 1] + table[2 * row + 1, way])
        table[4 + row, 0] -= log_gamma(stream, prior[row, r] + table[2 * row, way])
    if not table[5, 0] > table[4, 0]:
        return False
    for row in range(2):
        log_odds = min(max(table[4 + row, 0], -600.0), 600.0)
        log_p[row, r] = -log(1 + math.exp(log_odds))
        log_p[row, r + 1] = log_p[row, r] + log_odds
    return True


@kernel
def exchange_items(
    stream: Stream, q: QMatrix, rates: Rates, classes: Classes, n_classes: int
) -> None:
    """Propose that two items trade their links.

    In an identifiable Q with few items to spare, no item can change alone.
    """
    a, b = two_below(stream, q.links.shape[1])
    for m in range(len(q.links)):
        if q.links[m, a] != q.links[m, b] and not (q.free[m, a] and q.free[m, b]):
            return
    log_p, gain = rates.vectors.log_p, 0.0
    for k in range(n_classes):
        change = int(classes.cover[k, b] > 0) - int(classes.cover[k, a] > 0)
        for answer in range(2):
            r, s = rates.place[a] + answer, rates.place[b] + answer
            gain += change * classes.tally[k, 2 * a + answer] * (log_p[1, r] - log_p[0, r])
            gain -= change * classes.tally[k, 2 * b + answer] * (log_p[1, s] - log_p[0, s])
    if math.log(uniform(stream)) < gain:
        for m in range(len(q.links)):
            q.links[m, a], q.links[m, b] = q.links[m, b], q.links[m, a]
        for k in range(n_classes):
            classes.cover[k, a], classes.cover[k, b] = classes.cover[k, b], classes.cover[k, a]


@kernel
def update_q(
    stream: Stream, q: QMatrix, rates: Rates, classes: Classes, n_classes: int, collapse: bool
) -> None:
    """All of this module's moves. Rates that the items share are never collapsed."""
    update_density(stream, q)
    by_item = rates.vectors.log_p.shape[1] == 2 * q.links.shape[1]
    update_blocks(stream, q, rates, classes, n_classes, collapse and by_item)
    for _ in range(q.links.shape[1] if q.identifiable else 0):
        exchange_items(stream, q, rates, classes, n_classes)
