"""The general steps, which move classes and labels by the model's own density, whatever it is."""

import logging
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.math import Sum

from bayeslca.arrays import ALLOCATION, CLASS, Floats, Ints, Point, Tensor, exchange
from bayeslca.models.symmetry import Symmetry, jittered, same_density
from bayeslca.steps.base import Step

_log = logging.getLogger("bayeslca")


class AllocationStep(Step):
    """Draws every row's class at once where rows are independent, and singly where not.

    The density is a sum of terms. If each depends on one row's class at most, K evaluations with
    all rows in the same class give every row's conditional distribution. That is only proposed,
    and accepted on the full density. Each step also tests the assumption at random classes; once
    it fails, every later step adds a scan over single rows. (Scanning only after a rejection
    would not leave the posterior invariant.)
    """

    name = "allocation"

    def __init__(
        self, model: pm.Model, point: Point, compile_kwargs: dict[str, Any], rng: Any = None
    ) -> None:
        allocation = model.rvs_to_values[model[ALLOCATION]]
        terms = [term for term in model.logp(sum=False) if allocation in ancestors([term])]
        self._names = [value.name for value in model.value_vars]
        self._function = model.compile_fn(
            pt.concatenate([_unsummed(term).ravel() for term in terms]),
            inputs=model.value_vars,
            on_unused_input="ignore",
            point_fn=False,
            **compile_kwargs,
        )
        self._n_classes = len(model.coords[CLASS])
        self._row_of_term = self._find_rows(jittered(point, np.random.default_rng(0)))
        super().__init__([allocation], rng)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.rows_interact = False

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        classes = point[ALLOCATION]
        by_class = self._terms_by_class(point)
        probe = self.rng.integers(self._n_classes, size=len(classes))
        expected = by_class[probe[self._row_of_term], np.arange(by_class.shape[1])]
        if not self.rows_interact and not _agree(self._terms(point, probe), expected).all():
            self.rows_interact = True
            _log.info("Rows' classes depend on each other, so they are updated singly (slow).")
        classes = self._update_jointly(point, classes, by_class)
        if self.rows_interact:
            classes = self._update_singly(point, classes)
        return point | {ALLOCATION: classes.astype(point[ALLOCATION].dtype)}, [{}]

    def _terms(self, point: Point, classes: Ints) -> Floats:
        point = point | {ALLOCATION: classes.astype(point[ALLOCATION].dtype)}
        terms = self._function(*(point[name] for name in self._names))
        return np.where(np.isnan(terms), -np.inf, terms)

    def _terms_by_class(self, point: Point) -> Floats:
        n_rows = len(point[ALLOCATION])
        return np.array([self._terms(point, np.full(n_rows, k)) for k in range(self._n_classes)])

    def _find_rows(self, point: Point) -> Ints:
        """The row that each term depends on, read off one bit at a time.

        Shapes would not tell: an outcome may cover some of the rows, or list them in any order.
        """
        rows = np.arange(len(point[ALLOCATION]))
        by_class = self._terms_by_class(point)
        row_of_term = np.zeros(by_class.shape[1], np.int64)
        for k in range(1, self._n_classes):
            telling = ~_agree(by_class[k], by_class[0])
            row_of_term[telling] = 0
            for bit in range(len(rows).bit_length()):
                terms = self._terms(point, k * (rows >> bit & 1))
                row_of_term[telling & ~_agree(terms, by_class[0])] += 1 << bit
        return np.minimum(row_of_term, len(rows) - 1)

    def _update_jointly(self, point: Point, classes: Ints, by_class: Floats) -> Ints:
        """An independence proposal, which is always accepted when rows do not interact."""
        rows = np.arange(len(classes))
        log_weights = np.array([np.bincount(self._row_of_term, t, len(rows)) for t in by_class])
        log_weights[:, ~np.isfinite(log_weights.max(axis=0))] = 0
        proposal = (log_weights + self.rng.gumbel(size=log_weights.shape)).argmax(axis=0)
        before, after = (float(self._terms(point, z).sum()) for z in (classes, proposal))
        if after == -np.inf:
            return classes
        if before == -np.inf:
            return proposal
        correction = (log_weights[classes, rows] - log_weights[proposal, rows]).sum()
        return proposal if np.log(self.rng.random()) < after - before + correction else classes

    def _update_singly(self, point: Point, classes: Ints) -> Ints:
        classes = classes.copy()
        log_weights = np.full(self._n_classes, self._terms(point, classes).sum())
        for row, noise in enumerate(self.rng.gumbel(size=(len(classes), self._n_classes))):
            current = classes[row]
            for k in range(self._n_classes):
                if k != current:
                    classes[row] = k
                    log_weights[k] = self._terms(point, classes).sum()
            possible = np.isfinite(log_weights).any()
            classes[row] = ((log_weights if possible else 0) + noise).argmax()
            log_weights[:] = log_weights[classes[row]]
        return classes


def _unsummed(term: Tensor) -> Tensor:
    """Look inside a ``Potential`` that the user has already summed over rows."""
    while term.owner is not None and isinstance(term.owner.op, Sum):
        term = term.owner.inputs[0]
    return term


def _agree(a: Floats, b: Floats) -> Any:
    return np.isclose(a, b, rtol=1e-10, atol=1e-10)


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
