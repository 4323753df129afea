"""Items that are jointly Normal within a class, with a full covariance matrix for each class.

A covariance is kept as ``root``, the lower Cholesky factor of its inverse.
"""

import math
from typing import NamedTuple

from bayeslca.arrays import Bools, Floats
from bayeslca.numerics.classes import Members
from bayeslca.numerics.compile import kernel
from bayeslca.numerics.linear import cholesky, dot, solve_lower, solve_upper
from bayeslca.numerics.random import Stream, log_gamma, normal


class JointItems(NamedTuple):
    """Data, parameters and priors. Values and means are centred on the prior mean."""

    values: Floats  # items × patterns
    mean: Floats  # classes × items
    root: Floats  # classes × items × items
    scale: Floats  # the diagonal of the inverse Wishart prior's scale matrix
    mean_sd: Floats
    freedom: float
    scale_shape: float  # of the Gamma prior on ``scale``; 0 if that is fixed
    scale_rate: float
    whitened: Floats  # scratch, patterns
    sums: Floats  # scratch, classes × (items + 1)
    squares: Floats  # scratch, classes × items × items
    matrix: Floats  # scratch, items × items


@kernel
def add_log_likelihood(items: JointItems, out: Floats) -> None:
    """Add each pattern's log-likelihood in each class to ``out``."""
    values, root, whitened = items.values, items.root, items.whitened
    for k in range(len(out)):
        for a in range(len(values)):
            for i in range(len(whitened)):
                whitened[i] = 0.0
            for b in range(a, len(values)):
                weight, mean = root[k, b, a], items.mean[k, b]
                for i in range(len(whitened)):
                    whitened[i] += weight * (values[b, i] - mean)
            constant = math.log(root[k, a, a]) - 0.5 * math.log(2 * math.pi)
            for i in range(len(whitened)):
                out[k, i] += constant - 0.5 * whitened[i] * whitened[i]


@kernel
def update(stream: Stream, items: JointItems, members: Members, random: bool) -> None:
    """Draw the means, the covariances and the prior's scale in turn, or take their centres."""
    sums, d = items.sums, len(items.values)
    _sum(items, members)
    for k in range(len(sums)):
        _update_mean(stream, items, k, random)
    _scatter(items, members)
    for k in range(len(sums)):
        _update_root(stream, items, k, random)
    for a in range(d if items.scale_shape > 0 else 0):
        shape, rate = items.scale_shape + len(sums) * items.freedom / 2, items.scale_rate
        for k in range(len(sums)):
            for b in range(a + 1):
                rate += items.root[k, a, b] ** 2 / 2
        items.scale[a] = (math.exp(log_gamma(stream, shape)) if random else shape) / rate


@kernel
def _sum(items: JointItems, members: Members) -> None:
    pattern, label, people, _ = members
    sums, d = items.sums, len(items.values)
    for k in range(len(sums)):
        for a in range(d + 1):
            sums[k, a] = 0.0
    for j in range(len(pattern)):
        sums[label[j], d] += people[j]
        for a in range(d):
            sums[label[j], a] += people[j] * items.values[a, pattern[j]]


@kernel
def _scatter(items: JointItems, members: Members) -> None:
    """Put the prior's scale plus the scatter about the means above the diagonal of ``squares``."""
    pattern, label, people, _ = members
    values, squares, d = items.values, items.squares, len(items.values)
    for k in range(len(squares)):
        for a in range(d):
            for b in range(d):
                squares[k, a, b] = items.scale[a] if a == b else 0.0
    for j in range(len(pattern)):
        i, k = pattern[j], label[j]
        for a in range(d):
            gap = people[j] * (values[a, i] - items.mean[k, a])
            for b in range(a + 1):
                squares[k, b, a] += gap * (values[b, i] - items.mean[k, b])


@kernel
def weigh(stream: Stream, items: JointItems, members: Members, fresh: Bools) -> float:
    """The evidence of classes that all have members, with their means integrated out.

    A covariance is proposed from its posterior given the scatter about the class's average.
    """
    matrix, d, total = items.matrix, len(items.values), 0.0
    _sum(items, members)
    for k in range(len(fresh)):
        for a in range(d):
            items.mean[k, a] = items.sums[k, a] / items.sums[k, d]
    _scatter(items, members)
    for k in range(len(fresh)):
        n, root, pulled = items.sums[k, d], items.root[k], items.sums[k]
        items.sums[k, d], freedom = n - 1, items.freedom + n - 1
        if fresh[k]:
            _update_root(stream, items, k, True)
        for a in range(d):
            for b in range(a + 1):
                matrix[a, b] = items.squares[k, b, a] / 2
        cholesky(matrix, d)
        for a in range(d):  # The two inverse Wishart densities' constants.
            total += math.lgamma((freedom - a) / 2) - freedom * math.log(matrix[a, a])
            total -= math.lgamma((items.freedom - a) / 2)
            total += items.freedom / 2 * math.log(items.scale[a] / 2)
        for a in range(d):  # The density of the average, whose variance is the prior's + Σ / n.
            for b in range(a + 1):
                matrix[a, b] = n * dot(root[a], root[b], b + 1) + (a == b) / items.mean_sd[a] ** 2
            pulled[a] = items.mean[k, a] / items.mean_sd[a] ** 2
            total -= pulled[a] * items.mean[k, a] / 2
        cholesky(matrix, d)
        solve_lower(matrix, pulled, d)
        for a in range(d):
            total += pulled[a] ** 2 / 2 + math.log(root[a, a] / matrix[a, a] / items.mean_sd[a])
    return total


@kernel
def _update_mean(stream: Stream, items: JointItems, k: int, random: bool) -> None:
    root, matrix, mean, d = items.root[k], items.matrix, items.mean[k], len(items.values)
    for a in range(d):
        mean[a] = 0.0
        for b in range(d):
            precision = 0.0
            for c in range(min(a, b) + 1):
                precision += root[a, c] * root[b, c]
            mean[a] += precision * items.sums[k, b]
            matrix[a, b] = precision * items.sums[k, d]
        matrix[a, a] += items.mean_sd[a] ** -2
    cholesky(matrix, d)
    solve_lower(matrix, mean, d)
    for a in range(d if random else 0):
        mean[a] += normal(stream)
    solve_upper(matrix, mean, d)


@kernel
def _update_root(stream: Stream, items: JointItems, k: int, random: bool) -> None:
    """Bartlett's draw of a Wishart precision: ``root`` solves Uᵀ root = A, where U Uᵀ = squares."""
    root, matrix, d = items.root[k], items.matrix, len(items.values)
    # The upper triangular U is the ordinary Cholesky factor with both axes reversed.
    for a in range(d):
        for b in range(a + 1):
            matrix[a, b] = items.squares[k, d - 1 - a, d - 1 - b]
    cholesky(matrix, d)
    freedom = items.freedom + items.sums[k, d]
    for column in range(d):
        for a in range(column, d):
            if a > column:
                value = normal(stream) if random else 0.0
            elif random:
                value = math.sqrt(2.0) * math.exp(log_gamma(stream, (freedom - a) / 2) / 2)
            else:
                value = math.sqrt(freedom)
            for b in range(column, a):
                value -= matrix[d - 1 - b, d - 1 - a] * root[b, column]
            root[a, column] = value / matrix[d - 1 - a, d - 1 - a]
