"""Interfaces for parts of models in which people are seen at several waves.

A person is one of the `Rows`, and an *occasion* is one person at one wave. Outside their blocks,
families see only occasions, ordered by person.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from bayeslca.arrays import Array, Floats, Ints, Tensor
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows

ALL_WAVES = -1
"""The ``wave`` that makes a person's class probabilities their mean over the waves."""
ANY_WAVE = -2
"""The ``wave`` that gives each pattern one wave's class probabilities, taking waves in turn."""


class Moving(ABC):
    """A membership in which people change class. Its `probabilities` are for the first wave.

    Its term is an `Assignment` with ``occasions``. ``predictors`` are people × waves × columns.
    """

    wave: int

    @abstractmethod
    def at_wave(self, wave: int) -> Self:
        """Return a copy for which a state's class probabilities are those at this wave."""

    @abstractmethod
    def by_step(self, fit: Any) -> Floats:
        """Return the transition probabilities: draws × steps (or 1 for all) × from × to."""

    @abstractmethod
    def summed(
        self, first: Tensor, items: Tensor, predictors: Tensor, *parameters: Tensor
    ) -> Tensor:
        """Return each person's log-likelihood, summed over all paths through the classes.

        ``first`` holds the log class probabilities at the first wave, and ``items`` the people ×
        waves × classes log-likelihood of the answers.
        """

    @abstractmethod
    def paths(
        self, rng: np.random.Generator, first: Ints, predictors: Floats, *parameters: Array
    ) -> Ints:
        """Draw people × waves classes, starting from the classes ``first``."""


class Curved(ABC):
    """A family in which each class has a curve in the covariate term ``time``."""

    time: int

    @property
    @abstractmethod
    def has_covariates(self) -> bool:
        """Whether covariates besides time act on the curves, which are shown at their means."""

    @abstractmethod
    def expected(self, times: Floats, *parameters: Array) -> Floats:
        """Return the mean of the `scores`: ... × classes × items × standardised ``times``."""

    @abstractmethod
    def forecast(
        self, rng: np.random.Generator, classes: Ints, occasions: Rows, *parameters: Array
    ) -> Floats:
        """Draw the answers that these occasions lack, given each person's others.

        ``classes`` is draws × people, the parameters are draws × ..., and everyone has equally
        many occasions. The result is 2 × draws × people × items × a person's occasions: the drawn
        `scores`, and expected ones, which have the same mean and less noise.
        """

    @abstractmethod
    def start(self, fit: Any) -> float:
        """Return the time from which the growth coefficients that are shown count."""

    @abstractmethod
    def spans(self, fit: Any) -> Floats:
        """Return 2 × items × classes: the first and last standardised times that have data."""

    @abstractmethod
    def scores(self, item: Item) -> tuple[Sequence[float], str]:
        """Return the score of each of an item's levels, if it has any, and the mean's name."""
