"""The chains of a model with item selection, for a known or an unknown number of classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Ints
from bayeslca.chains.clusters import ClusterChain, variances
from bayeslca.chains.finite import FiniteChain
from bayeslca.chains.sparse_starts import SparseStarts
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.families.base import Part, Point
from bayeslca.families.selecting import SelectingState, read_indicators
from bayeslca.families.selection import Prior, to_effect, to_raw
from bayeslca.kernels.item_clusters import ItemClusters
from bayeslca.kernels.random import Stream, new_stream


class SelectingFiniteChain(FiniteChain):
    """As `FiniteChain`, between whose values and PyMC's raw ones it translates."""

    state: SelectingState

    def __init__(
        self, state: SelectingState, groups: Ints, items: Sequence[Item], rows: Rows
    ) -> None:
        super().__init__(state, groups)
        self._families: Any = state.parts[1:]
        self._starts = SparseStarts(items, rows)

    def start(self, rng: np.random.Generator, brief: bool = False) -> None:
        if brief:
            super().start(rng, brief)
        else:
            self._starts.settle(self.state, rng)

    def is_blank(self, point: Point) -> bool:
        return _all_alike(self, point)

    def read(self, point: Point, rng: np.random.Generator) -> None:
        super().read(to_effect(point, self._families), rng)

    def write(self, point: Point, rng: np.random.Generator) -> None:
        super().write(point, rng)
        to_raw(point, self._families, rng)


class SelectingClusterChain(ClusterChain):
    """As `ClusterChain`. The moves on the partition see only the included items."""

    state: Any

    def __init__(
        self, parts: Sequence[Any], prior: Prior, items: Sequence[Item], rows: Rows
    ) -> None:
        self._inclusion_prior = prior
        super().__init__(parts[0], parts[1:], rows)
        self._starts = SparseStarts(items, rows)
        self._columns = {family.kind: np.array(family.columns) for family in self._families}

    def _bind_rows(self, parts: Sequence[Part], n_classes: int) -> SelectingState:
        return SelectingState(parts, n_classes, self._patterns, self._inclusion_prior)

    def start(self, rng: np.random.Generator, brief: bool = False) -> None:
        if brief:
            super().start(rng, brief)
        else:
            sizes = [n for n in (2, 3, 5, 8) if n <= self._prior.n_slots]
            states: list[Any] = [self._with(n) for n in sizes]
            self.state = max(states, key=lambda state: self._starts.settle(state, rng))
            self._allocate(new_stream(rng))

    def is_blank(self, point: Point) -> bool:
        return _all_alike(self, point)

    def read(self, point: Point, rng: np.random.Generator) -> None:
        super().read(to_effect(point, self._families), rng)
        self._indicators = read_indicators(point)

    def _seen(self) -> ItemClusters:
        def only(values: Any, kind: str, missing: float) -> Any:
            included = self._indicators[0][self._columns.get(kind, [])]
            return np.where(included, values, missing).astype(values.dtype, copy=False)

        return self.clusters._replace(
            response=only(self.clusters.response, "categorical", -1),
            value=only(self.clusters.value, "normal", np.nan),
            events=only(self.clusters.events, "poisson", np.nan),
        )

    def _change_state(self, n_components: int) -> None:
        for variance in variances(self.state):  # The moves know nothing of the other items.
            shared = ~self._indicators[0][self._columns["normal"]]
            self.clusters.variance[shared] = variance[0, shared, None]
        super()._change_state(n_components)
        self.state.items.adopt(*self._indicators)

    def _allocate(self, stream: Stream) -> None:
        super()._allocate(stream)
        self._indicators = (self.state.items.included.copy(), self.state.items.log_odds)

    def write(self, point: Point, rng: np.random.Generator) -> None:
        super().write(point, rng)
        self.state.items.write_indicators(point)
        to_raw(point, self._families, rng)


def _all_alike(chain: SelectingFiniteChain | SelectingClusterChain, point: Point) -> bool:
    """Whether all classes have the same parameters, as they do at PyMC's default point."""
    names = [v.raw_name for family in chain._families for v in family.class_variables()]
    return all((point[name] == point[name][:1]).all() for name in names)
