"""The tuned Gibbs kernel for categorical items with Dirichlet priors: many sweeps in one call."""

from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.categorical import Cells, add_log_likelihood, count_responses
from bayeslca.kernels.classes import Members, class_sizes, draw_members
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.dirichlet import draw_dirichlets
from bayeslca.kernels.random import Stream


class Dirichlets(NamedTuple):
    """Probability vectors with their priors and counts; see `bayeslca.kernels.dirichlet`."""

    prior: Floats
    counts: Floats
    first: Ints
    log_p: Floats


@kernel
def run_sweeps(
    stream: Stream,
    n_sweeps: int,
    prevalence: Dirichlets,
    items: Dirichlets,
    cells: Cells,
    offset: Floats,
    counts: Floats,
    members: Members,
    weights: Floats,
    scratch: Floats,
) -> None:
    """Draw the classes given the parameters, then the reverse, ``n_sweeps`` times.

    ``offset`` (classes × patterns) is -inf where a known class rules a class out, or else 0.
    """
    log_prevalence = prevalence.log_p
    for _ in range(n_sweeps):
        for k in range(len(weights)):
            term = log_prevalence[0, k]
            for i in range(weights.shape[1]):
                weights[k, i] = offset[k, i] + term
        add_log_likelihood(cells, items.log_p, weights)
        draw_members(stream, weights, counts, members, scratch)
        class_sizes(members, prevalence.counts[0])
        count_responses(cells, members, items.counts)
        draw_dirichlets(
            stream, prevalence.prior, prevalence.counts, prevalence.first, log_prevalence
        )
        draw_dirichlets(stream, items.prior, items.counts, items.first, items.log_p)
