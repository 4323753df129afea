"""The effect on an extended model's density of permuting its classes."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.utils import replace_rvs_by_values
from scipy.sparse.csgraph import connected_components

from bayeslca.arrays import (
    ALLOCATION,
    CLASS,
    NEXT_CLASS,
    Array,
    Ints,
    Point,
    Tensor,
    exchange,
    in_each_group,
)
from bayeslca.core.graphs import unconstrained
from bayeslca.core.permutations import WIDE_DIMS
from bayeslca.inference.steps.functions import PointFunction
from bayeslca.models.provenance import is_stamped

Axes = tuple[tuple[str, int], ...]
"""(variable name, axis) pairs."""


def same_density(a: float, b: float) -> bool:
    """Return whether two log densities are finite and differ by no more than rounding."""
    return bool(np.isfinite(a) and abs(a - b) <= 1e-7 + 1e-11 * abs(a))


class WholeDensity:
    """A model's joint log density on the natural scale, compiled by PyTensor."""

    def __init__(self, model: pm.Model, compile_kwargs: dict[str, Any]) -> None:
        self._function = PointFunction([model.logp(jacobian=False)], compile_kwargs)

    def __call__(self, point: Point) -> float:
        value = float(self._function(point)[0])
        return -np.inf if np.isnan(value) else value


def natural_graphs(
    model: pm.Model, graphs: Callable[[dict[Tensor, Tensor]], Sequence[Tensor]]
) -> tuple[dict[Tensor, Tensor], list[Tensor]]:
    """Return an input for each free variable, under its name, and the ``graphs`` made of those."""
    inputs = {rv: rv.type(name=rv.name) for rv in model.free_RVs}
    values = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs} | inputs
    return inputs, replace_rvs_by_values(list(graphs(inputs)), rvs_to_values=values)


class Symmetry:
    """Permutations of the classes in a PyMC point, and the density after them.

    A user's variable may run over the classes without naming the class dimension. Any axis of
    the right length is therefore a candidate, and ``inferred`` holds those whose permutation
    changes the density least.

    ``log_density`` is on the natural scale, where a permutation's Jacobian is one. It may leave out
    terms that no permutation changes.
    """

    def __init__(
        self, model: pm.Model, point: Point, log_density: Callable[[Point], float]
    ) -> None:
        self.n_classes, self.log_density = len(model.coords[CLASS]), log_density
        self._names = [rv.name for rv in model.free_RVs]
        self._value_names = [model.rvs_to_values[rv].name for rv in model.free_RVs]
        self._to_natural = PointFunction(model.replace_rvs_by_values(model.free_RVs))
        natural = self.natural(point)
        self._to_free = PointFunction(natural_graphs(model, partial(unconstrained, model))[1])
        declared, candidates = [], []
        for rv in model.free_RVs:
            dims = model.named_vars_to_dims.get(rv.name) or [None] * rv.ndim
            for axis, dim in enumerate(dims):
                if dim in (CLASS, NEXT_CLASS, *WIDE_DIMS):
                    declared.append((rv.name, axis))
                elif not is_stamped(rv) and natural[rv.name].shape[axis] == self.n_classes:
                    candidates.append((rv.name, axis))
        self._declared, self.candidates = tuple(declared), tuple(candidates)
        self.inferred = min(_subsets(self.candidates), key=lambda a: self._asymmetry(point, a))

    def natural(self, point: Point) -> dict[str, Array]:
        """Return the free variables on their natural scale."""
        return dict(zip(self._names, map(np.asarray, self._to_natural(point)), strict=True))

    def point(self, natural: Point) -> Point:
        """Return the point for `natural` values. An ordered variable, if permuted, gets NaN."""
        return dict(zip(self._value_names, map(np.asarray, self._to_free(natural)), strict=True))

    def permuted(self, point: Point, order: Ints, axes: Axes | None = None) -> Point:
        """Give class ``k`` what class ``order[k]`` had, on the declared and the given axes."""
        natural = self.natural(point)
        for name, axis in (*self._declared, *(self.inferred if axes is None else axes)):
            axis_order = in_each_group(order, natural[name].shape[axis])
            natural[name] = np.take(natural[name], axis_order, axis=axis)
        if ALLOCATION in natural:
            labels = natural[ALLOCATION]
            natural[ALLOCATION] = np.argsort(order).astype(labels.dtype)[labels]
        return point | self.point(natural)

    def exchangeable(self, points: Sequence[Point]) -> Ints:
        """Number the classes so that exchanging equal ones changes the density at no ``points``."""
        densities = [self.log_density(point) for point in points]
        alike = np.eye(self.n_classes, dtype=bool)
        for pair in itertools.combinations(range(self.n_classes), 2):
            order = exchange(self.n_classes, pair)
            alike[pair] = alike[pair[::-1]] = all(
                same_density(density, self.log_density(self.permuted(point, order)))
                for point, density in zip(points, densities, strict=True)
            )
        _, groups = connected_components(alike)
        whole = np.array([alike[k, groups == groups[k]].all() for k in range(self.n_classes)])
        broken = np.isin(groups, groups[~whole])
        return np.where(broken, self.n_classes + np.arange(self.n_classes), groups)

    def _asymmetry(self, point: Point, axes: Axes) -> float:
        """Return how much a cyclic shift of the classes changes the density, near ``point``."""
        rng, total = np.random.default_rng(0), 0.0
        for _ in range(4 if self.candidates else 0):
            moved = jittered(point, rng)
            shifted = self.permuted(moved, np.roll(np.arange(self.n_classes), 1), axes)
            before, after = self.log_density(moved), self.log_density(shifted)
            if before != after and not same_density(before, after):
                total += min(abs(after - before), 1e6)
        return round(total, 4)


def jittered(point: Point, rng: np.random.Generator) -> Point:
    """Return a nearby point with no two values equal, so that no symmetry holds by accident."""
    moved = dict(point)
    for name, value in point.items():
        if value.dtype.kind == "f":
            moved[name] = np.asarray(value + rng.uniform(-0.5, 0.5, value.shape), value.dtype)
    return moved


def _subsets(candidates: Axes) -> list[Axes]:
    """Return the subsets, smallest first; or with many candidates, only none and all."""
    if len(candidates) > 5:
        return [(), candidates]
    sizes = range(len(candidates) + 1)
    return [subset for size in sizes for subset in itertools.combinations(candidates, size)]
