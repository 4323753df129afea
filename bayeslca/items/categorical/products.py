"""Class weights of categorical rows as products, four classes at a time.

This is `cells` without logarithms. A cell's entry in a table holds four classes side
by side, so a row costs one vector multiplication for each group of items, and no exponential.
"""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.numerics.cells import group_items
from bayeslca.numerics.compile import kernel, summing_kernel
from bayeslca.numerics.elementary import exp, log
from bayeslca.numerics.lanes import LANES, WORD, load, store, times
from bayeslca.numerics.random import Stream, fill_uniform

BLOCK = 4 * WORD  # rows whose weights are held at once
_LEAST_TOTAL = 1e-270  # Above this, whatever underflowed was negligible.
_ONE, _STEP = np.uint64(1), np.uint64(LANES)


class Sheet(NamedTuple):
    """Rows of answers. It is never written to, so chains and threads share it."""

    cell: Ints  # groups × rows, as positions in a row of `Tables.table`
    gave: Ints  # words of 64 rows × responses, and then one bit for each row that is no padding
    first_item: Ints
    first_cell: Ints
    first_response: Ints
    radix: Ints


class Tables(NamedTuple):
    """One set of parameters. The first axis of the last two runs over fours of classes."""

    log_p: Floats  # classes × responses, and then the prevalences, all end to end
    factors: Floats  # responses and the prevalence, each for four classes
    table: Floats  # cells, likewise


class Weights(NamedTuple):
    """One `BLOCK` of rows. A row's likelihood is its total times ``exp(shift)``."""

    by_class: Floats  # fours of classes × (rows × 4)
    total: Floats
    shift: Floats
    scratch: Floats


def new_sheet(codes: Ints, n_levels: Ints, chosen: Ints) -> Sheet:
    """The ``chosen`` rows of rows × items ``codes``. Where that is -1, a row of padding."""
    chosen = np.pad(chosen, (0, -len(chosen) % WORD), constant_values=-1)
    own = codes.T.take(chosen, axis=1)
    cell, *layout, _ = group_items(own.T, n_levels, 0)
    each = (own[m] == level for m, n in enumerate(n_levels) for level in range(n))
    gave = [np.packbits(bits & (chosen >= 0), bitorder="little") for bits in chain(each, [True])]
    return Sheet(cell * np.uint32(LANES), np.array(gave).view("<u8").T.copy(), *layout)


