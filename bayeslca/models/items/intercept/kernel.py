"""The likelihood of an occasion's answers in each class at each node, and its gradient.

With the trait u and an item's loading b:

- An item with levels has logit P(answer ≤ j | u) = c − b u. The cut c is the one under which that
  probability averages to the class's own, and Newton's method finds it.
- A Normal item is its mean plus its sd times (b u + ε) / √(1 + b²).
- A count has its class's rate times exp(b u − b² / 2).

Each log-likelihood is linear in a few statistics of the answer: an indicator of its level; 1, y and
y²; or 1, y and log y!. So the statistics' coefficients are tabulated once, at all classes and
nodes, and the gradient needs only the statistics' expected sums.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.core.numerics.compile import inlined_kernel, kernel, summing_kernel
from bayeslca.core.numerics.elementary import exp, log
from bayeslca.core.numerics.simd import if_above, load_wide, store
from bayeslca.core.numerics.wide import STEP, ZERO, largest, total, zeros
from bayeslca.core.parts.stable import ByNode

LEAST_TAIL, LEAST_GAP = 1e-15, 1e-12  # floors: the answers on one side of a cut; between two cuts
STRETCH = 0.346  # A cut is near its marginal log odds times √(1 + this × b²) (Zeger et al. 1988).
_MOST_STEPS, _CONVERGED = 60, 1e-7  # The error after a step is about the square of that step.
_MOST_LOG_ODDS, _TINY = 300.0, 1e-300


class Statistics(NamedTuple):
    """Each occasion's statistics as a sparse matrix, and the tables that they multiply."""

    first: Ints  # entry of each occasion, and then the number of entries
    place: Ints  # in a flattened table, of an entry's statistic in its occasion's first wide class
    value: Floats
    coefficients: Floats  # statistics × wide classes × nodes
    sums: Floats  # likewise: the statistics, summed over the expected counts
    nodes: Floats
    weights: Floats
    scratch: Floats  # one run of nodes
    likelihood: Floats  # scratch, classes × occasions


class Margins(NamedTuple):
    """The wide classes × ... parameters with the trait averaged out, or their gradients.

    The statistics and the loadings are those of items with levels, Normal items and counts in turn.
    """

    log_p: Floats
    mean: Floats  # centred, as the statistics are
    variance: Floats
    log_rate: Floats
    loading: Floats


class Cuts(NamedTuple):
    """The cuts of the items with levels. There is one above each response but an item's last."""

    first: Ints  # response of each item, and then the number of responses
    value: Floats  # wide classes × responses
    below: Floats  # wide classes × responses × nodes: the probability of being below the cut
    above: Floats
    odds: Floats  # scratch: exp(b u) at each node


@inlined_kernel
def _bounded_exp(x: float) -> float:
    return exp(min(max(x, -_MOST_LOG_ODDS), _MOST_LOG_ODDS))


@kernel
def _sides(log_p: Floats, first: int, r: int, last: int) -> tuple[float, float]:
    """Return the probabilities of a response or a lower one, and of a higher one."""
    below = above = 0.0
    for other in range(first, last + 1):
        probability = exp(log_p[other])
        below += probability * (other <= r)
        above += probability * (other > r)
    return max(below, LEAST_TAIL), max(above, LEAST_TAIL)


@summing_kernel
def _solve(target: float, b: float, odds: Floats, weights: Floats, reach: float) -> float:
    """Return the cut whose marginal log odds are ``target``. It is within ``reach`` of those."""
    cut, low, high = target * math.sqrt(1 + STRETCH * b * b), target - reach, target + reach
    for _ in range(_MOST_STEPS):
        cut = cut if low <= cut <= high else (low + high) / 2
        at_cut, below, above, slope = _bounded_exp(cut), 0.0, 0.0, 0.0
        for q in range(len(odds)):
            share = 1 / (at_cut + odds[q])
            below += weights[q] * (at_cut * share)
            above += weights[q] * (odds[q] * share)
            slope += weights[q] * (at_cut * share) * (odds[q] * share)
        error = log(below / above) - target
        low, high = (low, cut) if error > 0 else (cut, high)
        step = error * below * above / slope
        cut -= step
        if abs(step) < _CONVERGED:
            return cut
    return (low + high) / 2


