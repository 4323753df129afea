"""Many sweeps or EM steps in one call, for categorical items under Dirichlet prevalences."""

from bayeslca.arrays import Floats
from bayeslca.engine.state import State
from bayeslca.numerics.cells import Cells, add_log_likelihood, count_responses
from bayeslca.numerics.classes import Members, class_sizes, draw_members, normalise
from bayeslca.numerics.compile import kernel
from bayeslca.numerics.dirichlet import Dirichlets, draw_dirichlets, log_shares
from bayeslca.numerics.linear import dot
from bayeslca.numerics.random import Stream
from bayeslca.parts.blocks import Fused


@kernel
def _run_sweeps(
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


def _sweeps(state: State, stream: Stream, n_sweeps: int) -> None:
    (prevalence, items), own = state.blocks, state.assignment
    arrays = (items.cells, state.offset, own.counts, own.members, state.weights, own.scratch)
    _run_sweeps(stream, n_sweeps, prevalence.vectors, items.vectors, *arrays)


def _em_steps(state: State, path: Floats) -> float:
    prevalence, items = state.blocks
    arrays = (items.cells, state.shared_out, state.offset, state.counts, state.assignment.scratch)
    return _run_steps(prevalence.vectors, items.vectors, *arrays, path)


FUSED = Fused(_sweeps, _em_steps)
