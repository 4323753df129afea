"""Sets as single items, whose levels are their cells and the partial answers that occur.

A partial answer's probability is the sum over the cells that agree with it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.numerics.compile import kernel
from bayeslca.numerics.elementary import exp, log
from bayeslca.numerics.random import Stream, binomial

EXPECT, DRAW, IGNORE = range(3)  # what becomes of the people who gave partial answers


class Partial(NamedTuple):
    """Each extended level's cells."""

    first: Ints  # of each level among ``cell``, and then their number
    cell: Ints
    log_p: Floats  # classes × levels
    counts: Floats  # likewise
    chance: Floats  # scratch, cells


def recode(
    codes: Ints, n_levels: Ints, sets: Sequence[Ints], n_classes: int
) -> tuple[Ints, Ints, Partial]:
    """Rows × sets levels, with -1 if no item has an answer; each set's number; and their cells."""
    levels, sizes, cells, offset = [], [], list[Ints](), 0
    for members in sets:
        own, shape = codes[:, members], n_levels[members]
        digits = np.array(np.unravel_index(np.arange(shape.prod()), shape, "F")).T
        level, n_gaps = own @ np.cumprod([1, *shape[:-1]]), (own < 0).sum(axis=1)
        is_partial = (n_gaps > 0) & (n_gaps < len(members))
        partial, which = np.unique(own[is_partial], axis=0, return_inverse=True)
        level[n_gaps > 0] = -1
        level[is_partial] = len(digits) + which.ravel()
        cells += list(offset + np.arange(len(digits))[:, None])
        cells += [offset + np.flatnonzero(((digits == p) | (p < 0)).all(axis=1)) for p in partial]
        levels.append(level)
        sizes.append(len(digits) + len(partial))
        offset += len(digits)
    tables = (np.zeros((n_classes, len(cells))) for _ in range(2))
    first = np.cumsum([0, *map(len, cells)])
    found = Partial(first, np.concatenate(cells), next(tables), next(tables), np.zeros(offset))
    return np.array(levels, np.int32).T, np.array(sizes), found


@kernel
def extend(partial: Partial, log_p: Floats) -> None:
    """Give each level its log probability, from the classes × cells ones."""
    first, cell, out, _, chance = partial
    for k in range(len(out)):
        for c in range(len(chance)):
            chance[c] = exp(log_p[k, c])
        for r in range(out.shape[1]):
            out[k, r] = 1e-305
            for j in range(first[r], first[r + 1]):
                out[k, r] += chance[cell[j]]
        for r in range(out.shape[1]):
            out[k, r] = log(out[k, r])


@kernel
def fold(stream: Stream, partial: Partial, log_p: Floats, how: int, out: Floats) -> None:
    """From the levels' counts to the classes × cells ones."""
    first, cell, _, counts, chance = partial
    for k in range(len(out)):
        for c in range(len(chance)):
            out[k, c] = 0.0
        for r in range(counts.shape[1]):
            people, total = counts[k, r], 0.0
            if first[r + 1] - first[r] == 1:
                out[k, cell[first[r]]] += people
                continue
            if people == 0 or how == IGNORE:
                continue
            for j in range(first[r + 1] - 1, first[r] - 1, -1):
                own = math.exp(max(log_p[k, cell[j]], -690.0))
                total += own
                chance[cell[j]] = own / total  # given that no earlier cell was taken
            for j in range(first[r], first[r + 1]):
                share = chance[cell[j]]
                taken = binomial(stream, people, share) if how == DRAW else people * share
                out[k, cell[j]] += taken
                people -= taken
