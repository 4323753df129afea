"""Class membership that depends on covariates, by a multinomial logit."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import CLASS, Array, Floats, Point, Tensor
from bayeslca.data.covariates import Covariates
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.fit import Fit
from bayeslca.membership.regression import kernel as logit
from bayeslca.numerics.classes import Members
from bayeslca.numerics.entries import Linear, add_normal_prior, doubles
from bayeslca.numerics.random import Stream
from bayeslca.numerics.regression import new_regression, set_logit_prior
from bayeslca.numerics.tape import call
from bayeslca.parts.base import ByCovariates, Membership
from bayeslca.parts.blocks import Block, Slopes, Smooth, Taped
from bayeslca.parts.distributions import WIDE
from bayeslca.parts.statements import Figure, Quantity, Stated
from bayeslca.results.estimates import labelled

_MOST_PLOTTED = 3  # covariates
_VALUES_AT_ONCE = 1_000_000
COEFFICIENT = "class_coefficient"
FREE_COEFFICIENT = f"{COEFFICIENT}_zerosum__"


@dataclass(frozen=True)
class ClassRegression(Membership, ByCovariates):
    """Coefficients sum to zero over the classes, so that no class is a reference.

    The log odds between any two classes has a Normal(0, ``effect_sd``²) prior for each
    standardised term, and for the intercept at the covariates' means.
    """

    kind = "class_regression"
    parameters = (COEFFICIENT,)
    table_names = ("class_effects",)
    n_classes: int
    terms: tuple[int, ...]
    effect_sd: float

    def design(self, covariates: Floats) -> Floats:
        """Terms × rows, with the intercept first."""
        return np.vstack([np.ones(len(covariates)), covariates[:, list(self.terms)].T])

    def term_names(self, covariates: Covariates) -> list[str]:
        """The names of the rows of `design`."""
        return ["Intercept", *(covariates.terms[c] for c in self.terms)]

    def declare(self, model: Any, table: Prepared) -> None:
        model.add_coord("term", self.term_names(table.covariates))
        coefficient = pm.ZeroSumNormal(
            COEFFICIENT,
            sigma=self.effect_sd / np.sqrt(2),
            shape=(len(self.terms) + 1, self.n_classes),
            dims=("term", CLASS),
        )
        design = self.design(table.rows.covariates)
        first, group = distinct_rows(design)
        share = np.bincount(group, table.rows.mass) / table.rows.mass.sum()
        average = (_softmax(coefficient, design[:, first]) * share).sum(axis=1)
        pm.Deterministic("prevalence", average, dims=CLASS)

    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        return _softmax(parameters[0], self.design(rows.covariates)).T

    def priors(self) -> list[Stated]:
        what = "the log odds between classes (the intercept, and each standardised term)"
        return [Stated(what, "Normal", (0, self.effect_sd))]

    def scaled(self, strength: float) -> Self:
        return replace(self, effect_sd=self.effect_sd / strength**0.5)

    def bind(self, rows: Rows) -> Block:
        return RegressionBlock(self, rows)

    @property
    def n_parameters(self) -> int:
        return (self.n_classes - 1) * (len(self.terms) + 1)

    def flattened(self, rows: Rows) -> Self:
        return replace(self, effect_sd=WIDE)

    def average(self, covariates: Floats, share: Floats, *parameters: Array) -> Floats:
        design, draws = self.design(covariates), parameters[0]
        chunks = np.array_split(draws, 1 + len(draws) * len(share) // _VALUES_AT_ONCE)
        return np.concatenate([special.softmax(c.mT @ design, axis=1) @ share for c in chunks])

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        return {"class_effects": self.contrasts(fit, fit.parameters(self)[0], reference)}

    def contrasts(self, fit: Fit, coefficients: Floats, reference: int) -> Quantity:
        """Log odds against the reference class, in the user's units."""
        coding = fit.description.covariates
        centre, scale = (np.array(v)[list(self.terms)] for v in (coding.centre, coding.scale))
        to_user_units = np.diag([1.0, *1 / scale])
        to_user_units[0, 1:] = -centre / scale
        draws = to_user_units @ coefficients
        contrasts = np.delete(draws - draws[..., [reference]], reference, axis=3)
        rows = itertools.product(self.term_names(coding), fit.classes.delete(reference))
        index, contrasts = labelled(list(rows), ("term", CLASS)), contrasts.reshape(*fit.shape, -1)
        return Quantity(index, contrasts, is_log_odds=True)

    def notes(self, fit: Fit) -> Iterator[str]:
        yield "Prevalences are averaged over the rows' covariates."

    def sentences(self, fit: Fit) -> Iterator[str]:
        names = ", ".join(self.term_names(fit.description.covariates)[1:])
        yield f"Class membership followed a multinomial logit in {names}."

    def figures(self, fit: Fit) -> Iterator[Figure]:
        yield Figure(6, "odds_ratios", "The covariates' odds ratios for each class")
        for name in list(fit.description.covariates.columns_of(self.terms[0]))[:_MOST_PLOTTED]:
            yield Figure(7, "prevalence_by", f"The prevalences against {name}", (name,))


