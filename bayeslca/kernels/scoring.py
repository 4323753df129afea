"""What follows from each of many draws, on `kernels.products`."""

from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.compile import kernel, summing_kernel
from bayeslca.kernels.elementary import log
from bayeslca.kernels.lanes import LANES
from bayeslca.kernels.products import BLOCK, Sheet, Tables, Weights, fill_tables, locate, weigh
from bayeslca.kernels.random import Stream, fill_uniform


class Scores(NamedTuple):
    """What is wanted. An array with no entries is not."""

    totals: Floats  # each draw's log-likelihood
    pointwise: Floats  # draws × rows
    probabilities: Floats  # fours of classes × (rows × 4), summed over the draws
    allocations: Ints  # draws × rows


@kernel
def score_draws(
    stream: Stream,
    draws: Floats,
    sheet: Sheet,
    counts: Floats,
    tables: Tables,
    weights: Weights,
    out: Scores,
) -> None:
    """Score the rows, of ``counts`` people each, under draws of `Tables.log_p`."""
    for t in range(len(draws)):
        for r in range(draws.shape[1]):
            tables.log_p[r] = draws[t, r]
        fill_tables(sheet, tables)
        for at in range(0, len(counts), BLOCK):
            n_rows = min(BLOCK, len(counts) - at)
            weigh(sheet, tables, at, n_rows, weights)
            if out.totals.size:
                logs = out.pointwise[t, at:] if out.pointwise.size else weights.scratch
                out.totals[t] += _log_totals(weights, counts[at : at + n_rows], logs)
            if out.probabilities.size:
                _add_probabilities(weights, n_rows, out.probabilities, at)
            if out.allocations.size:
                n_classes = draws.shape[1] // sheet.gave.shape[1]
                _allocate(stream, weights, n_classes, out.allocations[t, at : at + n_rows])


@kernel
def _log_totals(weights: Weights, counts: Floats, out: Floats) -> float:
    total, shift = weights.total, weights.shift
    for i in range(len(counts)):
        out[i] = log(total[i]) + shift[i]
    return _dot(counts, out)


@summing_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _add_probabilities(weights: Weights, n_rows: int, sums: Floats, at: int) -> None:
    scale = weights.scratch
    for i in range(n_rows):
        scale[i] = 1 / weights.total[i]
    for four in range(len(sums)):
        own, out = weights.by_class[four], sums[four, LANES * at :]
        for i in range(n_rows):
            for lane in range(LANES):
                out[LANES * i + lane] += own[LANES * i + lane] * scale[i]


@kernel
def _allocate(stream: Stream, weights: Weights, n_classes: int, out: Ints) -> None:
    left, chosen = weights.scratch[: len(out)], weights.shift
    fill_uniform(stream, left)
    for i in range(len(out)):
        left[i] *= weights.total[i]
    locate(weights.by_class, left, chosen, n_classes, out)
