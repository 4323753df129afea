"""How alike the classes of different waves are, and the order that makes them most alike.

A class's profile at a wave is the mean of its members' standardised answers, and for numbers their
spread too. That serves for every family, and a nearly empty class cannot wander as its parameters
do. Two waves differ by their classes' squared distances, weighted by size so that a spare class
never displaces a large one. A shift that all classes share is not counted.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.core.numerics.assignment import best_orders
from bayeslca.core.state import State
from bayeslca.data.rows import Rows

_AVERAGE_PEOPLE = 2.0  # added to each class
_FARTHEST = 5.0  # standard deviations
_ANCHORING = 3.0  # The shared items count this many times as much as the free ones, or more.
_MOST_ROUNDS = 10
_LEAST_SHARE = 0.02  # of a class whose likeness matters
_LEAST_COSINE = 0.5
TIE = 1e-9


class Profiles(NamedTuple):
    """One draw's classes at some waves."""

    values: Floats  # waves × classes × features
    trust: Floats  # likewise: from 0 where nobody answered, to 1
    shares: Floats  # waves × classes
    may_shift: Floats  # for each feature, 1 or 0

    def at(self, waves: Sequence[int] | Ints, orders: Ints | None = None) -> "Profiles":
        """Return these waves' profiles, with their classes in the waves × classes ``orders``."""
        cells = waves if orders is None else (np.array(waves)[:, None], orders)
        return Profiles(self.values[cells], self.trust[cells], self.shares[cells], self.may_shift)

    @property
    def is_known(self) -> Bools:
        """The waves × features mask of what anybody has answered."""
        return np.asarray(self.trust.any(axis=1))

    def averaged(self, weights: Floats) -> "Profiles":
        """Return an average over the waves for each row of 0s and 1s in ``weights``."""
        trust = np.einsum("vw,wkf->vkf", weights, self.trust)
        values = np.einsum("vw,wkf->vkf", weights, self.trust * self.values) / (trust + TIE)
        shares = weights @ self.shares / weights.sum(axis=1, keepdims=True)
        return Profiles(values, trust, shares, self.may_shift)

    def against(self, others: "Profiles") -> tuple[Ints, Floats]:
        """Return the order that brings each wave nearest to one of the ``others``, and its gain.

        The shift and the order depend on each other, so they take turns from three first shifts.
        """
        n_waves, n = self.shares.shape
        both = self.is_known & others.is_known
        gaps = (self.values[:, None] - others.values[:, :, None]) * both[:, None, None]
        weights, squares = (self.shares[:, None] + others.shares[..., None]) / 2, (gaps**2).sum(3)
        wave, k = np.arange(n_waves), np.arange(n)

        def distances(orders: Ints) -> tuple[Floats, Floats]:
            cells = (wave[:, None], k, orders)
            shifts = np.einsum("swk,swkf->swf", weights[cells], gaps[cells]) * self.may_shift
            return (weights * squares)[cells].sum(axis=2) - (shifts**2).sum(axis=2), shifts

        tried = [np.tile(k, (1, n_waves, 1))]
        now, shift = distances(tried[0])
        shifts = np.array([shift[0], 0 * shift[0], gaps.mean(axis=(1, 2)) * self.may_shift])
        found = [now]
        for _ in range(2):
            left = squares - 2 * np.einsum("wabf,swf->swab", gaps, shifts)
            tried.append(best_orders(-(weights * left).reshape(-1, n, n)).reshape(-1, n_waves, n))
            distance, shifts = distances(tried[-1])
            found.append(distance + TIE)
        best = (each := np.concatenate(found)).argmin(axis=0)
        return np.concatenate(tried)[best, wave], now[0] - each[best, wave]

    @property
    def of_others(self) -> "Profiles":
        """For each wave, the average of the others."""
        return self.averaged(1 - np.eye(len(self.shares)))

    @property
    def mismatch(self) -> float:
        """The most that another order would bring a wave nearer to the others."""
        return float(self.against(self.of_others)[1].max())

    def orders(self) -> Ints:
        """Return the waves × classes orders that match the waves to each other, and keep the first.

        Each wave is matched to those before it, and then to all the others until none changes.
        """
        n_waves, n = self.shares.shape
        orders, waves = np.tile(np.arange(n), (n_waves, 1)), np.arange(n_waves)
        for w in range(1, n_waves):
            earlier = self.at(waves, orders).averaged(1.0 * (waves < w)[None])
            orders[w] = self.at([w]).against(earlier)[0][0]
        for _ in range(_MOST_ROUNDS * n_waves):
            better, gains = (matched := self.at(waves, orders)).against(matched.of_others)
            if gains[w := int(gains.argmax())] <= 0:
                break
            orders[w] = orders[w, better[w]]
        return orders[:, np.argsort(orders[0])]

    def agreement(self) -> Floats:
        """Return waves × classes × classes: how far two classes differ there as at other waves.

        It is the cosine between the two contrasts, or 1 if either class is too small to matter.
        """
        others = self.of_others
        both = (self.is_known & others.is_known)[:, None, None]
        here, there = ((p.values[:, None] - p.values[:, :, None]) * both for p in (self, others))
        lengths = np.sqrt((here**2).sum(axis=3) * (there**2).sum(axis=3))
        is_large = np.minimum(self.shares, others.shares) > _LEAST_SHARE
        matters = is_large[:, None] & is_large[..., None] & ~np.eye(is_large.shape[1], dtype=bool)
        matters &= np.reshape(self.is_known.any(axis=1), (-1, 1, 1))
        return np.where(matters, (here * there).sum(axis=3) / (lengths + TIE), 1.0)


