"""Interfaces for items that depend on a trait which stays the same from wave to wave.

The trait takes a few values, its *nodes*. The items' usual log-likelihood is that of one occasion,
with the trait summed out. Beside it they give the *ratio* of the likelihood at each node to that
sum, with which a `Moving` membership sums the trait out of all of a person's waves at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Array, Floats, Ints, Tensor
from bayeslca.core.numerics.simd import WIDE
from bayeslca.data.items import Item

SPAN = 9.0
"""The width of the range that the nodes cover, in standard deviations."""


def quadrature(n_nodes: int) -> tuple[Floats, Floats]:
    """Return equally spaced nodes of a standard Normal trait, and their weights.

    When many answers pin the trait down, these converge much faster than Gauss-Hermite nodes.
    """
    nodes = SPAN / n_nodes * (np.arange(n_nodes) - (n_nodes - 1) / 2)
    density = np.exp(-(nodes**2) / 2)
    return nodes, density / density.sum()


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that begin on a cache line, so that no SIMD load has to read two lines."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDE)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(shape)


class ByNode(NamedTuple):
    """The occasions × classes × nodes arrays in which the items and the membership meet."""

    ratio: Floats  # which the items fill along with their log weights; the passes overwrite it
    counts: Floats  # the expected counts, which the membership fills

    @classmethod
    def of(cls, n_occasions: int, n_classes: int, n_nodes: int) -> "ByNode":
        """Allocate the arrays."""
        return cls(*(aligned_zeros(n_occasions, n_classes, n_nodes) for _ in range(2)))


class StableBlock:
    """The block of a `Stable` family."""

    by_node: ByNode


class Stable(ABC):
    """A family whose items depend on a stable trait, with ``n_nodes`` values."""

    n_nodes: int

    @abstractmethod
    def log_ratio(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        """Return the occasions × classes × nodes log ratios, as `Family.log_likelihood` would."""

    @abstractmethod
    def simulate_at(
        self,
        nodes: Ints,
        rng: np.random.Generator,
        classes: Ints,
        covariates: Floats,
        *parameters: Array,
    ) -> Array:
        """Draw the columns as `Family.simulate` does, for people whose traits are at ``nodes``."""

    @abstractmethod
    def means_by_node(
        self, items: Sequence[Item], covariates: Floats, *parameters: Array
    ) -> Floats:
        """Return `Family.means` given the trait: rows (or 1 for all) × classes × nodes × pairs."""
