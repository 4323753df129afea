"""Alternate k-means: loss of independence, between-class variation, and moves of single rows.

Both parts of the criterion are sums over the classes, so a move changes two terms. A class's
scatter matrix changes by rank one, and only a few of its rows change neighbours.
"""

from typing import Any, NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.compile import kernel, summing_kernel

# NumPy scalars, since Numba would compile a kernel again for each plain constant passed to it.
_ANY_CLASS: Any = np.int64(-1)
_TRY: Any = np.bool_(False)
_KEEP: Any = np.bool_(True)


class Scatter(NamedTuple):
    """The clustering items' columns, and their moments in each class."""

    values: Floats  # rows × columns
    next_item: Ints  # for each column, where the next item's columns begin
    mean: Floats  # classes × columns
    products: Floats  # classes × columns × columns; only pairs from different items are kept up
    gap: Floats  # scratch, columns


class Neighbours(NamedTuple):
    """The noisy items' columns, summed over each row's nearest rows in the clustering items."""

    values: Floats  # rows × columns
    distance: Floats  # rows × rows
    nearest: Ints  # (rows + 1) × (neighbours + 1): within the row's class, and a line of scratch
    anywhere: Ints  # rows × neighbours
    sums: Floats  # (classes + 1) × columns: within each class, and last over the whole table
    trial: Floats  # scratch, classes × columns


@kernel
def shift_distances(distance: Floats, columns: Floats, sign: float) -> None:
    """Add or remove columns. Each term is rounded to a whole number, so removal is exact."""
    for i in range(len(distance)):
        row = distance[i]
        for c in range(len(columns)):
            column, own = columns[c], columns[c, i]
            for j in range(len(row)):
                row[j] += sign * np.rint((column[j] - own) ** 2)


@kernel
def _find_nearest(distance: Floats, i: int, labels: Ints, k: int, out: Ints) -> None:
    """The other rows of class ``k`` (any, if -1) nearest to row ``i``; the earlier wins a tie."""
    row, n, worst = distance[i], 0, 0.0
    # The rows that ``out`` held before bound the search, and spare it most of its insertions.
    for j in out:
        eligible = j >= 0 and j != i and (labels[j] == k or k < 0)
        worst = max(worst, row[j] + 1 if eligible else np.inf)
    for j in range(len(row)):
        if (row[j] < worst) & ((labels[j] == k) | (k < 0)) & (j != i):
            place = min(n, len(out) - 1)
            while place > 0 and row[out[place - 1]] > row[j]:
                out[place] = out[place - 1]
                place -= 1
            out[place] = j
            n += 1
            if n >= len(out):
                worst = row[out[len(out) - 1]]
    for place in range(n, len(out)):
        out[place] = -1


@kernel
def _add(total: Floats, values: Floats, sign: float) -> None:
    for c in range(len(total)):
        total[c] += sign * values[c]


@kernel
def measure_variation(near: Neighbours, labels: Ints, sizes: Floats, out: Floats) -> None:
    """Find the neighbours, add to ``sums``, and give each class's term of the variation."""
    values, distance, nearest, anywhere, sums, _ = near
    for i in range(len(labels)):
        _find_nearest(distance, i, labels, labels[i], nearest[i])
        _find_nearest(distance, i, labels, _ANY_CLASS, anywhere[i])
        for place in range(anywhere.shape[1]):
            _add(sums[labels[i]], values[nearest[i, place]], 1.0)
            _add(sums[len(sizes)], values[anywhere[i, place]], 1.0)
    for k in range(len(sizes)):
        out[k] = _variation(near, sums[k], sizes[k])


@summing_kernel
def _variation(near: Neighbours, own: Floats, size: float) -> float:
    """One class's term of the between-class variation, given its ``own`` sums."""
    overall, n_rows, total = near.sums[len(near.sums) - 1], len(near.values), 0.0
    for c in range(len(own)):
        total += abs(own[c] / size - overall[c] / n_rows)
    # The mean absolute entry of d dᵀ is the square of the mean absolute entry of d.
    return size / n_rows * (total / len(own) / (near.nearest.shape[1] - 1)) ** 2


