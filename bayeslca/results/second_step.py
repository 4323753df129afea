"""An outcome's parameters, sampled given each draw of a fitted model (Bakk and Kuha 2018).

Covariates that the fit did not have may go with the class. If its prevalences stood in for them, an
adjustment would be only partial. So the second step then has a class regression of its own.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayeslca.arrays import Array, Floats
from bayeslca.catalogue import class_regression
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.engine.pace import memory
from bayeslca.engine.state import State
from bayeslca.fit import Fit
from bayeslca.numerics.random import Stream, new_stream
from bayeslca.numerics.regression import SAMPLE, TUNE
from bayeslca.parts.abilities import ByCovariates
from bayeslca.parts.settings import Settings
from bayeslca.results.design_step import design_draws

_PILOT_SWEEPS = 500


class SecondStep:
    """A mixture of the outcome alone, whose weights come from one draw of the fit.

    Each draw changes the target, so the inner chain runs long enough to forget the last one.
    """

    def __init__(self, fit: Fit, table: Prepared, rng: np.random.Generator) -> None:
        self._fit, self._table = copy.copy(fit.unadjusted), table
        self._fit.description = fit.description
        settings = Settings(table, {} if table.items[0].levels else {"variances": "class"})
        (self._family,) = settings.families()
        membership, n_own = fit.description.membership, table.rows.covariates.shape[1]
        self._fitted_terms = list(membership.terms) if isinstance(membership, ByCovariates) else []
        terms = tuple(range(n_own + len(self._fitted_terms)))
        self._classes: list[Any] = []
        if n_own and len(fit.classes) > 1:
            self._classes = [class_regression()(len(fit.classes), terms, settings.effect_sd)]
        self._draws = self._sample(rng)

    def profile(self) -> Floats:
        """Chain × draw × class × levels, or mean and sd, if all people were in that class."""
        parameters = [self._by_chain(self._draws[name]) for name in self._family.parameters]
        profile = self._family.profile(self._table.items, *parameters)[1]
        rows = self._table.rows
        if not (rows.covariates.size and self._table.items[0].levels):
            return profile  # A mean is linear, and the terms are centred.
        terms, which = np.unique(rows.covariates, axis=0, return_inverse=True)
        share = np.bincount(which.ravel(), rows.mass) / rows.mass.sum()
        averages = [np.einsum("i,ikr->kr", share, own) for own in self._means(terms)]
        return self._by_chain(np.array(averages))

    def expectation(self, answers: Rows, terms: Floats) -> Floats:
        """Rows × levels, or the mean, given the fit's items and the adjustment's ``terms``."""
        unknown = Rows.of(np.full((len(terms), 1), -1), covariates=terms)
        inner, steps = self._through_draws(self._classes, answers, unknown)
        total: Any = 0
        for t, (_, means) in enumerate(zip(steps(), self._means(terms), strict=True)):
            inner.load({name: self._draws[name][t] for name in inner.parameters})
            inner.classify()
            total += np.einsum("ki,ikr->ir", inner.weights[:, inner.pattern_of_row], means)
        return np.asarray(total / self._fit.n_draws)

    def _means(self, terms: Floats) -> Iterator[Floats]:
        n_columns = len(self._table.items[0].levels) or 1
        for own in zip(*(self._draws[name] for name in self._family.parameters), strict=True):
            yield self._family.means(self._table.items, terms, *own)[..., :n_columns]

    def _by_chain(self, draws: Array) -> Array:
        return draws.reshape(*self._fit.shape, *draws.shape[1:])

    def _sample(self, rng: np.random.Generator) -> dict[str, Array]:
        fit, parts = self._fit, [*self._classes, self._family]
        inner, steps = self._through_draws(parts, fit.table, self._table.rows)
        if design := fit.description.design:
            draws = design_draws(inner, steps, fit.table, design, rng)
        else:
            draws = list(_swept(inner, steps(), new_stream(rng)))
        return {name: np.array([own[name] for own in draws]) for name in inner.parameters}

    def _through_draws(
        self, parts: list[Any], answers: Rows, outcomes: Rows
    ) -> tuple[State, Callable[[], Iterator[State]]]:
        """The inner state; and steps that set its offset, and yield the fit's own state."""
        measurement = self._fit.description.bind(answers)
        pattern, fitted = measurement.pattern_of_row, answers.covariates[:, self._fitted_terms]
        rows = replace(outcomes, covariates=np.column_stack([outcomes.covariates, fitted, pattern]))
        inner = State(parts, len(self._fit.classes), rows)
        source = np.empty(len(inner.counts), np.int64)
        source[inner.pattern_of_row] = pattern

        # Without answers, a row's class probabilities are its prior ones.
        unasked = replace(answers.without_labels(), values=answers.values[:, :0])
        unasked = replace(unasked, states=np.full_like(answers.states, -1))
        before = State(measurement.parts[:1], measurement.n_classes, unasked)
        origin = np.empty_like(source)
        origin[inner.pattern_of_row] = before.pattern_of_row

        def steps() -> Iterator[State]:
            priors = self._fit.replay(before)
            for _ in self._fit.replay(measurement):
                weights = measurement.weights.take(source, axis=1)
                with np.errstate(divide="ignore"):
                    np.log(weights, out=inner.offset)
                if self._classes:
                    next(priors)
                    inner.offset -= np.log(np.maximum(before.weights, 1e-300)).take(origin, axis=1)
                yield measurement

        return inner, steps


def _swept(inner: State, steps: Iterator[State], stream: Stream) -> Iterator[dict[str, Array]]:
    n_sweeps = 0
    for _ in steps:
        n_sweeps = n_sweeps or _sweeps_to_forget(inner, stream)
        inner.sweep(stream, n_sweeps, SAMPLE)
        yield inner.values()


def _sweeps_to_forget(inner: State, stream: Stream) -> int:
    inner.maximise(special.softmax(inner.offset, axis=0) * inner.counts)
    inner.sweep(stream, 50, TUNE)
    pilot = []
    for _ in range(_PILOT_SWEEPS):
        inner.sweep(stream, 1, SAMPLE)
        pilot.append(inner.by_class())
    return int(np.clip(np.ceil(5 * memory(np.array(pilot))), 3, 200))
