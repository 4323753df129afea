"""Class membership that depends on covariates, by a multinomial logit."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import Array, Floats
from bayeslca.data.covariates import Covariates
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.families.base import CLASS, Block, Membership, Point, Stated, Tensor
from bayeslca.kernels import logit
from bayeslca.kernels.classes import Members
from bayeslca.kernels.random import Stream
from bayeslca.kernels.regression import new_regression, set_logit_prior

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class ClassRegression(Membership):
    """Coefficients sum to zero over the classes, so that no class is a reference.

    The log odds between any two classes has a Normal(0, ``effect_sd``²) prior for each
    standardised term, and for the intercept at the covariates' means.
    """

    kind = "class_regression"

    n_classes: int
    terms: tuple[int, ...]
    effect_sd: float

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("class_coefficient",)

    def design(self, covariates: Floats) -> Floats:
        """Terms × rows, with the intercept first."""
        return np.vstack([np.ones(len(covariates)), covariates[:, list(self.terms)].T])

    def term_names(self, covariates: Covariates) -> list[str]:
        """The names of the rows of `design`."""
        return [INTERCEPT, *(covariates.terms[c] for c in self.terms)]

    def to_user_units(self, covariates: Covariates) -> Floats:
        """The matrix that takes coefficients of standardised terms to those of the user's own."""
        centre, scale = (
            np.array(v)[list(self.terms)] for v in (covariates.centre, covariates.scale)
        )
        matrix = np.diag([1.0, *1 / scale])
        matrix[0, 1:] = -centre / scale
        return matrix

    def declare(self, model: Any, table: Prepared) -> None:
        model.add_coord("term", self.term_names(table.covariates))
        coefficient = pm.ZeroSumNormal(
            "class_coefficient",
            sigma=self.effect_sd / np.sqrt(2),
            shape=(len(self.terms) + 1, self.n_classes),
            dims=("term", CLASS),
        )
        design = self.design(table.rows.covariates)
        first, group = distinct_rows(design)
        share = np.bincount(group, table.rows.counts) / table.rows.counts.sum()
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


def _softmax(coefficient: Tensor, design: Floats) -> Tensor:
    """Classes × rows."""
    logits = coefficient.T @ design
    weights = pt.exp(logits - logits.max(axis=0))
    return weights / weights.sum(axis=0)


class RegressionBlock(Block):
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
        # The orthonormal basis of PyMC's zero-sum transform.
        self._basis = np.eye(n - 1, n) - 1 / (n + np.sqrt(n))
        self._basis[:, -1] = -1 / np.sqrt(n)
        per_group = 7 * n + 0.06 * (n * len(design)) ** 2
        self.work = 1500 + (2 + n) * len(rows) + len(first) * per_group

    @property
    def by_class(self) -> list[Floats]:
        return [self.coefficients]

    def reset(self) -> None:
        self.coefficients[:] = self._anchor[:] = 0

    def add_log_weights(self, out: Floats) -> None:
        logit.add_log_prevalence(self._problem, self.coefficients, self._group, self._table, out)

    def update(self, members: Members, stream: Stream, task: int) -> None:
        arrays = (self.coefficients, self._anchor, self._group, self._table)
        logit.update_membership(stream, self._problem, *arrays, members, task)

    def read(self, point: Point) -> None:
        self.load(point["class_coefficient_zerosum__"] @ self._basis)

    def write(self, point: Point) -> None:
        point["class_coefficient_zerosum__"] = self.coefficients.T @ self._basis.T

    def load(self, *parameters: Array) -> None:
        self.coefficients[:] = parameters[0].T
