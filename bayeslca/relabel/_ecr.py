"""Equivalence classes representatives (Papastamoulis and Iliopoulos 2010)."""

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.assignment import best_orders
from bayeslca.kernels.scores import count_agreements, tally_classes
from bayeslca.relabel._apply import inverse


def match_pivot(allocations: Ints, pivot: Ints, barred: Floats) -> Ints:
    """For each draw, the order under which the most rows agree with the ``pivot``."""
    scores = np.tile(barred, (len(allocations), 1, 1))
    count_agreements(allocations, pivot.astype(np.int64), scores)
    return best_orders(scores)


def mean_allocations(allocations: Ints, orders: Ints) -> Floats:
    """Rows × classes: the share of draws that put each row in each class, after relabelling."""
    tally = np.zeros((allocations.shape[1], orders.shape[1]))
    tally_classes(allocations, inverse(orders), tally)
    return tally / len(allocations)


def refit_pivot(
    allocations: Ints, pivot: Ints, barred: Floats, most_passes: int = 100
) -> tuple[Ints, Floats]:
    """Alternate between matching the pivot and setting it to each row's commonest class."""
    for _ in range(most_passes):
        orders = match_pivot(allocations, pivot, barred)
        shares = mean_allocations(allocations, orders)
        rows = np.arange(len(pivot))
        better = shares.max(axis=1) > shares[rows, pivot]
        if not better.any():
            break
        pivot = np.where(better, shares.argmax(axis=1), pivot)
    return orders, shares
