"""A count's or an ordered item's likelihood, with each person's random intercept integrated out.

The integrand is log-concave and analytic, so the trapezoid rule's error falls geometrically with
its step (Trefethen and Weideman 2014). The step follows the integrand's curvature, and each
person has as many nodes as cover it. That gives about seven digits, also where the integrand is
a cliff beside a long tail, as for someone who always says no; Gauss-Hermite rules fail there.
Nodes are in units of the intercept's sd.
"""

import math
from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.core.numerics.compile import inlined_kernel, kernel, summing_kernel
from bayeslca.core.numerics.elementary import exp, log
from bayeslca.core.numerics.linear import dot
from bayeslca.core.numerics.simd import (
    SIMD_WIDTH,
    WIDE,
    Vector,
    in_lane,
    load,
    load_wide,
    repeated,
    store,
)
from bayeslca.models.items.curves.kernel import Series, fill_cuts, predict, pull_back_cuts

LOG_SD_LIMITS = (-30.0, math.log(30.0))
"""The log sd is clipped to these. The lower stands for no intercept."""
DROP = 21.0
"""The integrand is ignored where its log is this far below its peak."""

_FARTHEST = 200.0  # for a predictor and for an intercept, so that exp of their sum is finite
_MOST_SDS = 35.0  # Beyond this, the Normal density underflows.
_NEGLIGIBLE, _HIGHEST = math.exp(-DROP), 1e30
_RISE, _FALL, _PRIOR, _SQUARE = 1, 2, 3, 4  # rows of `Histories.nodes`
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class Histories(NamedTuple):
    """An item's distinct sequences of cases, each of which is integrated once, and work arrays.

    A visit's expected score with respect to its predictor is ``up`` less ``down``.
    """

    sd_column: int  # of `Series.values`, or -1 if the item has no intercept
    of_person: Ints
    start: Ints  # each history's first visit, and then the number of visits
    case: Ints  # of each visit
    up: Floats  # classes × visits
    down: Floats  # classes × visits
    sd_score: Floats  # classes × histories: the log-likelihood's derivative by the log sd
    by_history: Floats  # one class's log-likelihoods, or its weighted counts
    nodes: Floats  # 5 × nodes: the integrand, eᵘ, e⁻ᵘ, the prior and z², for the intercept u = sd z
    factors: Floats  # the most visits × 4: one ordered history's a, b, 1 + a b and a b, rescaled


