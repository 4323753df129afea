"""Which draw's partition is nearest the mean co-clustering matrix (Dahl 2006).

Up to a constant, a draw's squared distance is Σ (1 − 2 C[i, j]) over the pairs of rows that it
puts together, where C[i, j] is the share of draws that do so.
"""

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.compile import kernel, summing_kernel


@summing_kernel
def distances_by_rows(labels: Ints, together: Floats, out: Floats) -> None:
    """For draws × rows ``labels``, given C. Each row of C is read once."""
    n_draws, n_rows = labels.shape
    for t in range(n_draws):
        out[t] = 0.0
    for i in range(n_rows):
        for t in range(n_draws):
            total = 0.0
            for j in range(i):
                total += (1 - 2 * together[i, j]) * (labels[t, j] == labels[t, i])
            out[t] += total


@kernel
def distances_by_draws(labels: Ints, table: Ints, out: Floats) -> None:
    """The same without C, from each two draws' table of labels. ``table`` is square scratch."""
    n_draws, n_rows = labels.shape
    for t in range(n_draws):
        out[t] = 0.0
    for t in range(n_draws):
        for s in range(t + 1):
            table[:] = 0
            for i in range(n_rows):
                table[np.uint64(labels[t, i]), np.uint64(labels[s, i])] += 1
            pairs = 0.0
            for a in range(len(table)):
                for b in range(len(table)):
                    pairs += table[a, b] * (table[a, b] - 1) / 2
            out[t] += pairs * (s == t) - 2 * pairs / n_draws
            out[s] -= 2 * pairs / n_draws * (s != t)
