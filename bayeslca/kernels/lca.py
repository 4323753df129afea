"""The tuned Gibbs kernel for categorical items with Dirichlet priors: many sweeps in one call."""

from bayeslca.arrays import Floats
from bayeslca.kernels.categorical import Cells, add_log_likelihood, count_responses
from bayeslca.kernels.classes import Members, class_sizes, draw_members
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.dirichlet import Dirichlets, draw_dirichlets
from bayeslca.kernels.random import Stream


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

    The first sweep is plain, so that nothing depends on earlier classes. The rest are
    over-relaxed in both halves, which carries the chain along ridges instead of diffusing.

    ``offset`` (classes × patterns) is -inf where a known class rules a class out, or else 0.
    """
    log_prevalence = prevalence.log_p
    for sweep in range(n_sweeps):
        for k in range(len(weights)):
            term = log_prevalence[0, k]
            for i in range(weights.shape[1]):
                weights[k, i] = offset[k, i] + term
        add_log_likelihood(cells, items.log_p, weights)
        draw_members(stream, weights, counts, members, scratch, sweep > 0)
        class_sizes(members, prevalence.counts[0])
        count_responses(cells, members, items.counts)
        draw_dirichlets(stream, prevalence, sweep > 0)
        draw_dirichlets(stream, items, sweep > 0)
