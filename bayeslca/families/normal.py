"""Normal items: a mean for each class, and a variance for each item or each class."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import Array, Bools, Floats, Ints
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.families.base import CLASS, Block, ClassVariable, Point, Stated, Tensor, scale_all
from bayeslca.families.distributions import log_gammas
from bayeslca.families.effects import LinearFamily, bind_effects
from bayeslca.families.selection import declare_by_class
from bayeslca.families.settings import Settings
from bayeslca.kernels import normal
from bayeslca.kernels.classes import Members
from bayeslca.kernels.evidence import weigh_normal
from bayeslca.kernels.random import Stream
from bayeslca.kernels.regression import MAXIMISE

MEAN_SD = 2.5  # Default priors, in units of the item's own standard deviation.
VARIANCE_SHAPE, VARIANCE_SCALE = 1.0, 0.02


@dataclass(frozen=True)
class Normal(LinearFamily):
    """For each item, the means have a Normal prior and the variances an inverse Gamma one.

    The variance prior vanishes near zero, so tied values cannot collapse a class onto a point.
    """

    kind = "normal"
    effect_level = "mean"

    shared_variance: bool
    mean_prior: tuple[tuple[float, ...], ...]  # (mean, sd)
    variance_prior: tuple[tuple[float, ...], ...]  # (shape, scale)

    @classmethod
    def of(cls, table: Prepared, columns: Sequence[int], settings: Settings) -> "Normal":
        centre, spread = table.rows.moments(columns)
        shape = np.full_like(spread, VARIANCE_SHAPE)
        return cls(
            tuple(columns),
            settings.terms_of(columns),
            tuple((settings.effect_sd * spread).tolist()),
            len(table.classes),
            settings.prior("variances") != "class",
            settings.pairs("mean_prior", table, columns, centre, MEAN_SD * spread),
            settings.pairs("variance_prior", table, columns, shape, VARIANCE_SCALE * spread**2),
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("item_mean", "item_variance", *self.effect_names)

    def declare(self, model: Any, table: Prepared) -> None:
        dims = (CLASS, self.declare_items(model, table))
        shape = (self.n_classes, len(self.columns))
        mu, sigma = np.transpose(self.mean_prior)
        mean = partial(pm.Normal, mu=mu, sigma=sigma, shape=shape)
        declare_by_class(model, "item_mean", mean, self.columns, dims)
        alpha, beta = np.transpose(self.variance_prior)
        if self.shared_variance:
            pm.InverseGamma("item_variance", alpha, beta, shape=shape[1:], dims=dims[1:])
        else:
            variance = partial(pm.InverseGamma, alpha=alpha, beta=beta, shape=shape)
            declare_by_class(model, "item_variance", variance, self.columns, dims)

    def class_variables(self) -> list[ClassVariable]:
        columns, (mu, sigma) = np.array(self.columns), np.transpose(self.mean_prior)
        alpha, beta = np.transpose(self.variance_prior)

        def means(rng: np.random.Generator, n_classes: int) -> Floats:
            return rng.normal(mu, sigma, (n_classes, len(mu)))

        def log_variances(rng: np.random.Generator, n_classes: int) -> Floats:
            return np.log(beta) - np.maximum(log_gammas(rng, np.tile(alpha, (n_classes, 1))), -200)

        mean = ClassVariable("item_mean", "item_mean_raw", columns, means)
        names = ("item_variance_log__", "item_variance_raw_log__")
        return [mean] + [ClassVariable(*names, columns, log_variances)] * (not self.shared_variance)

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        mean, variance, *effects = parameters
        gap = (values - self.shift(covariates, effects))[:, None, :] - mean
        terms = gap**2 / variance + pt.log(2 * np.pi * variance)
        return -0.5 * (answered[:, None, :] * terms).sum(axis=2)

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        mean, variance, *effects = parameters
        sd = np.sqrt(np.broadcast_to(variance, mean.shape))
        return rng.normal(mean[classes] + self.shift(covariates, effects), sd[classes])

    def profile(
        self, items: Sequence[Item], *parameters: Array
    ) -> tuple[list[tuple[Hashable, Hashable]], Floats]:
        mean, variance = parameters[:2]
        variance = variance[:, :, None] if self.shared_variance else variance
        return mean_and_sd(items, self.columns, mean, variance)

    def priors(self) -> list[Stated]:
        means = self.stated("the means", "Normal", self.mean_prior)
        which = "one for all classes" if self.shared_variance else "one for each class"
        variances = self.stated(f"the variances ({which})", "inverse Gamma", self.variance_prior)
        return [*means, *variances, *super().priors()]

    def scaled(self, strength: float) -> Self:
        return replace(
            super().scaled(strength),
            mean_prior=scale_all(self.mean_prior, (1, strength**-0.5)),
            variance_prior=scale_all(self.variance_prior, strength),
        )

    def bind(self, rows: Rows) -> Block:
        return NormalBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        n_variances = 1 if self.shared_variance else self.n_classes
        return (self.n_classes + n_variances) * len(self.columns) + self.n_effects


def mean_and_sd(
    items: Sequence[Item], columns: Sequence[int], mean: Floats, variance: Floats
) -> tuple[list[tuple[Hashable, Hashable]], Floats]:
    """The profile of Normal items."""
    draws = np.stack(np.broadcast_arrays(mean, np.sqrt(variance)), axis=-1)
    pairs: list[Any] = [(items[m].name, level) for m in columns for level in ("mean", "sd")]
    return pairs, draws.reshape(*mean.shape[:3], -1)


class NormalBlock(Block):
    """The means, variances and effects. Centring keeps the precision of values far from zero."""

    def __init__(self, family: Normal, rows: Rows) -> None:
        values, answered = family.numbers(rows)
        self._centre, mean_sd = np.transpose(family.mean_prior)
        self._effect_names = family.effect_names
        self._columns, self._effect_columns = np.array(family.columns), family.effect_columns
        self.effects = bind_effects(family.terms, np.array(family.effect_sd), rows)
        most = max(map(len, family.terms))
        self.items = normal.NormalItems(
            (values - self._centre[:, None]) * answered,
            answered,
            np.zeros((family.n_classes, len(values))),
            np.zeros((family.n_classes, len(values))),
            np.column_stack([mean_sd, family.variance_prior]),
            family.shared_variance,
            np.zeros(len(rows)),
            np.zeros((family.n_classes, most + 2)),
            np.zeros((most, most)),
            np.zeros(most),
        )
        self.work = values.size * (6 + 0.4 * family.n_classes + most * (3 + most))
        self.work += 80 * self.items.mean.size
        self.reset()

    @property
    def by_class(self) -> list[Floats]:
        return [self.items.mean, self.items.variance]

    def reset(self) -> None:
        self.items.mean[:] = self.effects.value[:] = 0
        self.items.variance[:] = self.items.prior[:, 2] / self.items.prior[:, 1]

    def add_log_weights(self, out: Floats) -> None:
        normal.add_log_likelihood(self.items, self.effects, out)

    def update(self, members: Members, stream: Stream, task: int) -> None:
        normal.update(stream, self.items, self.effects, members, task != MAXIMISE)

    def by_item(self) -> list[tuple[Floats, Ints]]:
        effects = (self.effects.value[None], self._effect_columns)
        return [(self.items.mean, self._columns), (self.items.variance, self._columns), effects]

    def weigh(self, members: Members, stream: Stream, fresh: Bools, out: Floats) -> None:
        own, sums = np.empty(len(self._columns)), np.empty((len(self.items.mean), 3))
        weigh_normal(stream, self.items, self.effects, members, fresh[self._columns], sums, own)
        out[self._columns] = own

    def read(self, point: Point) -> None:
        effects = [point[name] for name in self._effect_names]
        self.load(point["item_mean"], np.exp(point["item_variance_log__"]), *effects)

    def write(self, point: Point) -> None:
        variance = self.items.variance[0] if self.items.shared_variance else self.items.variance
        point["item_mean"] = self.items.mean + self._centre
        point["item_variance_log__"] = np.log(variance)
        for name in self._effect_names:
            point[name] = self.effects.value.copy()

    def values(self) -> list[Array]:
        return [self.items.mean + self._centre, self.items.variance.copy()]

    def load(self, *parameters: Array) -> None:
        np.subtract(parameters[0], self._centre, out=self.items.mean)
        self.items.variance[:] = parameters[1]
        for effects in parameters[2:]:
            self.effects.value[:] = effects