def _softmax(coefficient: Tensor, design: Floats) -> Tensor:
    """Classes × rows."""
    logits = coefficient.T @ design
    weights = pt.exp(logits - logits.max(axis=0))
    return weights / weights.sum(axis=0)


class ZeroSum:
    """PyMC's zero-sum transform, between classes × terms and terms × (classes − 1)."""

    def __init__(self, n: int, n_terms: int) -> None:
        self._basis = np.eye(n - 1, n) - 1 / (n + np.sqrt(n))  # It is orthonormal.
        self._basis[:, -1] = -1 / np.sqrt(n)
        c, free, k = np.indices((n_terms, n - 1, n))
        self.from_free = Linear(k * n_terms + c, c * (n - 1) + free, self._basis[free, k])

    def free(self, coefficients: Floats) -> Floats:
        """The inverse of ``from_free``."""
        return np.asarray(coefficients.T @ self._basis.T)


class RegressionBlock(Taped, Smooth):
    """The coefficients, as classes × terms."""

    def __init__(self, part: ClassRegression, rows: Rows) -> None:
        design, n = part.design(rows.covariates), part.n_classes
        first, group = distinct_rows(design)
        self._group, self._table = group.astype(np.uint32), np.zeros((n, len(first)))
        self._problem = new_regression(False, len(first), len(design), n - 1)
        self._problem.design[:] = design[:, first]
        set_logit_prior(self._problem, part.effect_sd)
        self.coefficients = np.zeros((n, len(design)))
        self._anchor = np.zeros((n - 1) * len(design))
        self._zero_sum = ZeroSum(n, len(design))
        self._slopes, self._sd = np.zeros_like(self.coefficients), part.effect_sd / np.sqrt(2)
        per_group = 7 * n + 0.06 * (n * len(design)) ** 2
        self.work = 1500 + (2 + n) * len(rows) + len(first) * per_group

    @property
    def by_class(self) -> list[Floats]:
        return [self.coefficients]

    def reset(self) -> None:
        self.coefficients[:] = self._anchor[:] = 0

    def add_log_weights(self, out: Floats) -> None:
        arrays = (self._problem, self.coefficients, self._group, self._table)
        call(logit.add_log_prevalence, *arrays, out)

    def update(self, members: Members, stream: Stream, task: int) -> None:
        arrays = (self.coefficients, self._anchor, self._group, self._table)
        call(logit.update_membership, stream, self._problem, *arrays, members, task)

    def differentiate(self, members: Members, slopes: Slopes) -> None:
        call(logit.differentiate, self._problem, self._group, self._table, members, self._slopes)
        self._zero_sum.from_free.pull_back(self._slopes, slopes.gradient[FREE_COEFFICIENT])
        add_normal_prior(
            slopes.position[FREE_COEFFICIENT],
            0,
            self._sd,
            slopes.gradient[FREE_COEFFICIENT],
            slopes.height,
        )

    @property
    def held(self) -> list[Floats]:
        return [self.coefficients]

    def read(self, point: Point) -> None:
        self._zero_sum.from_free.apply(doubles(point[FREE_COEFFICIENT]), self.coefficients)

    def write(self, point: Point) -> None:
        point[FREE_COEFFICIENT] = self._zero_sum.free(self.coefficients)

    def load(self, *parameters: Array) -> None:
        self.coefficients[:] = parameters[0].T

    def values(self) -> list[Array]:
        return [self.coefficients.T.copy()]

    def cautions(self, items: Sequence[Item]) -> list[str]:
        return [
            "A covariate separates the classes almost perfectly, so its maximum-likelihood "
            "effect is unbounded. bl.rlca gives a finite estimate."
        ] * bool(np.ptp(self.coefficients, 0).max() > 10)