@kernel
def _try_neighbours(near: Neighbours, labels: Ints, i: int, k: int, sign: float) -> None:
    """Set ``trial[k]`` to class ``k``'s sums once row ``i`` has joined (1) or left (-1) it."""
    values, distance, nearest, _, sums, _ = near
    trial, n, own = near.trial[k], nearest.shape[1] - 1, nearest[i if sign < 0 else len(labels)]
    for c in range(len(trial)):
        trial[c] = sums[k, c]
    if sign > 0:
        _find_nearest(distance, i, labels, k, own)
    for place in range(n):
        _add(trial, values[own[place]], sign)
    for j in range(len(labels)):
        if labels[j] == k and j != i and _reaches(distance, i, j, nearest[j, n - 1]):
            _add(trial, values[i], sign)
            _add(trial, values[nearest[j, n - 1 if sign > 0 else n]], -sign)


@kernel
def _reaches(distance: Floats, i: int, j: int, last: int) -> bool:
    """Whether row ``i`` is, or would be, in a list of ``j``'s neighbours that ends in ``last``."""
    if last < 0:
        return True
    own, limit = distance[i, j], distance[j, last]
    return bool(own < limit or (own == limit and i <= last))


@summing_kernel
def _dependence(scatter: Scatter, i: int, k: int, size: float, sign: float, keep: bool) -> float:
    """Σ |products| in class ``k`` once row ``i`` has joined (1) or left (-1) it, or as it is."""
    values, next_item, mean, products, gap = scatter
    for a in range(len(gap)):
        gap[a] = values[i, a] - mean[k, a]
    factor, total = sign * size / (size + sign), 0.0
    for a in range(len(gap)):
        row, later, scaled = products[k, a, next_item[a] :], gap[next_item[a] :], factor * gap[a]
        for b in range(len(row)):
            total += abs(row[b] + scaled * later[b])
        if keep:
            _add(row, later, scaled)
    if keep:
        _add(mean[k], gap, sign / (size + sign))
    return total


@kernel
def move_rows(
    scatter: Scatter,
    near: Neighbours,
    labels: Ints,
    sizes: Floats,
    terms: Floats,
    per_product: float,
    penalty: float,
    min_size: int,
    tolerance: float,
    heights: Floats,
) -> None:
    """Move each row in turn to the class where the criterion is lowest.

    ``terms`` is 2 × classes: each class's part of the criterion, and scratch. ``heights`` gets the
    criterion after each row that moves.
    """
    noisy, n = near.values.shape[1] > 0, near.nearest.shape[1] - 1
    for i in range(len(labels)):
        source = target = labels[i]
        if sizes[source] <= min_size:
            continue
        for k in range(len(sizes)):
            sign = -1.0 if k == source else 1.0
            terms[1, k] = per_product * _dependence(scatter, i, k, sizes[k], sign, _TRY)
            if noisy:
                _try_neighbours(near, labels, i, k, sign)
                terms[1, k] += penalty * _variation(near, near.trial[k], sizes[k] + sign)
        best = 0.0
        for k in range(len(sizes)):
            change = terms[1, source] - terms[0, source] + terms[1, k] - terms[0, k]
            if k != source and change < best - tolerance:
                best, target = change, k
        if target == source:
            continue
        labels[i], heights[i] = target, 0.0
        for k in range(len(sizes)):
            if k in (source, target):
                sign = -1.0 if k == source else 1.0
                _dependence(scatter, i, k, sizes[k], sign, _KEEP)
                sizes[k] += sign
                terms[0, k] = terms[1, k]
                for c in range(near.values.shape[1]):
                    near.sums[k, c] = near.trial[k, c]
            heights[i] += terms[0, k]
        for j in range(len(labels) if noisy else 0):
            touched = labels[j] == source or labels[j] == target
            if j == i or (touched and _reaches(near.distance, i, j, near.nearest[j, n])):
                _find_nearest(near.distance, j, labels, labels[j], near.nearest[j])
