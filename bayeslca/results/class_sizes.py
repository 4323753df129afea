"""Count the people in each class of a fit, for tables and plots of several fits."""

from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.results.reading import read


class Classified(NamedTuple):
    """A fit with each row's ``likeliest`` class, and by class the ``people`` who have that."""

    fit: Fit
    likeliest: Ints
    people: Ints
    prevalence: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Classified":
        """Classify the people of a fit in which each has one class."""
        likeliest = read(fit).probabilities().argmax(axis=1)
        people = np.bincount(likeliest, fit.table.counted, len(fit.classes)).astype(int)
        return cls(fit, likeliest, people, fit.flat("prevalence").mean(axis=0))