def most_nodes(n_visits: int) -> int:
    """Return the room that `Histories.nodes` needs, if nobody has more visits than these."""
    return 2 * WIDE * (2 + int(_FARTHEST * math.sqrt(n_visits / 2 + 1)) // WIDE)


@inlined_kernel
def _sd(s: Series, h: Histories, k: int) -> float:
    log_sd = s.values[k, h.sd_column] if h.sd_column >= 0 else LOG_SD_LIMITS[0]
    return exp(min(max(log_sd, LOG_SD_LIMITS[0]), LOG_SD_LIMITS[1]))


@inlined_kernel
def _bounded_exp(x: float) -> float:
    return exp(min(max(x, -_FARTHEST), _FARTHEST))


@summing_kernel
def _integrate_count(count: float, rate: float, sd: float) -> tuple[float, float, float]:
    """Return log E exp(count u − rate eᵘ) for u = sd z, and the posterior means of eᵘ and z²."""
    # The slope is concave, so from the right Newton's method never overshoots the mode.
    mode, is_far = min(sd * count, log(max(count / rate, 1.0)) / sd), True
    while is_far:
        mean = rate * exp(sd * mode)
        slope, curvature = sd * (count - mean) - mode, 1 + sd * sd * mean
        is_far = slope < -0.1 * math.sqrt(curvature) and -slope > 1e-12 * abs(mode) * curvature
        mode += is_far * slope / curvature
    # The curvature grows to the right. To the left, use exp(-t) - 1 + t ≥ t² / (2 + t).
    right, ratio = math.sqrt(2 * DROP / curvature), DROP / mean
    left = min(math.sqrt(2 * DROP), (ratio / 2 + math.sqrt(ratio * (ratio / 4 + 2))) / sd)
    step = 1 / math.sqrt(1.25 * curvature + 5 * sd * sd)
    total, growth, square = 1e-300, 0.0, 0.0
    for node in range(WIDE * (1 + int(min((left + right) / step, 1e4)) // WIDE)):
        t = right - step * node
        factor = exp(sd * t)
        # The limit is for absurd rates, which magnify the rounding in ``factor``.
        height = exp(min(slope * t - mean * (factor - 1 - sd * t) - t * t / 2, 1.0))
        total += height
        growth += height * factor
        square += height * (mode + t) ** 2
    at_mode = count * sd * mode - mean - mode * mode / 2 - _LOG_ROOT_TWO_PI
    return at_mode + log(total * step), growth / total * mean / rate, square / total


@kernel
def add_counts(s: Series, h: Histories, out: Floats) -> None:
    """Add a Poisson item to classes × persons log weights. Only totals enter the integral."""
    predict(s)
    for k in range(len(out)):
        sd, logs, rates = _sd(s, h, k), s.table[k], s.score[k]
        for j in range(len(logs)):
            rates[j] = _bounded_exp(logs[j])
            logs[j] = s.answer[j] * min(logs[j], _FARTHEST) + s.constant[j]
        for i in range(len(h.by_history)):
            count, rate, total = 0.0, 1e-200, 0.0
            for visit in range(h.start[i], h.start[i + 1]):
                j = h.case[visit]
                count, rate, total = count + s.answer[j], rate + rates[j], total + logs[j]
            integral, factor, square = _integrate_count(count, rate, sd)
            h.by_history[i], h.sd_score[k, i] = total + integral, square - 1
            for visit in range(h.start[i], h.start[i + 1]):
                h.up[k, visit] = s.answer[h.case[visit]]
                h.down[k, visit] = rates[h.case[visit]] * factor
        for person in range(out.shape[1]):
            out[k, person] += h.by_history[h.of_person[person]]


@inlined_kernel
def _sum(vector: Vector) -> float:
    return (in_lane(vector, 0) + in_lane(vector, 1)) + (in_lane(vector, 2) + in_lane(vector, 3))


@kernel
def _fill_nodes(nodes: Floats, sd: float, step: float) -> tuple[int, int]:
    """Tabulate the nodes, with 0 in the middle, and return the range of those that can be used."""
    middle = nodes.shape[1] // 2
    reach = min(int(min(_MOST_SDS, _FARTHEST / sd) / step) + WIDE, middle)
    for node in range(middle - reach, middle + reach):
        square = (step * (node - middle)) ** 2
        nodes[_SQUARE, node], nodes[_PRIOR, node] = square, exp(-min(square / 2, 690.0))
        nodes[_RISE, node] = exp(sd * step * (node - middle))
        nodes[_FALL, node] = 1 / nodes[_RISE, node]
    return middle - reach, middle + reach


@inlined_kernel
def _centre(s: Series, h: Histories, k: int, i: int, centre: int) -> float:
    """Scale a history's ``factors`` to be 1 at a node, and return the log integrand there."""
    total, product = -h.nodes[_SQUARE, centre] / 2 - _LOG_ROOT_TWO_PI, 1.0
    for visit in range(h.start[i + 1] - h.start[i]):
        j = h.case[h.start[i] + visit]
        a, b = s.table[k, j], s.score[k, j]
        scale = 1 / (a * h.nodes[_RISE, centre] + b * h.nodes[_FALL, centre] + (1 + a * b))
        h.factors[visit, 0], h.factors[visit, 1] = a * scale, b * scale
        h.factors[visit, 2], h.factors[visit, 3] = (1 + a * b) * scale, a * b * scale
        product *= scale * max(1 - a * b, 1e-20)
        if product < 1 / _HIGHEST:
            total, product = total + log(product), 1.0
    return total + log(product)


@inlined_kernel
def _cover(
    h: Histories, n_visits: int, centre: int, ends: tuple[int, int]
) -> tuple[int, int, float]:
    """Return the range of nodes that holds the integrand, and its sum, relative to the ``centre``.

    Blocks of nodes are added until it is negligible on both sides, or else too high to go on.
    """
    nodes, row, total = h.nodes, h.nodes.shape[1], 0.0
    at = low = high = min(max(centre - WIDE // 2, ends[0]), ends[1] - WIDE)
    while True:
        rise, fall = load_wide(nodes, _RISE * row + at), load_wide(nodes, _FALL * row + at)
        product = 0.0 * rise + nodes[_PRIOR, centre]
        for visit in range(n_visits):
            a, b, rest = h.factors[visit, 0], h.factors[visit, 1], h.factors[visit, 2]
            product = product * (a * rise + (b * fall + rest))
        store(nodes, at, load_wide(nodes, _PRIOR * row + at) / product)
        block = repeated(0.0)
        for offset in range(0, WIDE, SIMD_WIDTH):
            block = block + load(nodes, at + offset)
        low, high, total = min(low, at), max(high, at + WIDE), total + _sum(block)
        if total < _HIGHEST and nodes[0, high - 1] > _NEGLIGIBLE * total and high + WIDE <= ends[1]:
            at = high
        elif total < _HIGHEST and nodes[0, low] > _NEGLIGIBLE * total and low - WIDE >= ends[0]:
            at = low - WIDE
        else:
            return low, high, total


@kernel
def _integrate_ordered(s: Series, h: Histories, k: int) -> None:
    """Fill in one class's histories, given each case's odds as `add_ordered` describes them."""
    nodes, row, sd = h.nodes, h.nodes.shape[1], _sd(s, h, k)
    # A visit has one logistic factor or two, each of which adds at most 1/4 to the curvature.
    step = 1 / math.sqrt(1.25 + sd * sd * (len(h.factors) * min(s.cuts.shape[1], 2) / 4 + 1))
    ends = _fill_nodes(nodes, sd, step)
    for i in range(len(h.by_history)):
        n_visits, centre = h.start[i + 1] - h.start[i], row // 2
        for _ in range(row):  # With many visits, climb towards the peak so that nothing overflows.
            at_centre = _centre(s, h, k, i, centre)
            low, high, total = _cover(h, n_visits, centre, ends)
            if total < _HIGHEST:
                break
            for node in range(low, high):
                centre = node if nodes[0, node] > nodes[0, centre] else centre
        while _sum(load(nodes, low)) < _NEGLIGIBLE * total and low + SIMD_WIDTH < high:
            low += SIMD_WIDTH
        while _sum(load(nodes, high - SIMD_WIDTH)) < _NEGLIGIBLE * total and low < high:
            high -= SIMD_WIDTH
        square = repeated(0.0)
        for at in range(low, high, SIMD_WIDTH):
            square = square + load(nodes, at) * load(nodes, _SQUARE * row + at)
        h.by_history[i], h.sd_score[k, i] = at_centre + log(total * step), _sum(square) / total - 1
        for visit in range(n_visits):
            a, b, rest = h.factors[visit, 0], h.factors[visit, 1], h.factors[visit, 2]
            both, up, down = h.factors[visit, 3], repeated(0.0), repeated(0.0)
            for at in range(low, high, SIMD_WIDTH):
                rise, fall = a * load(nodes, _RISE * row + at), b * load(nodes, _FALL * row + at)
                weight = load(nodes, at) / (rise + fall + rest)
                up, down = up + weight * (fall + both), down + weight * (rise + both)
            h.up[k, h.start[i] + visit] = _sum(up) * (1 / total)
            h.down[k, h.start[i] + visit] = _sum(down) * (1 / total)


@kernel
def add_ordered(s: Series, h: Histories, out: Floats) -> None:
    """Add an ordered item to classes × persons log weights.

    Given the intercept u, an answer has the probability width / ((1 + a eᵘ)(1 + b e⁻ᵘ)). Here a is
    the odds of a higher answer at u = 0, b those of a lower one, and the width is 1 − a b. So
    the nodes need no exponential for each visit, and people's own times cost nothing more.
    """
    cuts, n_cuts = s.cuts[0], s.cuts.shape[1]
    fill_cuts(s)
    predict(s)
    for k in range(len(out)):
        for j in range(len(s.answer)):
            r, predictor = int(s.answer[j]), s.table[k, j]
            a = _bounded_exp(predictor - cuts[r]) if r < n_cuts else 0.0
            b = _bounded_exp(cuts[r - 1] - predictor) if r > 0 else 0.0
            s.table[k, j], s.score[k, j] = a, b
        _integrate_ordered(s, h, k)
        for person in range(out.shape[1]):
            out[k, person] += h.by_history[h.of_person[person]]


@kernel
def differentiate(s: Series, h: Histories, weights: Floats) -> None:
    """Fill the gradient of the coefficients and the log sd, just after adding an item.

    This leaves each case's weighted count in ``s.people``, and its weighted sums of the score and
    of ``h.down`` in ``s.score`` and ``s.table``.
    """
    n_classes, n_cases = s.table.shape
    for k in range(n_classes):
        for i in range(len(h.by_history)):
            h.by_history[i] = 0.0
        for person in range(len(h.of_person)):
            h.by_history[h.of_person[person]] += weights[person * n_classes + k]
        for j in range(n_cases):
            s.people[k, j] = s.score[k, j] = s.table[k, j] = 0.0
        for i in range(len(h.by_history)):
            for visit in range(h.start[i], h.start[i + 1]):
                j, weight = h.case[visit], h.by_history[i]
                s.people[k, j] += weight
                s.score[k, j] += weight * (h.up[k, visit] - h.down[k, visit])
                s.table[k, j] += weight * h.down[k, visit]
        for c in range(len(s.design)):
            s.gradient[k, c] = dot(s.score[k], s.design[c], n_cases)
        if h.sd_column >= 0:
            is_free = LOG_SD_LIMITS[0] < s.values[k, h.sd_column] < LOG_SD_LIMITS[1]
            score = dot(h.by_history, h.sd_score[k], len(h.by_history))
            s.gradient[k, h.sd_column] = is_free * score


@kernel
def differentiate_ordered(s: Series, h: Histories, weights: Floats) -> None:
    """Fill ``s.gradient``, just after `add_ordered`."""
    differentiate(s, h, weights)
    cuts, cut_gradient, n_cuts = s.cuts[0], s.cuts[1], s.cuts.shape[1]
    if n_cuts == 1:
        return
    for r in range(n_cuts):
        cut_gradient[r] = 0.0
    for j in range(len(s.answer)):
        r = int(s.answer[j])
        by_width = 1 / math.expm1(min(cuts[r] - cuts[r - 1], 600.0)) if 0 < r < n_cuts else 0.0
        for k in range(len(s.table)):
            upper = s.table[k, j] + s.people[k, j] * by_width
            if r < n_cuts:
                cut_gradient[r] += upper
            if r > 0:
                cut_gradient[r - 1] -= upper + s.score[k, j]
    pull_back_cuts(s)
