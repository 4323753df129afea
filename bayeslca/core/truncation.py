"""Left truncation: people are in the data only if they have not yet had an event when they enter.

A late entrant is then more likely to be of a class that survives. So each row's mixture is divided
by its probability of entering, Σ prevalence × survival to entry, which leaves no Gibbs move for
the prevalences (Proust-Lima, Philipps and Liquet 2017).
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Tensor
from bayeslca.core.assignment import Assignment
from bayeslca.core.numerics import classes, entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts, new_weighted_counts
from bayeslca.core.numerics.compile import kernel
from bayeslca.core.numerics.elementary import exp
from bayeslca.core.parts.blocks import Differentiable
from bayeslca.data.rows import Rows


class Truncating(ABC):
    """A family whose log-likelihood is conditional on a row's having entered the data."""

    @abstractmethod
    def log_entering(self, covariates: Floats, *parameters: Tensor) -> Tensor | None:
        """Return rows × classes log probabilities of entering, or None if all enter at once."""


class TruncatingBlock(Differentiable):
    """The block of a `Truncating` family. Its log weights include ``log_entering``."""

    log_entering: Floats | None
    """Classes × patterns, which `add_log_weights` fills."""
    entrants: Floats
    """Patterns × classes expected counts given entry alone, which `differentiate` reads."""


class Truncation(Assignment):
    """The assignment of independent rows whose likelihood is conditional on their entry."""

    def __init__(
        self, patterns: Rows, n_classes: int, membership: Any, block: TruncatingBlock
    ) -> None:
        super().__init__(patterns, n_classes)
        assert block.log_entering is not None
        self._membership, self._entrants = membership, block.entrants
        self._log_entering, membership.has_moves = block.log_entering, False
        self._log_prior, self._given_entry = np.empty((2, n_classes, len(patterns)))
        self._log_total = np.empty(len(patterns))
        self._of_membership = new_weighted_counts(len(patterns), 0, n_classes)

    def classify(self, weights: Floats, log_likelihood: Floats) -> None:
        super().classify(weights, log_likelihood)
        entries.clear(self._log_prior)
        self._membership.add_log_weights(self._log_prior)
        entries.copy(self._log_prior, self._given_entry)
        entries.add(self._log_entering, self._given_entry)
        call(classes.normalise, self._given_entry, self._log_total, self.scratch[0])
        call(_subtract, self._log_total, log_likelihood)

    def prevalence(self, weights: Floats) -> Floats:
        return super().prevalence(np.exp(self._log_prior))

    def expect(self, weights: Floats, weighted_counts: WeightedCounts, log_density: Floats) -> None:
        super().expect(weights, weighted_counts, log_density)
        given = (self.counts, self._log_prior, self._given_entry, weighted_counts.people)
        call(_count_entrants, *given, self._entrants, self._of_membership.people)

    def membership_counts(self, weighted_counts: WeightedCounts) -> WeightedCounts:
        return self._of_membership


@kernel
def _subtract(values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] -= values[i]


@kernel
def _count_entrants(
    mass: Floats,
    log_prior: Floats,
    given_entry: Floats,
    expected: Floats,
    entrants: Floats,
    of_membership: Floats,
) -> None:
    """Fill the patterns × classes ``entrants``, and the counts that give the membership's gradient.

    Those are the expected counts less the entrants. The prior's own counts add nothing to that
    gradient, and keep each pattern's total at its mass.
    """
    n_classes = len(log_prior)
    for k in range(n_classes):
        for i in range(len(mass)):
            at = i * n_classes + k
            entrants[at] = mass[i] * given_entry[k, i]
            of_membership[at] = expected[at] - entrants[at] + mass[i] * exp(log_prior[k, i])
