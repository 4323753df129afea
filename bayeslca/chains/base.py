"""What the Gibbs step asks of a chain."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.families.base import Point


class Chain(ABC):
    """One set of values for a model's variables, and the sweeps that move them."""

    work: float
    """Roughly the nanoseconds that a sweep takes. It is a count, so any machine agrees."""

    _arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> Self:
        chain = super().__new__(cls)
        chain._arguments = arguments
        return chain

    def __reduce__(self) -> tuple[Any, ...]:
        # Made anew in another process, since pickling would turn views of one array into copies.
        return type(self), self._arguments

    @property
    def most_work(self) -> float:
        """The most work for one draw, however slowly the chain mixes."""
        return max(6e6, 10 * self.work)

    @abstractmethod
    def start(self, rng: np.random.Generator, brief: bool = False) -> None:
        """Find a good place to start, or if ``brief`` any place, by the same kernels."""

    @abstractmethod
    def read(self, point: Point, rng: np.random.Generator) -> None:
        """Take the values from a PyMC point."""

    @abstractmethod
    def advance(self, rng: np.random.Generator, n_sweeps: int, task: int) -> None:
        """Run sweeps. ``task`` is ``SAMPLE``, or ``TUNE`` to allow adaptation."""

    @abstractmethod
    def write(self, point: Point, rng: np.random.Generator) -> None:
        """Replace a PyMC point's values, drawing any that the sweeps integrate out."""

    @abstractmethod
    def watched(self) -> Floats:
        """Exchangeable classes × the quantities whose autocorrelation sets the pace."""

    def reset(self) -> None:  # noqa: B027
        """Forget all adaptation."""

    def is_blank(self, point: Point) -> bool:
        """Whether this is PyMC's default point, and sweeps from there could miss the main mode."""
        return False
