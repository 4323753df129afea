"""Where each set's joint levels are, when all sets' are laid end to end.

``item_set`` gives each item the position of its set's first item, its *leader*. Sets come in their
leaders' order, and within a set the first item's answer changes fastest. A *cell* is one joint
level, and a *response* one item's level.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Ints


class Layout:
    """Matrices of 0 and 1 over so many cells, from an ``item_set`` that is an array or a tensor."""

    def __init__(self, item_set: Any, n_levels: Sequence[int], capacity: int) -> None:
        n, item_set = np.array(n_levels), item_set.astype("int64")
        same = abs(item_set[:, None] - item_set) < 0.5
        self.leads, self.n_members = abs(item_set - np.arange(len(n))) < 0.5, same.sum(axis=1)
        self.size = (same * (n - 1) + 1).prod(axis=1)
        stride = (same * (np.tri(len(n), k=-1, dtype=int) * (n - 1)) + 1).prod(axis=1)
        room = self.size * self.leads
        offset = (same * ((room.cumsum() - room) * self.leads)).sum(axis=1)
        place = -offset[:, None] + np.arange(capacity)
        inside = (place >= 0) & (place < self.size[:, None])
        self.item = np.repeat(np.arange(len(n)), n)
        self.level = np.concatenate([np.arange(own) for own in n])
        digit = (place // stride[:, None] % n[:, None])[self.item]
        self.holds = (inside[self.item] & (abs(digit - self.level[:, None]) < 0.5)).astype(
            "float64"
        )
        """Responses × cells."""
        self.of_set = (inside & self.leads[:, None]).astype("float64")
        """Leaders × cells. The other items' rows are 0."""

    def concentration(self, prior: Floats) -> Any:
        """The cells' Dirichlet prior from ... × responses; 1 for a cell that is not in use.

        A set's total weight is the mean of its items', so that it does not grow with the set.
        """
        totals = prior @ (self.item[:, None] == self.item)
        shares = np.e ** (self.holds.T @ np.log(prior / totals).T).T
        n_members = self.holds.sum(axis=0)
        unused = n_members < 0.5
        return shares * ((self.holds.T @ totals.T).T + unused) / (n_members + unused)

    def log_likelihood(self, values: Any, answered: Any, weights: Any, log: Any) -> Any:
        """Rows × classes, from classes × cells ``weights`` that are in proportion in each set."""
        barred = answered[:, self.item] & (abs(values[:, self.item] - self.level) > 0.5)
        matches = (barred.astype("float64") @ self.holds < 0.5).astype("float64")
        by_set = weights[:, None, :] * self.of_set  # classes × leaders × cells
        idle = 1.0 - self.leads
        chances = (by_set @ matches.T + idle[:, None]) / (by_set.sum(axis=2) + idle)[:, :, None]
        return log(chances + 1e-300).sum(axis=1).T


def members_of(item_set: Sequence[int] | Ints) -> list[Ints]:
    """The items of each set."""
    return [np.flatnonzero(np.equal(item_set, leader)) for leader in np.unique(item_set)]


def each_set(
    item_sets: Ints, weights: Floats, n_levels: Sequence[int]
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Every set that some of the draws have: those draws, its items, and its probabilities.

    They are draws × classes × one axis for each item, from draws × classes × cells ``weights``.
    """
    places: dict[tuple[int, ...], list[tuple[Ints, int]]] = {}
    distinct, which = np.unique(item_sets, axis=0, return_inverse=True)
    for kind, item_set in enumerate(distinct):
        offset, draws = 0, np.flatnonzero(which.ravel() == kind)
        for members in members_of(item_set):
            places.setdefault(tuple(members), []).append((draws, offset))
            offset += np.take(n_levels, members).prod()
    for items, found in places.items():
        shape = np.take(n_levels, items)
        tables = np.concatenate(
            [weights[t, :, at : at + shape.prod()] for t, at in found], dtype=float
        )
        tables /= np.maximum(tables.sum(axis=2, keepdims=True), 1e-300)
        tables = tables.reshape(*tables.shape[:2], *shape[::-1])
        tables = tables.transpose(0, 1, *range(tables.ndim - 1, 1, -1))
        yield np.concatenate([draws for draws, _ in found]), np.array(items), tables


def margin(tables: Floats, *kept: int) -> Floats:
    """Of a set's probabilities, over these of its items."""
    return np.asarray(tables.sum(axis=tuple(set(range(2, tables.ndim)) - {2 + m for m in kept})))
