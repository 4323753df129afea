"""The Gibbs state of a model with item selection (White, Wyse and Murphy 2016)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from bayeslca.arrays import Array, Floats
from bayeslca.data.rows import Rows
from bayeslca.families.base import Block, Part, Point
from bayeslca.families.selection import INCLUDED, RATE, Prior
from bayeslca.families.state import State
from bayeslca.kernels.classes import Members, class_sizes
from bayeslca.kernels.random import Stream, fill_uniform, log_gamma
from bayeslca.kernels.regression import MAXIMISE

_RATE = f"{RATE}_logodds__"
_SWEEPS_APART = 3
_RATE_UPDATES = 3


class SelectingState(State):
    """A `State` whose families' blocks are joined in one `SelectedItems`."""

    def __init__(self, parts: Sequence[Part], n_classes: int, rows: Rows, prior: Prior) -> None:
        super().__init__(parts, n_classes, rows)
        families: Any = parts[1:]
        pooled = State([family.resized(1) for family in families], 1, rows.without_labels())
        self.items = SelectedItems(self.blocks[1:], pooled, rows.values.shape[1], prior)
        self.blocks, self._tuned = [self.blocks[0], self.items], False

    @property
    def item_blocks(self) -> list[Any]:
        return self.items.own

    def height(self) -> float:
        """A rough log posterior of the classes at the last update of the indicators."""
        sizes = self.items.class_sizes
        return self.items.log_evidence() + float(special.xlogy(sizes, sizes / sizes.sum()).sum())


class SelectedItems(Block):
    """Two sets of blocks: each class's ``own``, and ``pooled`` ones with a single class.

    Both update every item. Afterwards, an item keeps the values of the set that it belongs to,
    and the other set copies them. So the ``own`` blocks always hold the parameters in effect.
    """

    def __init__(self, own: list[Any], pooled: State, n_items: int, prior: Prior) -> None:
        self.own, self._pooled, self._everyone = own, pooled.blocks, pooled.everyone()
        self._prior = prior
        self.included, self._evidence = np.ones(n_items, bool), np.zeros((2, n_items))
        self.class_sizes = np.zeros(len(self.by_class[0]))
        self.work = 1.3 * sum(b.work + 15_000 for b in (*self.own, *self._pooled)) + 40 * n_items
        self.reset()

    @property
    def by_class(self) -> list[Floats]:
        return [view for block in self.own for view in block.by_class]

    def reset(self) -> None:
        self.included[:], self.log_odds, self._since = True, 0.0, 0
        for block in (*self.own, *self._pooled):
            block.reset()

    def add_log_weights(self, out: Floats) -> None:
        for block in self.own:
            block.add_log_weights(out)

    def update(self, members: Members, stream: Stream, task: int) -> None:
        # Selecting integrates parameters out, and only a plain update draws them afresh.
        if task != MAXIMISE:
            self._select(members, stream)
        self._since = 0
        for own, pooled in zip(self.own, self._pooled, strict=True):
            own.update(members, stream, task)
            pooled.update(self._everyone, stream, task)
        self._exchange()

    def overrelax(self, members: Members, stream: Stream, task: int) -> None:
        self._since += 1
        if self._since == _SWEEPS_APART:
            return self.update(members, stream, task)
        for own, pooled in zip(self.own, self._pooled, strict=True):
            own.overrelax(members, stream, task)
            pooled.overrelax(self._everyone, stream, task)
        self._exchange()

    def _select(self, members: Members, stream: Stream) -> None:
        """Weigh each item's present set against a fresh proposal of the other, and choose."""
        shared, apart = self._evidence
        for own, pooled in zip(self.own, self._pooled, strict=True):
            own.weigh(members, stream, ~self.included, apart)
            pooled.weigh(self._everyone, stream, self.included, shared)
        class_sizes(members, self.class_sizes)
        noise = np.empty(len(apart))
        for _ in range(_RATE_UPDATES):
            fill_uniform(stream, noise)
            self.included[:] = np.log(noise / (1 - noise)) < apart - shared + self.log_odds
            n = int(self.included.sum())
            log_odds = log_gamma(stream, self._prior[0] + n)
            self.log_odds = log_odds - log_gamma(stream, self._prior[1] + len(noise) - n)

    def _exchange(self) -> None:
        for own, pooled in zip(self.own, self._pooled, strict=True):
            for (apart, columns), (shared, _) in zip(own.by_item(), pooled.by_item(), strict=True):
                included = self.included[columns]
                np.copyto(apart, shared, where=~included)
                np.copyto(shared, apart[:1], where=included)

    def adopt(self, included: Array, log_odds: float) -> None:
        """Take these indicators, and the parameters that the ``own`` blocks now hold."""
        self.included[:] = True
        self._exchange()
        self.included[:], self.log_odds = included, log_odds

    def log_evidence(self) -> float:
        """The items' marginal likelihood when last weighed, at the present rate of inclusion."""
        shared, apart = self._evidence
        either = np.logaddexp(shared, apart + self.log_odds) - np.logaddexp(0, self.log_odds)
        return float(either.sum())

    def read(self, point: Point) -> None:
        for block in self.own:
            block.read(point)
        self.adopt(*read_indicators(point))

    def write(self, point: Point) -> None:
        for block in self.own:
            block.write(point)
        self.write_indicators(point)

    def write_indicators(self, point: Point) -> None:
        """Put the indicators and their rate into a PyMC point."""
        point[INCLUDED] = self.included.astype(np.int8)
        point[_RATE] = np.array(np.clip(self.log_odds, -30.0, 30.0))

    def load(self, *parameters: Array) -> None:
        raise TypeError("Draws hold the parameters in effect, so a plain State replays them.")


def read_indicators(point: Point) -> tuple[Array, float]:
    """The indicators, and the log odds of their rate."""
    return point[INCLUDED] > 0, float(point[_RATE])