@kernel
def tabulate_levels(statistics: Statistics, margins: Margins, cuts: Cuts) -> None:
    """Fill the cuts, and the log probability of each response in each class at each node."""
    nodes, odds, table = statistics.nodes, cuts.odds, statistics.coefficients
    for m in range(len(cuts.first) - 1):
        first, last, b = cuts.first[m], cuts.first[m + 1] - 1, margins.loading[m]
        for q in range(len(nodes)):
            odds[q] = _bounded_exp(b * nodes[q])
        for k in range(len(margins.log_p)):
            for r in range(first, last):
                below, above = _sides(margins.log_p[k], first, r, last)
                cut = _solve(log(below / above), b, odds, statistics.weights, abs(b * nodes[0]))
                cuts.value[k, r], at_cut = cut, _bounded_exp(cut)
                for q in range(len(nodes)):
                    share = 1 / (at_cut + odds[q])
                    cuts.below[k, r, q], cuts.above[k, r, q] = at_cut * share, odds[q] * share
            # A difference of logistic functions is this product, which keeps its precision.
            for r in range(first, last + 1):
                gap = -math.expm1(-_gap(cuts, k, r)) if first < r < last else 1.0
                lower = r - 1 if r > first else last  # At an item's last response, both are 1.
                for q in range(len(nodes)):
                    probability = cuts.below[k, r, q] * cuts.above[k, lower, q] * gap
                    table[r, k, q] = log(probability + _TINY)


@inlined_kernel
def _gap(cuts: Cuts, k: int, r: int) -> float:
    return float(max(cuts.value[k, r] - cuts.value[k, r - 1], LEAST_GAP))


@summing_kernel
def differentiate_levels(
    statistics: Statistics, margins: Margins, cuts: Cuts, gradient: Margins
) -> None:
    """Set the gradients for the items with levels, once the ``sums`` have been filled."""
    nodes, sums = statistics.nodes, statistics.sums
    for m in range(len(cuts.first) - 1):
        first, last, d_loading = cuts.first[m], cuts.first[m + 1] - 1, 0.0
        for k in range(len(margins.log_p)):
            for r in range(first, last + 1):
                gradient.log_p[k, r] = 0.0
            for r in range(first, last):
                d_cut = n_below = n_above = slope = moment = 0.0
                for q in range(len(nodes)):
                    below, above = cuts.below[k, r, q], cuts.above[k, r, q]
                    term = sums[r, k, q] * above - sums[r + 1, k, q] * below
                    d_cut += term
                    d_loading -= term * nodes[q]
                    n_below += sums[r, k, q]
                    n_above += sums[r + 1, k, q]
                    slope += statistics.weights[q] * below * above
                    moment += statistics.weights[q] * below * above * nodes[q]
                if r > first:
                    d_cut += n_below / math.expm1(_gap(cuts, k, r))
                if r + 1 < last:
                    d_cut -= n_above / math.expm1(_gap(cuts, k, r + 1))
                # The cut moves so as to keep the class's own probability of being below it.
                d_below = d_cut / (slope + _TINY)
                d_loading += d_below * moment
                is_low = cuts.value[k, r] < 0  # The rarer side has the precision.
                for other in range(first if is_low else r + 1, r + 1 if is_low else last + 1):
                    change = exp(margins.log_p[k, other]) * d_below
                    gradient.log_p[k, other] += change if is_low else -change
        gradient.loading[m] = d_loading


@kernel
def tabulate_numbers(statistics: Statistics, margins: Margins) -> None:
    """Fill the coefficients of the Normal items' and the counts' three statistics."""
    nodes, table = statistics.nodes, statistics.coefficients
    n_normal, n_numeric = margins.mean.shape[1], margins.mean.shape[1] + margins.log_rate.shape[1]
    for m in range(n_numeric):
        b = margins.loading[len(margins.loading) - n_numeric + m]
        r = margins.log_p.shape[1] + 3 * m
        for k in range(table.shape[1]):
            if m >= n_normal:
                for q in range(len(nodes)):
                    log_rate = margins.log_rate[k, m - n_normal] + b * (nodes[q] - b / 2)
                    table[r, k, q], table[r + 1, k, q] = -_bounded_exp(log_rate), log_rate
                    table[r + 2, k, q] = -1.0
                continue
            scale = math.sqrt((1 + b * b) / margins.variance[k, m])
            constant = math.log(scale / math.sqrt(2 * math.pi))
            for q in range(len(nodes)):
                centre = margins.mean[k, m] * scale + b * nodes[q]
                table[r, k, q], table[r + 1, k, q] = constant - centre * centre / 2, scale * centre
                table[r + 2, k, q] = -scale * scale / 2


