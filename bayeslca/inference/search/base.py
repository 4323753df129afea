"""The interface that a fit needs of a search, however that finds its solutions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bayeslca.arrays import Ints, Point
from bayeslca.core.fit import Fit
from bayeslca.core.regions import Guide, Region
from bayeslca.core.state import State
from bayeslca.executors import one_blas_thread
from bayeslca.inference.search.bridge import Mass
from bayeslca.inference.search.modes import Mode
from bayeslca.models.provenance import Provenance

ROUGH_WINDOW = 10.0
"""The range of rough log posterior within which solutions of unknown mass are listed."""


@dataclass
class Solution:
    """A solution of the search. Its ``mass`` is None if that was not estimated."""

    mode: Mode
    guide: Guide
    mass: Mass | None = None


class Finder(ABC):
    """The search for one model as built. Its result does not depend on ``n_threads``."""

    method: str
    """The name of what ran from each start, capitalised to begin a sentence."""

    state: State
    n_starts: int
    n_modes: int
    n_at_highest: int | None = None
    """The number of starts that reached the highest mode, if starts end in modes."""

    def __init__(self, provenance: Provenance, rng: np.random.Generator, n_threads: int) -> None:
        self._description, self._rng, self._n_threads = provenance.description, rng, n_threads

    @abstractmethod
    def solutions(self) -> list[Solution]:
        """Return the solutions that matter, the likeliest first."""

    @abstractmethod
    def visit(self, others: Sequence[Point]) -> bool:
        """Run short chains from these points too, and return whether the solutions may differ."""

    @abstractmethod
    def holds(self, region: Region, point: Point) -> bool:
        """Return whether the point is in the region."""

    @abstractmethod
    def points_of(self, fit: Fit, chosen: Ints) -> list[Point]:
        """Return points at or near the ``chosen`` draws of a fit."""

    @contextmanager
    def _threads(self) -> Iterator[ThreadPoolExecutor]:
        pool = ThreadPoolExecutor(self._n_threads)
        try:
            with one_blas_thread():
                yield pool
        finally:
            pool.shutdown(cancel_futures=True)
