"""What a fit asks of a search, however that finds its solutions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bayeslca.arrays import Ints, Point
from bayeslca.engine.regions import Guide, Region
from bayeslca.engine.state import State
from bayeslca.executors import one_blas_thread
from bayeslca.fit import Fit
from bayeslca.models.provenance import Provenance
from bayeslca.search.bridge import Mass
from bayeslca.search.modes import Mode

ROUGH_WINDOW = 10.0
"""Solutions that cannot be weighed are listed if their rough log posterior is this near the top."""


@dataclass
class Solution:
    """Its ``mass`` is None if it was not weighed."""

    mode: Mode
    guide: Guide
    mass: Mass | None = None


class Finder(ABC):
    """The search for one model as built. Its result does not depend on ``n_threads``."""

    method: str
    """What ran from each start, as a sentence would begin."""

    state: State
    n_starts: int
    n_modes: int

    def __init__(self, provenance: Provenance, rng: np.random.Generator, n_threads: int) -> None:
        self._description, self._rng, self._n_threads = provenance.description, rng, n_threads

    @abstractmethod
    def solutions(self) -> list[Solution]:
        """Those that matter, the likeliest first."""

    @abstractmethod
    def visit(self, others: Sequence[Point]) -> bool:
        """Run short chains from these points too. May the solutions have changed?"""

    @abstractmethod
    def holds(self, region: Region, point: Point) -> bool:
        """Whether the point is in the region."""

    @abstractmethod
    def points_of(self, fit: Fit, chosen: Ints) -> list[Point]:
        """At or near these of a fit's draws."""

    @contextmanager
    def _threads(self) -> Iterator[ThreadPoolExecutor]:
        pool = ThreadPoolExecutor(self._n_threads)
        try:
            with one_blas_thread():
                yield pool
        finally:
            pool.shutdown(cancel_futures=True)
