"""Many EM steps in one call, for categorical items under Dirichlet prevalences."""

from bayeslca.arrays import Floats
from bayeslca.engine.state import State
from bayeslca.numerics.cells import Cells, add_log_likelihood, count_responses
from bayeslca.numerics.classes import Members, normalise
from bayeslca.numerics.compile import kernel
from bayeslca.numerics.dirichlet import Dirichlets, log_shares
from bayeslca.numerics.linear import dot


@kernel
def _run_steps(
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
            size = dot(path[t - 1, k], counts, n_patterns)
            prevalence.log_p[0, k] = size + prevalence.prior[0, k]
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


def em_steps(state: State, path: Floats) -> float:
    """As `engine.em.Steps`."""
    prevalence, items = state.blocks
    arrays = (items.cells, state.shared_out, state.offset, state.counts, state.assignment.scratch)
    return _run_steps(prevalence.vectors, items.vectors, *arrays, path)
