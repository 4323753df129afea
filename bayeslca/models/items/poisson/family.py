"""Poisson items: a rate for each class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import CLASS, Array, Bools, Floats, Ints, Point, Tensor
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts
from bayeslca.core.numerics.effects import new_cases
from bayeslca.core.numerics.elementary import LOG_FLOOR
from bayeslca.core.numerics.random import Stream
from bayeslca.core.numerics.regression import MAXIMISE, new_regression
from bayeslca.core.parts.abilities import Margined
from bayeslca.core.parts.blocks import Block, Coupleable, GradientAccumulator, Margin, Selectable
from bayeslca.core.parts.distributions import TRACE, WIDE, log_gammas, scale_all
from bayeslca.core.parts.settings import Settings
from bayeslca.core.parts.statements import (
    ClassVariable,
    EffectScale,
    Form,
    GammaForm,
    Profile,
    Stated,
)
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.models.items.effects import EffectsBlock, LinearFamily
from bayeslca.models.items.poisson import kernel as poisson
from bayeslca.models.items.poisson.kernel import log_marginal_poisson
from bayeslca.models.items.selection.variables import declare_by_class


@dataclass(frozen=True)
class Poisson(LinearFamily, Margined):
    """Poisson items, whose rates have a Gamma prior for each item. Effects act on the log rate."""

    kind = "poisson"
    prior_arguments: ClassVar[dict[str, str]] = {
        "item_rate": "rate_prior",
        "poisson_coefficient": "effect_sd",
    }
    effect_level = "log rate"
    effect_scale = EffectScale("Rate ratio")
    rate_prior: tuple[tuple[float, ...], ...]  # (shape, rate)

    @classmethod
    def of(cls, table: Prepared, columns: Sequence[int], settings: Settings) -> "Poisson":
        # Exponential, and wide enough for a small class with a high rate.
        centre, spread = table.rows.moments(columns)
        default = (np.ones_like(centre), 1 / np.where(centre > 0, centre + 2 * spread, 1))
        return cls(
            tuple(columns),
            settings.terms_of(columns),
            (settings.effect_sd,) * len(columns),
            len(table.classes),
            settings.pairs("rate_prior", columns, *default),
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("item_rate", *self.effect_names)

    def declare(self, model: Any, table: Prepared) -> None:
        dims = (CLASS, self.declare_items(model, table))
        shape = (self.n_classes, len(self.columns))
        alpha, beta = np.transpose(self.rate_prior)
        rate = partial(pm.Gamma, alpha=alpha, beta=beta, shape=shape)
        declare_by_class(model, "item_rate", rate, self.columns, dims)

    def class_variables(self) -> list[ClassVariable]:
        alpha, beta = np.transpose(self.rate_prior)

        def draw(rng: np.random.Generator, n_classes: int) -> Floats:
            logs = log_gammas(rng, np.tile(alpha, (n_classes, 1))) - np.log(beta)
            return np.maximum(logs, LOG_FLOOR)

        columns = np.array(self.columns)
        return [ClassVariable("item_rate_log__", "item_rate_raw_log__", columns, draw)]

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        rate, *effects = parameters
        shift = self.shift(covariates, effects)
        common = (values * shift - pt.gammaln(values + 1)).sum(axis=1, keepdims=True)
        return common + values @ pt.log(rate).T - (answered * pt.exp(shift)) @ rate.T

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        rate, *effects = parameters
        # NumPy refuses larger rates, which a prior's far tail can reach.
        rates = rate[classes] * np.exp(self.shift(covariates, effects))
        return rng.poisson(np.minimum(rates, 1e18))

    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        return [(items[m].name, "rate") for m in self.columns], parameters[0]

    def means(self, items: Sequence[Item], covariates: Floats, *parameters: Array) -> Floats:
        ratios = np.exp(np.atleast_2d(self.shift(covariates, parameters[1:])))
        return np.asarray(parameters[0] * ratios[:, None])

    def priors(self) -> list[Stated]:
        return [*self.stated("the rates", "Gamma", self.rate_prior), *super().priors()]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), rate_prior=scale_all(self.rate_prior, strength))

    def flattened(self, rows: Rows) -> Self:
        prior = tuple((TRACE, TRACE * rate) for _, rate in self.rate_prior)
        return replace(self, rate_prior=prior, effect_sd=(WIDE,) * len(prior))

    @property
    def plain_columns(self) -> tuple[int, ...]:
        return tuple(m for m, terms in zip(self.columns, self.terms, strict=True) if not terms)

    def margins(self, columns: Sequence[int], *parameters: Tensor) -> list[Tensor]:
        return [parameters[0][:, np.flatnonzero(np.isin(self.columns, columns))]]

    def conjugate_form(self) -> Form | None:
        return None if self.n_effects else GammaForm(self.columns, self.rate_prior)

    def bind(self, rows: Rows) -> Block:
        return PoissonBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        return self.n_classes * len(self.columns) + self.n_effects


class PoissonBlock(EffectsBlock, Selectable, Coupleable):
    """The Poisson items' log rates and direct effects."""

    def __init__(self, family: Poisson, rows: Rows) -> None:
        values, answered = family.numbers(rows)
        n_classes, n_terms = family.n_classes, family.n_classes + max(map(len, family.terms))
        super().__init__(family, rows)
        self.items = poisson.PoissonItems(
            values,
            answered,
            special.gammaln(values + 1).sum(axis=0),
            np.zeros((n_classes, len(values))),
            np.array(family.rate_prior),
            np.zeros(len(rows)),
            np.zeros(len(rows)),
            np.zeros((n_classes, 2)),
        )
        self._coupled = np.zeros_like(self.items.log_rate)
        self._anchor = np.zeros((len(values), n_terms))
        self.work = values.size * (6 + 0.4 * n_classes) + 50 * self.items.log_rate.size
        if self._effect_names:
            group = distinct_rows(rows.covariates[:, np.unique(self.effects.covariate)].T)[1]
            self._cases = new_cases(group, n_classes)
            self._problem = new_regression(True, self._cases.slot.size + n_classes, n_terms, 1)
            self.work += values.size * (10 + 0.2 * n_terms**2)
        self.reset()

    @property
    def by_class(self) -> list[Floats]:
        return [self.items.log_rate]

    def reset(self) -> None:
        self._anchor[:] = self.effects.value[:] = 0
        self.items.log_rate[:] = np.log(self.items.prior[:, 0] / self.items.prior[:, 1])
        self._anchor[:, : len(self.items.log_rate)] = self.items.log_rate.T

    def add_log_weights(self, out: Floats) -> None:
        call(poisson.add_log_likelihood, self.items, self.effects, out)

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        call(
            poisson.update_rates,
            stream,
            self.items,
            self.effects,
            weighted_counts,
            task != MAXIMISE,
        )
        if self._effect_names:
            regression = (self._cases, self._problem, self._anchor)
            arrays = (self.items, self.effects, *regression)
            call(poisson.update_effects, stream, *arrays, weighted_counts, task)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        gradients = (accumulator.gradient["item_rate_log__"], self.by_effect(accumulator))
        call(
            poisson.differentiate,
            self.items,
            self.effects,
            weighted_counts,
            *gradients,
            accumulator.log_density,
        )
        entries.pour(self._coupled, gradients[0])

    def margins(self, column: int) -> list[Margin]:
        return [Margin(self.items.log_rate, self._coupled, np.flatnonzero(self._columns == column))]

    @property
    def held(self) -> list[Floats]:
        return [self.items.log_rate, self.effects.value]

    def by_item(self) -> list[tuple[Floats, Ints]]:
        effects = (self.effects.value[None], self._effect_columns)
        return [(self.items.log_rate, self._columns), effects]

    def weigh(
        self, weighted_counts: WeightedCounts, stream: Stream, fresh: Bools, out: Floats
    ) -> None:
        log_marginal_poisson(
            self.items, self.effects, weighted_counts, log_marginal := np.empty(len(self._columns))
        )
        out[self._columns] = log_marginal

    def read(self, point: Point) -> None:
        super().read(point)
        entries.copy(entries.doubles(point["item_rate_log__"]), self.items.log_rate)

    def write(self, point: Point) -> None:
        point["item_rate_log__"] = self.items.log_rate.copy()
        point.update({name: self.effects.value.copy() for name in self._effect_names})

    def load(self, *parameters: Array) -> None:
        np.log(np.maximum(parameters[0], 1e-300), out=self.items.log_rate)
        for effects in parameters[1:]:
            self.effects.value[:] = effects

    def values(self) -> list[Array]:
        return [np.exp(self.items.log_rate), *[self.effects.value.copy()] * len(self._effect_names)]