def unlike(agreements: Floats) -> Iterator[tuple[int, int, int]]:
    """Yield each wave and two classes that cannot be matched, from draws of `agreement`."""
    for w, a, b in np.argwhere(np.median(agreements, axis=0) < _LEAST_COSINE).tolist():
        if a < b and (w or agreements.shape[1] > 2):  # Of two waves, each would name the other.
            yield w, a, b


class Answers:
    """People's standardised answers at each wave.

    ``n_levels`` is 0 for an item that is a number or ordered. The ``free`` items differ by wave.
    """

    def __init__(self, people: Rows, n_levels: Sequence[int], free: Sequence[int]) -> None:
        occasions, n_items = people.occasions(), len(n_levels)
        answered, mass = occasions.answered, occasions.mass
        columns, items = [], []
        for m, n in enumerate(n_levels):
            values = np.where(answered[:, m], occasions.values[:, m], 0)[:, None]
            values = 1.0 * (values == np.arange(n) if n else values)
            weights = mass * answered[:, m] / max(mass @ answered[:, m], TIE)
            mean = weights @ values
            # Levels are a chi-square distance apart, which standardises a binary item too.
            scale = np.sqrt(mean if n else weights @ (values - mean) ** 2)
            scores = np.clip((values - mean) / np.where(scale > 0, scale, 1), -_FARTHEST, _FARTHEST)
            columns.append(scores * answered[:, [m]])
            items += [m] * max(n, 1)
        self._numbers = np.flatnonzero(np.take(n_levels, items) == 0)
        scores = np.hstack(columns)
        table = np.hstack([answered, scores, scores[:, self._numbers] ** 2])
        self._table = table.reshape(len(people), people.n_waves, -1).swapaxes(0, 1).copy()
        self._n_items, self._items = n_items, np.append(items, np.take(items, self._numbers))
        self._is_free = np.isin(self._items, free)
        anchoring = _ANCHORING * max(len(free) / max(n_items - len(free), 1), 1)
        self._scale = np.where(self._is_free, 1.0, np.sqrt(anchoring))

    def profiles(self, state: State) -> Profiles:
        """Return the classes' profiles at the values of a state that is bound to these people."""
        counts = np.zeros((len(self._table), *state.weights.shape))
        state.fill_log_weights()
        state.blocks[0].add_by_wave(counts)
        sums = (counts := counts * state.counts) @ self._table
        n, sums = sums[..., self._items], sums[..., self._n_items :]
        overall = sums.sum(axis=1, keepdims=True) / (n.sum(axis=1, keepdims=True) + TIE)
        values = (sums + _AVERAGE_PEOPLE * overall) / (n + _AVERAGE_PEOPLE)
        squares = values[..., len(self._items) - len(self._numbers) :]
        squares[...] = np.sqrt(np.maximum(squares - values[..., self._numbers] ** 2, 0))
        shares = counts.sum(axis=2) / state.counts.sum()
        return Profiles(
            values * self._scale, n / (n + _AVERAGE_PEOPLE), shares, 1.0 * self._is_free
        )
