"""Poisson items: a rate for each class."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import Array, Bools, Floats, Ints
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.families.base import CLASS, Block, ClassVariable, Point, Stated, Tensor, scale_all
from bayeslca.families.distributions import log_gammas
from bayeslca.families.effects import LinearFamily, bind_effects
from bayeslca.families.selection import declare_by_class
from bayeslca.families.settings import Settings
from bayeslca.kernels import poisson
from bayeslca.kernels.classes import Members
from bayeslca.kernels.elementary import LOG_FLOOR
from bayeslca.kernels.evidence import weigh_poisson
from bayeslca.kernels.logit import new_cases
from bayeslca.kernels.random import Stream
from bayeslca.kernels.regression import MAXIMISE, new_regression


@dataclass(frozen=True)
class Poisson(LinearFamily):
    """For each item, the rates have a Gamma prior. Effects act on the log rate."""

    kind = "poisson"
    effect_level = "log rate"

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
            settings.pairs("rate_prior", table, columns, *default),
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

        return [
            ClassVariable("item_rate_log__", "item_rate_raw_log__", np.array(self.columns), draw)
        ]

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        rate, *effects = parameters
        shift = self.shift(covariates, effects)
        own = (values * shift - pt.gammaln(values + 1)).sum(axis=1, keepdims=True)
        return own + values @ pt.log(rate).T - (answered * pt.exp(shift)) @ rate.T

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        rate, *effects = parameters
        # NumPy refuses larger rates, which a prior's far tail can reach.
        return rng.poisson(
            np.minimum(rate[classes] * np.exp(self.shift(covariates, effects)), 1e18)
        )

    def profile(
        self, items: Sequence[Item], *parameters: Array
    ) -> tuple[list[tuple[Hashable, Hashable]], Floats]:
        return [(items[m].name, "rate") for m in self.columns], parameters[0]

    def priors(self) -> list[Stated]:
        return [*self.stated("the rates", "Gamma", self.rate_prior), *super().priors()]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), rate_prior=scale_all(self.rate_prior, strength))

    def bind(self, rows: Rows) -> Block:
        return PoissonBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        return self.n_classes * len(self.columns) + self.n_effects


class PoissonBlock(Block):
    """The log rates and effects."""

    def __init__(self, family: Poisson, rows: Rows) -> None:
        values, answered = family.numbers(rows)
        n_classes, n_terms = family.n_classes, family.n_classes + max(map(len, family.terms))
        self._effect_names = family.effect_names
        self._columns, self._effect_columns = np.array(family.columns), family.effect_columns
        self.effects = bind_effects(family.terms, np.array(family.effect_sd), rows)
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
        poisson.add_log_likelihood(self.items, self.effects, out)

    def update(self, members: Members, stream: Stream, task: int) -> None:
        poisson.update_rates(stream, self.items, self.effects, members, task != MAXIMISE)
        if self._effect_names:
            regression = (self._cases, self._problem, self._anchor)
            poisson.update_effects(stream, self.items, self.effects, *regression, members, task)

    def by_item(self) -> list[tuple[Floats, Ints]]:
        effects = (self.effects.value[None], self._effect_columns)
        return [(self.items.log_rate, self._columns), effects]

    def weigh(self, members: Members, stream: Stream, fresh: Bools, out: Floats) -> None:
        weigh_poisson(self.items, self.effects, members, own := np.empty(len(self._columns)))
        out[self._columns] = own

    def read(self, point: Point) -> None:
        self.items.log_rate[:] = point["item_rate_log__"]
        for name in self._effect_names:
            self.effects.value[:] = point[name]

    def write(self, point: Point) -> None:
        point["item_rate_log__"] = self.items.log_rate.copy()
        for name in self._effect_names:
            point[name] = self.effects.value.copy()

    def load(self, *parameters: Array) -> None:
        np.log(np.maximum(parameters[0], 1e-300), out=self.items.log_rate)
        for effects in parameters[1:]:
            self.effects.value[:] = effects
