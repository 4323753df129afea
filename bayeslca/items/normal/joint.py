"""Items that are jointly Normal, with a mean and a full covariance matrix for each class."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import CLASS, Array, Bools, Floats, Ints, Point, Tensor
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.errors import InputError, plural
from bayeslca.fit import Fit
from bayeslca.items.normal import joint_kernel as multivariate
from bayeslca.items.normal.family import Normal, mean_and_sd, tie_cautions
from bayeslca.numerics.classes import Members
from bayeslca.numerics.random import Stream
from bayeslca.numerics.regression import MAXIMISE
from bayeslca.parts.base import Family, Resizable
from bayeslca.parts.blocks import Block, Weighable
from bayeslca.parts.distributions import log_gammas, scale_all
from bayeslca.parts.settings import Settings
from bayeslca.parts.statements import ClassVariable, Profile, Stated


@dataclass(frozen=True)
class MultivariateNormal(Family, Resizable):
    """Normal means and inverse Wishart covariances with a diagonal scale matrix.

    PyMC has no inverse Wishart, so the model holds the precision's Bartlett factor: a lower
    triangular matrix with Gamma squares on its diagonal and standard Normals below.
    """

    kind = "multivariate_normal"
    parameters = ("item_mean", "item_covariance")

    n_classes: int
    mean_prior: tuple[tuple[float, ...], ...]  # (mean, sd) for each item
    freedom: float
    scale: tuple[float, ...]
    scale_prior: tuple[float, ...]  # Gamma (shape, rate) of an unknown scale; empty if it is fixed

    @classmethod
    def of(
        cls, table: Prepared, columns: Sequence[int], settings: Settings, scale_prior: Any = ()
    ) -> "MultivariateNormal":
        """Each variance has the prior that it would have as a `Normal` item."""
        alone = Normal.of(table, columns, settings)
        shape, scale = np.transpose(alone.variance_prior)
        if np.ptp(shape) > 0:
            raise InputError("With full covariances, variance_prior needs one shape for all items.")
        freedom = float(2 * shape[0] + len(columns) - 1)
        scales = tuple((2 * scale).tolist())
        family = cls(alone.columns, alone.n_classes, alone.mean_prior, freedom, scales, scale_prior)
        family.bind(table.rows.take(np.flatnonzero(~table.rows.answered.all(axis=1))))
        return family

    def declare(self, model: Any, table: Prepared) -> None:
        n_classes, d = self.n_classes, len(self.columns)
        for dim in ("normal_item", "other_item"):
            model.add_coord(dim, [str(table.items[m].name) for m in self.columns])
        model.add_coord("item_pair", range(d * (d - 1) // 2))
        by_item = {"shape": (n_classes, d), "dims": (CLASS, "normal_item")}
        pm.Normal("item_mean", *np.transpose(self.mean_prior), **by_item)
        scale = np.array(self.scale)
        if self.scale_prior:
            scale = pm.Gamma("covariance_scale", *self.scale_prior, shape=d, dims="normal_item")
        squares = pm.Gamma("bartlett_diagonal", (self.freedom - np.arange(d)) / 2, 0.5, **by_item)
        shape = (n_classes, d * (d - 1) // 2)
        below = pm.Normal("bartlett_lower", shape=shape, dims=(CLASS, "item_pair"))
        slots = np.zeros((d, d), np.int64)
        slots[np.tril_indices(d, -1)] = np.arange(d * (d - 1) // 2)
        factor = below[:, slots] * np.tri(d, k=-1) + pt.sqrt(squares)[:, None] * np.eye(d)
        half = pt.linalg.inv(factor) * pt.sqrt(scale)
        covariance = (half[:, :, :, None] * half[:, :, None, :]).sum(axis=1)
        pm.Deterministic("item_covariance", covariance, dims=(CLASS, "normal_item", "other_item"))

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        mean, covariance = parameters
        return pm.logp(pm.MvNormal.dist(mean, covariance), values[:, None, :])

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        mean, covariance = parameters
        noise = rng.normal(size=(len(classes), len(self.columns)))
        roots = np.linalg.cholesky(covariance)[classes]
        return mean[classes] + np.einsum("iab,ib->ia", roots, noise)

    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        mean, covariance = parameters
        variance = np.diagonal(covariance, axis1=3, axis2=4)
        pairs, draws = mean_and_sd(items, self.columns, mean, variance)
        a, b = np.tril_indices(len(self.columns), -1)
        names = [items[m].name for m in self.columns]
        pairs += [(names[i], f"correlation with {names[j]}") for i, j in zip(a, b, strict=True)]
        correlation = covariance[..., a, b] / np.sqrt(variance[..., a] * variance[..., b])
        return pairs, np.concatenate([draws, correlation], axis=3)

    def cautions(self, fit: Fit) -> Iterable[str]:
        mean, covariance = fit.parameters(self)
        return tie_cautions(fit, self.columns, mean, np.diagonal(covariance, axis1=3, axis2=4))

    def priors(self) -> list[Stated]:
        what = "the diagonal of the inverse Wishart scale"
        scales = self.stated(what, "fixed", [(scale,) for scale in self.scale])
        return [
            *self.stated("the means", "Normal", self.mean_prior),
            Stated("the covariance matrices", "inverse Wishart", (self.freedom,)),
            *([Stated(what, "Gamma", self.scale_prior)] if self.scale_prior else scales),
        ]

    def scaled(self, strength: float) -> Self:
        others = len(self.columns) - 1  # Each variance has the shape (freedom − others) / 2.
        return replace(
            self,
            mean_prior=scale_all(self.mean_prior, (1, strength**-0.5)),
            freedom=others + strength * (self.freedom - others),
            scale=scale_all(self.scale, strength),
            scale_prior=scale_all(self.scale_prior, (strength, 1)),
        )

    def resized(self, n_classes: int) -> Self:
        return replace(self, n_classes=n_classes)

    def class_variables(self) -> list[ClassVariable]:
        d, columns, (mu, sigma) = (
            len(self.columns),
            np.array(self.columns),
            np.transpose(self.mean_prior),
        )
        shapes, below = (self.freedom - np.arange(d)) / 2, columns[np.tril_indices(d, -1)[0]]
        each = {
            "item_mean": (columns, lambda rng, n: rng.normal(mu, sigma, (n, d))),
            "bartlett_lower": (below, lambda rng, n: rng.normal(size=(n, len(below)))),
            "bartlett_diagonal_log__": (
                columns,
                lambda rng, n: (
                    np.log(2) + np.maximum(log_gammas(rng, np.tile(shapes, (n, 1))), -30)
                ),
            ),
        }
        return [ClassVariable(name, name, *own) for name, own in each.items()]

    def bind(self, rows: Rows) -> Block:
        if n_incomplete := int(rows.counts[~rows.answered.all(axis=1)].sum()):
            raise InputError(
                f"Full covariances need complete rows, but there are missing values in "
                f"{plural(n_incomplete, 'row')}. Drop them, or use family='normal'."
            )
        return MultivariateBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        d = len(self.columns)
        return self.n_classes * d * (d + 3) // 2


class MultivariateBlock(Weighable):
    """The means, the Cholesky factors of the precisions, and the prior's scale."""

    def __init__(self, family: MultivariateNormal, rows: Rows) -> None:
        n_classes, d = family.n_classes, len(family.columns)
        self._centre, mean_sd = np.transpose(family.mean_prior)
        self._column = family.columns[0]
        self._scale, self._below = family.scale, np.tril_indices(d, -1)
        shape, rate = family.scale_prior or (0, 0)
        self.items = multivariate.JointItems(
            np.ascontiguousarray((rows.values[:, list(family.columns)] - self._centre).T),
            np.zeros((n_classes, d)),
            np.zeros((n_classes, d, d)),
            np.zeros(d),
            mean_sd.copy(),
            family.freedom,
            float(shape),
            float(rate),
            np.zeros(len(rows)),
            np.zeros((n_classes, d + 1)),
            np.zeros((n_classes, d, d)),
            np.zeros((d, d)),
        )
        self.work = d * d * (len(rows) * (2 + 0.2 * n_classes) + 40 * n_classes)
        self.reset()

    @property
    def by_class(self) -> list[Floats]:
        return [self.items.mean, self.items.root]

    def reset(self) -> None:
        self.items.mean[:], self.items.scale[:] = 0, self._scale
        self.items.root[:] = np.diag(np.sqrt(self.items.freedom / self.items.scale))

    def add_log_weights(self, out: Floats) -> None:
        multivariate.add_log_likelihood(self.items, out)

    def update(self, members: Members, stream: Stream, task: int) -> None:
        multivariate.update(stream, self.items, members, task != MAXIMISE)

    def weigh(self, members: Members, stream: Stream, fresh: Bools, out: Floats) -> None:
        own = fresh[:, self._column].copy()
        out[self._column] = multivariate.weigh(stream, self.items, members, own)

    def read(self, point: Point) -> None:
        items, diagonal = self.items, np.arange(len(self._centre))
        np.subtract(point["item_mean"], self._centre, out=items.mean)
        if items.scale_shape:
            items.scale[:] = np.exp(point["covariance_scale_log__"])
        items.root[:, diagonal, diagonal] = np.exp(point["bartlett_diagonal_log__"] / 2)
        items.root[:, *self._below] = point["bartlett_lower"]
        items.root[:] /= np.sqrt(items.scale)[:, None]

    def write(self, point: Point) -> None:
        items = self.items
        factor = items.root * np.sqrt(items.scale)[:, None]
        point["item_mean"] = items.mean + self._centre
        point["bartlett_diagonal_log__"] = 2 * np.log(np.diagonal(factor, axis1=1, axis2=2))
        point["bartlett_lower"] = np.ascontiguousarray(factor[:, *self._below])
        if items.scale_shape:
            point["covariance_scale_log__"] = np.log(items.scale)

    def load(self, *parameters: Array) -> None:
        np.subtract(parameters[0], self._centre, out=self.items.mean)
        self.items.root[:] = np.linalg.cholesky(np.linalg.inv(parameters[1]))

    def values(self) -> list[Array]:
        root = self.items.root
        return [self.items.mean + self._centre, np.linalg.inv(root @ root.swapaxes(1, 2))]