def new_tables(sheet: Sheet, n_classes: int) -> Tables:
    """Make room. Lanes beyond the last class stay zero."""
    n_fours, n_factors = -(-n_classes // LANES), sheet.gave.shape[1]
    lengths = (n_factors, sheet.first_cell[-1])
    return Tables(np.zeros(n_classes * n_factors), *(_aligned(n_fours, n * LANES) for n in lengths))


def new_weights(n_classes: int) -> Weights:
    """Make room."""
    by_class = _aligned(-(-n_classes // LANES), BLOCK * LANES)
    return Weights(by_class, np.zeros(BLOCK), np.zeros(BLOCK), np.zeros(max(n_classes, BLOCK)))


def _aligned(n_rows: int, length: int) -> Floats:
    """Zeros in which no four straddle two cache lines."""
    room = np.zeros(n_rows * length + LANES)
    return room[-room.ctypes.data % 32 // 8 :][: n_rows * length].reshape(n_rows, length)


@kernel
def fill_tables(sheet: Sheet, tables: Tables) -> None:
    """Tabulate each cell's probability. Those of the first group include the prevalence."""
    _, gave, first_item, first_cell, first_response, radix = sheet
    n_responses = gave.shape[1] - 1
    n_classes = len(tables.log_p) // (n_responses + 1)
    for k in range(n_classes):
        own, log_p = tables.factors[k // LANES, k % LANES :], tables.log_p[k * n_responses :]
        for r in range(n_responses):
            own[LANES * r] = exp(log_p[r])
        own[LANES * n_responses] = exp(tables.log_p[n_classes * n_responses + k])
    ones = (1.0, 1.0, 1.0, 1.0)
    for four in range(len(tables.table)):
        table, factors = tables.table[four], tables.factors[four]
        for g in range(len(first_cell) - 1):
            base, size = np.uint64(first_cell[g] * LANES), _ONE
            store(table, base, ones if g else load(factors, LANES * n_responses))
            for m in range(first_item[g], first_item[g + 1]):
                for level in range(radix[m] - 1, -1, -1):
                    r = first_response[m] + level
                    factor = load(factors, LANES * r) if r < first_response[m + 1] else ones
                    to = base + np.uint64(level) * size * _STEP
                    for c in range(size):
                        store(table, to + c * _STEP, times(load(table, base + c * _STEP), factor))
                size *= np.uint64(radix[m])


@kernel
def weigh(sheet: Sheet, tables: Tables, start: int, n_rows: int, weights: Weights) -> None:
    """Compute the weights of at most a `BLOCK` of rows."""
    cell, total, n_groups = sheet.cell, weights.total, len(sheet.cell)
    for i in range(n_rows):
        total[i] = weights.shift[i] = 0.0
    for four in range(len(tables.table)):
        table, out = tables.table[four], weights.by_class[four]
        first, second = cell[0, start:], cell[min(1, n_groups - 1), start:]
        if n_groups % 2:
            for i in range(n_rows):
                store(out, LANES * i, load(table, first[i]))
        else:
            for i in range(n_rows):
                store(out, LANES * i, times(load(table, first[i]), load(table, second[i])))
        for g in range(2 - n_groups % 2, n_groups, 2):
            first, second = cell[g, start:], cell[g + 1, start:]
            for i in range(n_rows):
                both = times(load(table, first[i]), load(table, second[i]))
                store(out, LANES * i, times(load(out, LANES * i), both))
        for i in range(n_rows):
            total[i] += (out[4 * i] + out[4 * i + 1]) + (out[4 * i + 2] + out[4 * i + 3])
    n_small = 0
    for i in range(n_rows):
        n_small += total[i] < _LEAST_TOTAL
    for i in range(n_rows if n_small else 0):
        if total[i] < _LEAST_TOTAL:
            _weigh_by_logs(sheet, tables.log_p, start + i, i, weights)


@kernel
def _weigh_by_logs(sheet: Sheet, log_p: Floats, row: int, i: int, weights: Weights) -> None:
    gave, logs, peak = sheet.gave[row // WORD], weights.scratch, -np.inf
    n_responses = len(gave) - 1
    n_classes = len(log_p) // len(gave)
    for k in range(n_classes):
        logs[k] = log_p[n_classes * n_responses + k]
        for r in range(n_responses):
            logs[k] += log_p[k * n_responses + r] * (gave[r] >> np.uint64(row % WORD) & _ONE)
        peak = max(peak, logs[k])
    weights.total[i], weights.shift[i] = 0.0, peak
    for k in range(n_classes):
        weights.by_class[k // LANES, LANES * i + k % LANES] = weight = math.exp(logs[k] - peak)
        weights.total[i] += weight


@kernel
def locate(by_class: Floats, left: Floats, scratch: Floats, n_classes: int, out: Ints) -> None:
    """Each row's class at the distance ``left`` along its weights laid end to end."""
    for i in range(len(out)):
        scratch[i] = 0.0
    for four in range(len(by_class)):
        own = by_class[four]
        for i in range(len(out)):
            rest, chosen = left[i], scratch[i]
            for lane in range(LANES):
                rest -= own[LANES * i + lane]
                chosen += 1.0 if rest >= 0 else 0.0
            left[i], scratch[i] = rest, chosen
    for i in range(len(out)):
        out[i] = np.int32(min(scratch[i], n_classes - 1.0))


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
                out.totals[t] += log_totals(weights, counts[at : at + n_rows], logs)
            if out.probabilities.size:
                _add_probabilities(weights, n_rows, out.probabilities, at)
            if out.allocations.size:
                n_classes = draws.shape[1] // sheet.gave.shape[1]
                _allocate(stream, weights, n_classes, out.allocations[t, at : at + n_rows])


@kernel
def log_totals(weights: Weights, counts: Floats, out: Floats) -> float:
    """Each row's log-likelihood; and their sum over so many people each."""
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
