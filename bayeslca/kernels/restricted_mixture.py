"""Sweeps of the restricted model whose clusters come from a mixture of finite mixtures."""

from typing import NamedTuple

from bayeslca.arrays import Floats
from bayeslca.kernels.buffet import update_buffet
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.error_rates import Rates, count_cover, update_rates
from bayeslca.kernels.partition_moves import run_moves
from bayeslca.kernels.q_matrix import update_q
from bayeslca.kernels.random import Stream
from bayeslca.kernels.spare_states import scan_spare_state
from bayeslca.kernels.state_clusters import update_states
from bayeslca.kernels.state_pairs import Pairs, divide, recombine


class Plan(NamedTuple):
    """How often a sweep makes each move."""

    scans: int
    boldness: float
    split_merges: int
    state_updates: int
    q_updates: int
    recombinations: int
    divisions: int
    spare_scans: int


@kernel
def run_sweeps(stream: Stream, n_sweeps: int, plan: Plan, pairs: Pairs, rates: Rates) -> None:
    """Update the items' parameters given the clusters, and then the reverse.

    Only the partition, the states, Q, the rates and α need be valid beforehand. The last three
    moves of the plan need Q's density, so they need ``q_updates``.
    """
    partition, clusters, classes = pairs.partition, pairs.clusters, pairs.classes
    count_cover(classes, pairs.n_fixed + partition.n_clusters[0], pairs.q.links)
    for sweep in range(n_sweeps):
        n_classes = pairs.n_fixed + partition.n_clusters[0]
        _tally(pairs)
        for _ in range(plan.q_updates):
            update_q(stream, pairs.q, rates, classes, n_classes, sweep % 2 == 0)
        update_rates(stream, rates, classes, n_classes, False)
        _gains(rates, pairs.answers, clusters.gain, pairs.sums)
        _gains(rates, classes.tally, pairs.total[: pairs.n_fixed], pairs.sums)
        update_buffet(
            stream, pairs.buffet, clusters.active, partition.n_clusters[0], clusters.log_prior
        )
        run_moves(stream, partition, clusters, plan.scans, plan.boldness, plan.split_merges)
        for _ in range(plan.state_updates):
            update_states(clusters, stream, partition.n_clusters[0])
        for _ in range(plan.recombinations):
            recombine(stream, pairs)
        for _ in range(plan.divisions):
            divide(stream, pairs)
        for _ in range(plan.spare_scans):
            for state in range(len(pairs.q.links)):
                scan_spare_state(stream, pairs, state)


@kernel
def _tally(pairs: Pairs) -> None:
    tally, label = pairs.classes.tally, pairs.partition.label
    for k in range(pairs.n_fixed, pairs.n_fixed + pairs.partition.n_clusters[0]):
        for r in range(tally.shape[1]):
            tally[k, r] = 0.0
    for unit in range(len(label)):
        k = pairs.n_fixed + label[unit]
        for r in range(tally.shape[1]):
            tally[k, r] += pairs.answers[unit, r]


@kernel
def _gains(rates: Rates, answers: Floats, out: Floats, scratch: Floats) -> None:
    log_p = rates.vectors.log_p
    for item in range(out.shape[1]):
        for answer in range(2):
            r = rates.place[item] + answer
            scratch[answer, item] = log_p[1, r] - log_p[0, r]
    for unit in range(len(out)):
        for item in range(out.shape[1]):
            quiet, signal = answers[unit, 2 * item], answers[unit, 2 * item + 1]
            out[unit, item] = quiet * scratch[0, item] + signal * scratch[1, item]
