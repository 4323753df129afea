"""The running class centres and spreads of data-based relabelling."""

import math

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.assignment import Solver, solve
from bayeslca.kernels.compile import kernel

LEAST_SPREAD = 0.05  # Of the standardised data: a class may agree on a categorical answer.


@kernel
def follow_centres(
    allocations: Ints,
    data: Floats,
    barred: Floats,
    running: Floats,
    learn: bool,
    moments: Floats,
    scores: Floats,
    solver: Solver,
    orders: Ints,
) -> None:
    """Order each draw by its k-means loss against the ``running`` estimates.

    ``running`` is (centre, spread, draws behind each) × classes × columns, and with ``learn``
    each ordered draw joins its averages. ``moments`` is 3 × labels × columns scratch space.
    """
    centre, spread = running[0], running[1]
    size, sums, squares = moments[0], moments[1], moments[2]
    n_classes, n_columns = centre.shape
    for t in range(len(allocations)):
        for label in range(n_classes):
            for c in range(n_columns):
                size[label, c] = sums[label, c] = squares[label, c] = 0.0
        for i in range(len(data)):
            row_label = np.uint64(allocations[t, i])
            size[row_label, 0] += 1
            for c in range(n_columns):
                sums[row_label, c] += data[i, c]
                squares[row_label, c] += data[i, c] * data[i, c]
        for k in range(n_classes):
            for label in range(n_classes):
                loss, n = 0.0, size[label, 0]
                for c in range(n_columns):
                    distance = squares[label, c] + centre[k, c] * (
                        n * centre[k, c] - 2 * sums[label, c]
                    )
                    loss += distance / max(spread[k, c], LEAST_SPREAD) ** 2
                scores[k, label] = barred[k, label] - loss
        solve(scores, solver)
        for label in range(n_classes):
            k, n = solver.owner[label], size[label, 0]
            orders[t, k] = label
            for c in range(n_columns if learn and n > 0 else 0):
                mean = sums[label, c] / n
                running[2, k, c] += 1
                centre[k, c] += (mean - centre[k, c]) / running[2, k, c]
                if n > 1:
                    sd = math.sqrt(max(squares[label, c] - n * mean * mean, 0.0) / (n - 1))
                    running[3, k, c] += 1
                    spread[k, c] += (sd - spread[k, c]) / running[3, k, c]
