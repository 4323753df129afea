"""One item's likelihood under each class's curve, summed over each person's visits."""

import math
from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.core.numerics.compile import kernel, summing_kernel
from bayeslca.core.numerics.elementary import exp, log
from bayeslca.core.numerics.linear import dot

MOST_LOG = 30.0


class Series(NamedTuple):
    """One item's data and work arrays. A *case* is a distinct answer, time and covariates."""

    design: Floats  # terms × cases
    answer: Floats  # a standardised value, a count, or a level's rank
    constant: Floats  # each case's part of the log-likelihood that no parameter changes
    start: Ints  # each person's first visit, and then the number of visits
    case: Ints  # of each visit
    values: Floats  # classes × (the terms' coefficients, and then the family's other parameters)
    gradient: Floats  # the gradient with respect to ``values``
    table: Floats  # classes × cases: the log-likelihood, or a Normal item's prediction error
    score: Floats  # classes × cases: the log-likelihood's derivative by the linear predictor
    people: Floats  # classes × cases: the weighted counts
    cuts: Floats  # 2 × thresholds: an ordered item's thresholds, and their gradient


@kernel
def predict(s: Series) -> None:
    """Fill the table with each case's linear predictor in each class."""
    for k in range(len(s.table)):
        predictor = s.table[k]
        for j in range(len(predictor)):
            predictor[j] = 0.0
        for c in range(len(s.design)):
            coefficient, values = s.values[k, c], s.design[c]
            for j in range(len(predictor)):
                predictor[j] += coefficient * values[j]


@summing_kernel
def _add_by_person(s: Series, out: Floats) -> None:
    for k in range(len(out)):
        for i in range(out.shape[1]):
            total = 0.0
            for visit in range(s.start[i], s.start[i + 1]):
                total += s.table[k, s.case[visit]]
            out[k, i] += total


@kernel
def _pull_back(s: Series, weights: Floats) -> None:
    """Sum persons × classes ``weights`` by case, and fill the coefficients' gradient."""
    n_classes, n_cases = s.table.shape
    for k in range(n_classes):
        for j in range(n_cases):
            s.people[k, j] = 0.0
        for i in range(len(s.start) - 1):
            for visit in range(s.start[i], s.start[i + 1]):
                s.people[k, s.case[visit]] += weights[i * n_classes + k]
        for j in range(n_cases):
            s.table[k, j] = s.people[k, j] * s.score[k, j]
        for c in range(len(s.design)):
            s.gradient[k, c] = dot(s.table[k], s.design[c], n_cases)


@kernel
def add_counts(s: Series, out: Floats) -> None:
    """Add a Poisson item to classes × persons log weights."""
    predict(s)
    for k in range(len(s.table)):
        for j in range(len(s.answer)):
            rate = exp(min(s.table[k, j], 10 * MOST_LOG))
            s.table[k, j] = s.answer[j] * s.table[k, j] - rate + s.constant[j]
            s.score[k, j] = s.answer[j] - rate
    _add_by_person(s, out)


@kernel
def differentiate_counts(s: Series, weights: Floats) -> None:
    """Fill ``s.gradient`` with the gradient, just after `add_counts`."""
    _pull_back(s, weights)


@kernel
def _log_logistic(x: float) -> tuple[float, float]:
    """Return the log of the logistic function at ``x``, and its derivative."""
    small = exp(-abs(x))
    return min(x, 0.0) - log(1 + small), (small if x > 0 else 1.0) / (1 + small)


@kernel
def fill_cuts(s: Series) -> None:
    """Fill in an ordered item's thresholds, which average 0, from the logs of their gaps."""
    cuts, n_cuts, mean = s.cuts[0], s.cuts.shape[1], 0.0
    cuts[0] = 0.0
    for r in range(1, n_cuts):
        cuts[r] = cuts[r - 1] + exp(
            min(max(s.values[0, len(s.design) + r - 1], -MOST_LOG), MOST_LOG)
        )
        mean += cuts[r] / n_cuts
    for r in range(n_cuts):
        cuts[r] -= mean


@kernel
def pull_back_cuts(s: Series) -> None:
    """Turn the thresholds' gradient into that of the log gaps, in row 0 of ``s.gradient``."""
    cuts, cut_gradient, n_cuts = s.cuts[0], s.cuts[1], s.cuts.shape[1]
    for gap in range(n_cuts - 1):
        derivative = 0.0
        for r in range(n_cuts):
            derivative += cut_gradient[r] * ((gap < r) - (n_cuts - 1 - gap) / n_cuts)
        s.gradient[0, len(s.design) + gap] = derivative * (cuts[gap + 1] - cuts[gap])


@kernel
def add_ordered(s: Series, out: Floats) -> None:
    """Add an ordered item to classes × persons log weights."""
    cuts, n_cuts = s.cuts[0], s.cuts.shape[1]
    fill_cuts(s)
    predict(s)
    for j in range(len(s.answer)):
        r = int(s.answer[j])
        width = log(max(1 - exp(cuts[r - 1] - cuts[r]), 1e-300)) if 0 < r < n_cuts else 0.0
        for k in range(len(s.table)):
            upper, down = _log_logistic(cuts[r] - s.table[k, j]) if r < n_cuts else (0.0, 0.0)
            lower, up = _log_logistic(s.table[k, j] - cuts[r - 1]) if r > 0 else (0.0, 0.0)
            s.table[k, j], s.score[k, j] = upper + lower + width, up - down
    _add_by_person(s, out)


@kernel
def differentiate_ordered(s: Series, weights: Floats) -> None:
    """Fill ``s.gradient``, just after `add_ordered`."""
    _pull_back(s, weights)
    cuts, cut_gradient, n_cuts = s.cuts[0], s.cuts[1], s.cuts.shape[1]
    if n_cuts == 1:
        return
    predict(s)
    for r in range(n_cuts):
        cut_gradient[r] = 0.0
    for j in range(len(s.answer)):
        r = int(s.answer[j])
        width_derivative = (
            1 / math.expm1(min(cuts[r] - cuts[r - 1], 600.0)) if 0 < r < n_cuts else 0.0
        )
        for k in range(len(s.table)):
            down = _log_logistic(cuts[r] - s.table[k, j])[1] if r < n_cuts else 0.0
            if r < n_cuts:
                cut_gradient[r] += s.people[k, j] * (down + width_derivative)
            if r > 0:
                cut_gradient[r - 1] -= s.people[k, j] * (s.score[k, j] + down + width_derivative)
    pull_back_cuts(s)
