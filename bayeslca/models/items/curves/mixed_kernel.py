"""A count's or an ordered item's likelihood, with each person's random intercept integrated out.

The integrand is log-concave and analytic, so the trapezoid rule's error falls geometrically with
its step (Trefethen and Weideman 2014). Each person has a step that suits their integrand's
curvature, and as many nodes as cover it. That gives about seven digits, also where the integrand is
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

_FARTHEST = 250.0  # for a predictor and for an intercept, so that exp of their sum is finite
_FACTORS = 8  # visits that are multiplied before a log is taken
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
    nodes: Floats  # 4 × nodes: the integrand, exp(intercept), its reciprocal, and scratch space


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


@summing_kernel
def _integrate_ordered(s: Series, h: Histories, k: int) -> None:
    """Fill in one class's histories, given the cases' terms that `add_ordered` describes."""
    sd, n_cuts, middle = _sd(s, h, k), s.cuts.shape[1], h.nodes.shape[1] // 2
    above, below, log_width = s.table[k], s.score[k], s.people[k]
    heights, rising, falling, product = h.nodes[0], h.nodes[1], h.nodes[2], h.nodes[3]
    for i in range(len(h.by_history)):
        first, last, constant, n_logistic = h.start[i], h.start[i + 1], -_LOG_ROOT_TWO_PI, 0
        for visit in range(first, last):
            constant += log_width[h.case[visit]]
            n_logistic += 1 + (0 < s.answer[h.case[visit]] < n_cuts)
        # Each logistic factor adds at most 1/4 to the curvature.
        step = 1 / math.sqrt(1.25 + sd * sd * (n_logistic / 4 + 1))
        reach = min(middle - 2 * WIDE, _FARTHEST / (sd * step))

        # Add blocks of nodes on either side, until the log integrand has dropped at both ends.
        at = low = high = middle - WIDE // 2
        peak = -math.inf
        while True:
            logs, factors = heights[at:], rising[at:]
            for node in range(WIDE):
                z = step * (at + node - middle)
                logs[node], factors[node] = -z * z / 2, exp(sd * z)
            rise = load_wide(rising, at)
            fall = 1.0 / rise
            store(falling, at, fall)
            for chunk in range(first, last, _FACTORS):
                denominator = 0.0 * rise + 1.0
                for visit in range(chunk, min(chunk + _FACTORS, last)):
                    a, b = above[h.case[visit]], below[h.case[visit]]
                    denominator = denominator * (a * rise + (b * fall + (1 + a * b)))
                store(product, 0, denominator)
                for node in range(WIDE):
                    logs[node] -= log(product[node])
            for node in range(WIDE):
                peak = max(peak, logs[node])
            low, high = min(low, at), max(high, at + WIDE)
            if heights[high - 1] > peak - DROP and high - middle < reach:
                at = high
            elif heights[low] > peak - DROP and middle - low < reach:
                at = low - WIDE
            else:
                break

        total, square, logs = 0.0, 0.0, heights[low:high]
        origin = low - middle
        while heights[low] < peak - DROP:
            low += 1
        while heights[high - 1] < peak - DROP:
            high -= 1
        for node in range(len(logs)):
            logs[node] = exp(logs[node] - peak)
            total += logs[node]
            square += logs[node] * (origin + node) ** 2
        h.by_history[i] = constant + peak + log(total * step)
        h.sd_score[k, i] = square * step * step / total - 1

        for visit in range(first, last):
            a, b = above[h.case[visit]], below[h.case[visit]]
            up = down = repeated(0.0)
            for node in range(low - low % SIMD_WIDTH, high, SIMD_WIDTH):
                upper, lower = a * load(rising, node) + a * b, b * load(falling, node) + a * b
                weight = load(heights, node) / (upper + lower + (1 - a * b))
                up, down = up + weight * lower, down + weight * upper
            h.up[k, visit], h.down[k, visit] = _sum(up) / total, _sum(down) / total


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
        for j in range(len(s.answer)):
            s.people[k, j] = log(max(1 - s.table[k, j] * s.score[k, j], 1e-300))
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
