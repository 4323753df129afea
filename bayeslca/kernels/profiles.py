"""Sweeps of the restricted model whose classes are a list of profiles."""

from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.categorical import Cells, add_log_likelihood, count_responses
from bayeslca.kernels.classes import Members, class_sizes, draw_by_weight, exponentiate, pool_linked
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.dirichlet import Dirichlets, draw_dirichlets
from bayeslca.kernels.error_rates import (
    Classes,
    Rates,
    count_cover,
    fill_log_probabilities,
    update_rates,
)
from bayeslca.kernels.q_matrix import QMatrix, update_q
from bayeslca.kernels.random import Stream
from bayeslca.kernels.trade import trade


class Patterns(NamedTuple):
    """The distinct rows whose profile is to be drawn."""

    cells: Cells
    offset: Floats  # profiles × patterns: -inf where known states rule a profile out, or else 0
    counts: Floats
    links: Ints  # pairs of a pattern and the one that it must follow
    neighbours: Ints  # pairs of profiles that are hard to tell apart
    members: Members
    log_p: Floats  # scratch, profiles × answers
    weights: Floats  # scratch, profiles × patterns
    scratch: Floats  # 3 × patterns


@kernel
def run_sweeps(
    stream: Stream,
    n_sweeps: int,
    prevalence: Dirichlets,
    rates: Rates,
    classes: Classes,
    q: QMatrix,
    q_updates: int,
    patterns: Patterns,
) -> None:
    """Trade prevalence between neighbours, draw the rows' profiles, and then the parameters.

    In ``classes``, the profiles are followed by the classes of rows whose states are known.
    """
    cells, offset, counts, links, neighbours, members, log_p, weights, scratch = patterns
    n_profiles, n_classes = len(weights), len(classes.active)
    count_cover(classes, n_classes, q.links)
    for sweep in range(n_sweeps):
        for k in range(n_profiles):
            term = prevalence.log_p[0, k]
            for i in range(weights.shape[1]):
                weights[k, i] = offset[k, i] + term
        fill_log_probabilities(rates.vectors.log_p, rates.place, classes.cover, log_p)
        add_log_likelihood(cells, log_p, weights)
        pool_linked(weights, links)
        exponentiate(weights, scratch[0], scratch[1])
        for pair in range(len(neighbours)):
            a, b = neighbours[pair, 0], neighbours[pair, 1]
            trade(stream, prevalence, a, b, weights, counts, members.n_single, scratch)
        draw_by_weight(stream, weights, counts, members, scratch, False)
        for pair in range(len(links)):
            members.label[links[pair, 0]] = members.label[links[pair, 1]]
        class_sizes(members, prevalence.counts[0])
        count_responses(cells, members, classes.tally)
        draw_dirichlets(stream, prevalence, sweep > 0)
        for _ in range(q_updates):
            update_q(stream, q, rates, classes, n_classes, sweep % 2 == 0)
        update_rates(stream, rates, classes, n_classes, sweep % 8 > 0)


def run_item_sweeps(
    stream: Stream, n_sweeps: int, rates: Rates, classes: Classes, q: QMatrix
) -> None:
    """Update only Q and the rates, given the classes' tallies."""
    count_cover(classes, len(classes.active), q.links)
    for sweep in range(n_sweeps):
        update_q(stream, q, rates, classes, len(classes.active), sweep % 2 == 0)
        update_rates(stream, rates, classes, len(classes.active), False)
