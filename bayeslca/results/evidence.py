"""Compute class probabilities from the items alone, draw by draw, for a second step.

An outcome may depend on a covariate, a group or the class at another wave. Class probabilities
that use any of those would carry that effect into the differences between the classes.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.waves import Moving
from bayeslca.core.state import State
from bayeslca.data.groups import GROUP
from bayeslca.data.rows import Rows
from bayeslca.results.effects import item_effect_draws

_LEAST_PREVALENCE = 1e-12
_RATE_SPREAD = 0.5  # A class's rate of response has this prior sd, relative to the overall rate.
_LEAST_RATE = 0.05  # of the overall rate


def measured(fit: Fit, rows: Rows) -> Rows:
    """Return the rows as the items see them: if people change class, at the chosen wave only."""
    if not isinstance(membership := fit.description.membership, Moving):
        return rows
    return rows.occasions().take(slice(membership.wave, None, rows.n_waves))


class Evidence:
    """The evidence on some rows' classes under each of a fit's draws.

    Its arrays are classes × the patterns of ``fitted``.
    """

    def __init__(self, fit: Fit, rows: Rows) -> None:
        self._fit, self.fitted = fit, fit.description.bind(rows)
        patterns = self.fitted.patterns
        self._seen = measured(fit, patterns)
        self._is_plain = rows.visited is None and not rows.predictors.size
        self._unlabelled = self._seen.counted_mass * (patterns.known < 0)

    @cached_property
    def _items(self) -> State:
        unlabelled = replace(self._seen.without_labels(), weight=None)
        return State(self._fit.description.families, self.fitted.n_classes, unlabelled)

    def likelihoods(self, chosen: Ints | None = None) -> Iterator[Floats]:
        """Yield each draw's likelihood of the answers, scaled to a sum of at most one.

        It is zero for a class that is ruled out by what is known. ``fitted`` is at the same draw.
        """
        items = self._items
        for _ in zip(*(self._fit.replay(s, chosen) for s in (self.fitted, items)), strict=True):
            likelihood = items.weights.take(items.pattern_of_row, axis=1)
            yield np.maximum(likelihood, 1e-200) * (self.fitted.weights > 0)

    def probabilities(self, chosen: Ints | None = None) -> Iterator[Floats]:
        """Yield each draw's class probabilities given the answers and the overall prevalences."""
        if self._is_plain:
            yield from (self.fitted.weights for _ in self._fit.replay(self.fitted, chosen))
            return
        for likelihood in self.likelihoods(chosen):
            sizes = np.maximum(self.fitted.weights @ self._unlabelled, _LEAST_PREVALENCE)
            yield reweighted(likelihood, sizes)


class Response:
    """The rate at which each class has an outcome, since loss to follow-up may differ by class."""

    def __init__(self, evidence: Evidence, rows: Rows, has_outcome: Bools) -> None:
        pattern, n_patterns = evidence.fitted.pattern_of_row, len(evidence.fitted.counts)
        mass = rows.counted_mass * (rows.known < 0)
        self._all = np.bincount(pattern, mass, n_patterns)
        self._responders = np.bincount(pattern, mass * has_outcome, n_patterns)

    def rates(self, probabilities: Floats) -> Floats:
        """Return the classes' relative rates, from the regression on these class probabilities."""
        n_responders, n_all = self._responders.sum(), self._all.sum()
        if not 0 < n_responders < n_all:
            return np.ones(len(probabilities))
        overall = n_responders / n_all
        ridge = np.eye(len(probabilities)) / (overall * _RATE_SPREAD**2)
        gram = (probabilities * self._all) @ probabilities.T + ridge
        deviations = np.linalg.solve(gram, probabilities @ (self._responders / overall - self._all))
        return np.clip(1 + deviations, _LEAST_RATE, 1 / overall)


def reweighted(probabilities: Floats, factors: Floats) -> Floats:
    """Return classes × patterns probabilities after each class's are multiplied by its factor."""
    products = probabilities * factors[:, None]
    return np.asarray(products / products.sum(axis=0))


def direct_terms(fit: Fit, rows: Rows) -> Floats:
    """Return rows × whatever acts on the answers besides the class: covariates, and groups.

    Errors of classification differ with these, so a second step must allow for them. A covariate
    that changes between a person's visits is averaged over them.
    """
    description, seen = fit.description, measured(fit, rows)
    acting = sorted({effect.covariate for effect in item_effect_draws(fit)[0]})
    terms = seen.occasions().covariates[:, acting].reshape(len(seen), seen.n_waves, len(acting))
    visited = np.ones(terms.shape[:2], bool) if seen.visited is None else seen.visited
    terms = (terms * visited[..., None]).sum(axis=1) / np.maximum(visited.sum(axis=1), 1)[:, None]
    families = (part for part in description.all_parts if isinstance(part, Family))
    if not (description.groups and any(family.differs_by == GROUP for family in families)):
        return np.asarray(terms)
    assert seen.group is not None
    return np.column_stack([terms, seen.group[:, None] == range(1, len(description.groups.levels))])


def independent_columns(terms: Floats, given: Floats) -> Ints:
    """Return the positions of the ``terms`` that are linearly independent.

    Each is tested against a constant, ``given`` and the earlier terms.
    """
    basis, kept = np.linalg.qr(np.column_stack([np.ones(len(terms)), given]))[0], []
    for position, column in enumerate(terms.T):
        rest = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(position)
    return np.array(kept, np.intp)
