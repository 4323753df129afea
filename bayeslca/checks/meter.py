"""The statistics of one table after another, each of which comes in pieces."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats, Ints
from bayeslca.checks.patterns import Patterns


class Meter:
    """Takes named ``statistics``, and counts the ``patterns`` too. People may have ``weights``."""

    def __init__(
        self, statistics: Mapping[str, Any], patterns: Patterns, weights: Floats | None
    ) -> None:
        self._statistics, self.patterns, self.weights = statistics, patterns, weights
        self._totals: dict[str, Any] = {}
        self._keys: list[Ints] = []
        self._measured: dict[str, list[Array]] = {name: [] for name in (*statistics, "patterns")}

    def add(self, values: Floats) -> Floats:
        """Tally a piece of the present table, and hand it on."""
        at = sum(map(len, self._keys))
        own = None if self.weights is None else self.weights[at : at + len(values)]
        for name, statistic in self._statistics.items():
            self._totals[name] = self._totals.get(name, 0) + statistic.tally(values, own)
        self._keys.append(self.patterns.keys(values))
        return values

    def close(self, rest: Iterable[Floats] = ()) -> None:
        """End the present table, with the ``rest`` of its pieces."""
        for values in rest:
            self.add(values)
        for name, total in self._totals.items():
            self._measured[name].append(self._statistics[name].finish(total))
        self._measured["patterns"].append(
            self.patterns.count(np.concatenate(self._keys), self.weights)
        )
        self._totals, self._keys = {}, []

    def results(self) -> dict[str, Array]:
        """Tables × values for each name. The meter forgets them."""
        return {name: np.array(self._measured.pop(name)) for name in list(self._measured)}
