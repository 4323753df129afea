"""A Metropolis move between labellings, for an extended model whose labels mean something."""

from typing import Any

import numpy as np
import pymc as pm

from bayeslca.arrays import exchange
from bayeslca.families.base import Point
from bayeslca.models.symmetry import Symmetry, same_density
from bayeslca.steps.base import Step


class LabelSwap(Step):
    """Proposes to exchange two classes in every variable at once.

    A prior on one class's prevalence, say, gives each labelling of the same clusters its own
    mode and mass, and local moves never leave the mode they start in. While no proposal has
    changed the density the move stays idle, as it would only upset NUTS's adaptation.
    """

    name = "label_swap"

    def __init__(self, model: pm.Model, point: Point, compile_kwargs: dict[str, Any]) -> None:
        self.symmetry = Symmetry(model, point, compile_kwargs)
        self._axes = list(dict.fromkeys([self.symmetry.inferred, self.symmetry.candidates, ()]))
        super().__init__([], None)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._labels_matter = False

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        symmetry, rng = self.symmetry, self.rng
        if symmetry.n_classes == 1 or rng.random() < 0.2:  # Skipping keeps the chain aperiodic.
            return point, [{}]
        order = exchange(symmetry.n_classes, rng.choice(symmetry.n_classes, 2, replace=False))
        axes = self._axes[rng.integers(len(self._axes)) if self._labels_matter else 0]
        proposal = symmetry.permuted(point, order, axes)
        before, after = symmetry.log_density(point), symmetry.log_density(proposal)
        self._labels_matter |= not same_density(before, after)
        accept = self._labels_matter and after > before + np.log(rng.random())
        return (proposal if accept else point), [{}]
