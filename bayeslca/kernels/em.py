"""EM's inner loops: a whole step for categorical items, and squared extrapolation."""

import math

from bayeslca.arrays import Floats
from bayeslca.kernels.categorical import Cells, add_log_likelihood, count_responses
from bayeslca.kernels.classes import Members, normalise
from bayeslca.kernels.compile import kernel, summing_kernel
from bayeslca.kernels.dirichlet import Dirichlets, log_shares
from bayeslca.kernels.linear import dot


@kernel
def categorical_steps(
    prevalence: Dirichlets,
    items: Dirichlets,
    cells: Cells,
    members: Members,
    offset: Floats,
    counts: Floats,
    scratch: Floats,
    path: Floats,
) -> float:
    """Take each set of class probabilities in ``path`` to the next. Returns the log-likelihood."""
    n_classes, n_patterns = offset.shape
    for t in range(1, len(path)):
        for k in range(n_classes):
            for i in range(n_patterns):
                members.people[i * n_classes + k] = path[t - 1, k, i] * counts[i]
            prevalence.log_p[0, k] = (
                dot(path[t - 1, k], counts, n_patterns) + prevalence.prior[0, k]
            )
        log_shares(prevalence.log_p, prevalence.first)
        count_responses(cells, members, items.log_p)
        for k in range(n_classes):
            for r in range(items.prior.shape[1]):
                items.log_p[k, r] += items.prior[k, r]
            log_prevalence = prevalence.log_p[0, k]
            for i in range(n_patterns):
                path[t, k, i] = offset[k, i] + log_prevalence
        log_shares(items.log_p, items.first)
        add_log_likelihood(cells, items.log_p, path[t])
        normalise(path[t], scratch[0], scratch[1])
    return dot(scratch[0], counts, n_patterns)


@summing_kernel
def extrapolate(path: Floats, counts: Floats, longest: float, out: Floats, total: Floats) -> float:
    """Continue three successive sets of class probabilities. Returns the length of the jump."""
    n_classes, n_patterns = out.shape
    speed = curvature = 0.0
    for k in range(n_classes):
        for i in range(n_patterns):
            change = path[1, k, i] - path[0, k, i]
            bend = path[2, k, i] - path[1, k, i] - change
            speed += counts[i] * change * change
            curvature += counts[i] * bend * bend
    length = min(max(math.sqrt(speed / (curvature + 1e-300)), 1.0), longest)
    for i in range(n_patterns):
        total[i] = 0.0
    for k in range(n_classes):
        for i in range(n_patterns):
            change = path[1, k, i] - path[0, k, i]
            bend = path[2, k, i] - path[1, k, i] - change
            # A probability that was thrown to zero could never come back.
            jump = max(path[0, k, i] + length * (2 * change + length * bend), 0.05 * path[2, k, i])
            out[k, i] = jump
            total[i] += jump
    for k in range(n_classes):
        for i in range(n_patterns):
            out[k, i] /= total[i]
    return length