@summing_kernel
def differentiate_numbers(statistics: Statistics, margins: Margins, gradient: Margins) -> None:
    """Set the gradients for the Normal items and the counts, once the ``sums`` have been filled."""
    nodes, sums = statistics.nodes, statistics.sums
    n_normal, n_numeric = margins.mean.shape[1], margins.mean.shape[1] + margins.log_rate.shape[1]
    for m in range(n_numeric):
        item, r = len(margins.loading) - n_numeric + m, margins.log_p.shape[1] + 3 * m
        b, d_loading = margins.loading[item], 0.0
        for k in range(sums.shape[1]):
            d_level = d_log_scale = 0.0
            if m >= n_normal:
                for q in range(len(nodes)):
                    residual = sums[r + 1, k, q] + statistics.coefficients[r, k, q] * sums[r, k, q]
                    d_level += residual
                    d_loading += residual * (nodes[q] - b)
                gradient.log_rate[k, m - n_normal] = d_level
                continue
            scale = math.sqrt((1 + b * b) / margins.variance[k, m])
            for q in range(len(nodes)):
                centre = margins.mean[k, m] * scale + b * nodes[q]
                n, first = sums[r, k, q], scale * sums[r + 1, k, q]
                residual = first - centre * n
                squares = scale * scale * sums[r + 2, k, q] - centre * (first + residual)
                d_level += residual
                d_loading += residual * nodes[q]
                d_log_scale += n - squares - b * nodes[q] * residual
            gradient.mean[k, m] = d_level * scale
            gradient.variance[k, m] = -d_log_scale / margins.variance[k, m] / 2
            d_loading += d_log_scale * b / (1 + b * b)
        gradient.loading[item] = d_loading


@kernel
def add_log_likelihood(statistics: Statistics, by_node: ByNode, out: Floats) -> None:
    """Add the classes × occasions log-likelihood to ``out``, and fill the ratios at the nodes."""
    first, place, value, table, _, _, weights, scratch, likelihood = statistics
    ratio, n_nodes = by_node.ratio.reshape(-1), np.uint64(len(weights))
    n_classes, n_occasions = np.uint64(len(out)), np.uint64(out.shape[1])
    size = n_classes * n_nodes
    for i in range(n_occasions):
        start, stop, top = first[i], first[i + np.uint64(1)], zeros(weights) - np.inf
        for j in range(ZERO, size, STEP):
            logs = zeros(weights)
            for entry in range(start, stop):
                logs = logs + value[entry] * load_wide(table, place[entry] + j)
            store(ratio, i * size + j, logs)
            top = if_above(logs, top, logs, top)
        peak = largest(top, scratch)
        for j in range(i * size, i * size + size, STEP):
            store(ratio, j, load_wide(ratio, j) - peak)
        for k in range(n_classes):
            out[k, i] += peak
    for index in range(len(ratio)):
        ratio[index] = exp(ratio[index])
    for i in range(n_occasions):
        for k in range(n_classes):
            at, weighted = i * size + k * n_nodes, zeros(weights)
            for q in range(ZERO, n_nodes, STEP):
                weighted = weighted + load_wide(weights, q) * load_wide(ratio, at + q)
            likelihood[k, i] = summed = total(weighted, scratch) + _TINY
            for j in range(at, at + n_nodes, STEP):
                store(ratio, j, load_wide(ratio, j) * (1 / summed))
    for k in range(n_classes):
        for i in range(n_occasions):
            out[k, i] += log(likelihood[k, i])


@kernel
def sum_statistics(statistics: Statistics, by_node: ByNode) -> None:
    """Fill the ``sums`` from the expected counts at the nodes."""
    first, place, value, _, sums, _, weights, _, _ = statistics
    counts, size = by_node.counts, np.uint64(by_node.counts[0].size)
    for j in range(ZERO, np.uint64(sums.size), STEP):
        store(sums, j, zeros(weights))
    for i in range(len(counts)):
        for j in range(ZERO, size, STEP):
            people = load_wide(counts, np.uint64(i) * size + j)
            for entry in range(first[i], first[i + 1]):
                at = place[entry] + j
                store(sums, at, load_wide(sums, at) + value[entry] * people)
