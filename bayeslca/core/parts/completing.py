"""The interface of a family whose missing answers depend on the given ones within a class."""

from abc import ABC, abstractmethod

import numpy as np

from bayeslca.arrays import Array, Ints
from bayeslca.data.rows import Rows


class Completing(ABC):
    """A family for which `Family.simulate` would ignore what a person's answers say of them."""

    @abstractmethod
    def completed(
        self, rng: np.random.Generator, classes: Ints, people: Rows, *parameters: Array
    ) -> Array:
        """Draw people × waves × the family's columns, given each person's class and answers.

        Only the entries for the missing answers matter.
        """
