"""Class membership without covariates: one vector of prevalences."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import Floats
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.families.base import CLASS, Block, Membership, Point, Tensor
from bayeslca.families.dirichlet import DirichletBlock
from bayeslca.families.priors import positive
from bayeslca.kernels.classes import Members, class_sizes


@dataclass(frozen=True)
class Prevalence(Membership):
    """Prevalences with a Dirichlet prior."""

    kind = "prevalence"
    parameters = ("prevalence",)

    prior: tuple[float, ...]

    @classmethod
    def of(cls, n_classes: int, prior: Any) -> "Prevalence":
        """Check the user's ``prevalence_prior``."""
        shapes = f"a number, or one for each of the {n_classes} classes"
        return cls(tuple(positive(prior, (n_classes,), "prevalence_prior", shapes).tolist()))

    def declare(self, model: Any, items: Sequence[Item]) -> None:
        if len(self.prior) == 1:  # The simplex transform leaves one class nothing to sample.
            pm.Deterministic("prevalence", pt.ones(1, dtype="float64"), dims=CLASS)
        else:
            pm.Dirichlet("prevalence", np.array(self.prior), shape=len(self.prior), dims=CLASS)

    def probabilities(self, rows: Rows, *parameters: Tensor) -> Tensor:
        return parameters[0]

    def bind(self, rows: Rows) -> Block:
        return PrevalenceBlock(np.array([self.prior]), len(rows))

    @property
    def n_parameters(self) -> int:
        return len(self.prior) - 1

    def class_prior(self, position: int) -> Hashable:
        return self.prior[position]


class PrevalenceBlock(DirichletBlock):
    """The prevalences, as a table of Dirichlet vectors with one row and one vector."""

    def __init__(self, prior: Floats, n_patterns: int) -> None:
        variables = {"prevalence": np.array([0])} if prior.size > 1 else {}
        super().__init__(prior, np.array([0, prior.size]), variables)
        self.work = prior.size * (30 + 0.3 * n_patterns)

    @property
    def by_class(self) -> list[Floats]:
        return [self.vectors.log_p.T]

    def add_log_weights(self, out: Floats) -> None:
        out += self.vectors.log_p.T

    def count(self, members: Members) -> None:
        class_sizes(members, self.vectors.counts[0])

    def write(self, point: Point) -> None:
        super().write(point)
        for name, _, _ in self._free:
            point[name] = point[name].ravel()
