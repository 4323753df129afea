"""A model's parameters as one vector, and their prior density as the PyMC model has it."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import ALLOCATION, Floats, Ints, Point, Tensor
from bayeslca.models.graphs import uncompiled, vectorized

_SIMPLEX = "_simplex__"
_VALUES_AT_ONCE = 500_000


class Prior:
    """The log density of the free variables but the allocations, on PyMC's unconstrained scale."""

    def __init__(self, model: pm.Model, left_out: Sequence[str]) -> None:
        variables = [rv for rv in model.free_RVs if rv.name not in (ALLOCATION, *left_out)]
        values = [model.rvs_to_values[rv] for rv in variables]
        batches = [pt.tensor(dtype=_wide(v), shape=(None, *v.type.shape)) for v in values]
        density = model.logp(variables, jacobian=True)
        graphs = vectorized([density], dict(zip(values, batches, strict=True)))
        self.names, self._function = [v.name for v in values], uncompiled(batches, graphs)

    def __call__(self, points: Point) -> Floats:
        """At points that have a first axis over draws. One thread at a time may call it."""
        arrays = [points[name] for name in self.names]
        step = max(_VALUES_AT_ONCE // sum(own[0].size for own in arrays), 1)
        with np.errstate(all="ignore"):
            pieces = [
                self._function(*(own[at : at + step] for own in arrays))[0]
                for at in range(0, len(arrays[0]), step)
            ]
        return np.nan_to_num(np.concatenate(pieces), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


def _wide(value: Tensor) -> str:
    return "float64" if value.dtype.startswith("float") else str(value.dtype)


class Coordinates:
    """Lays points out as vectors in which a posterior is nearly Normal, given some of its draws.

    A probability vector is broken like a stick, rarest level first. A Dirichlet's pieces are then
    independent, and a rare level's skew stays in its own coordinate.
    """

    def __init__(self, points: Point) -> None:
        self._shapes = {name: own.shape[1:] for name, own in points.items()}
        self._orders: dict[str, Ints] = {
            name: np.argsort(_logs(own).mean(axis=0), axis=-1)[None]
            for name, own in points.items()
            if name.endswith(_SIMPLEX)
        }
        self.log_jacobian = -sum(
            order[..., 0].size * np.log(order.shape[-1]) for order in self._orders.values()
        )
        """What a log density gains in these coordinates."""

    def vectors(self, points: Point) -> Floats:
        """Draws × coordinates."""
        pieces = []
        for name, own in points.items():
            if name in self._orders:
                logs = np.take_along_axis(_logs(own), self._orders[name], axis=-1)
                rest = np.logaddexp.accumulate(logs[..., ::-1], axis=-1)[..., -2::-1]
                own = logs[..., :-1] - rest
            pieces.append(own.reshape(len(own), -1))
        return np.hstack(pieces)

    def points(self, vectors: Floats) -> Point:
        """The inverse of `vectors`."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        points = {}
        for (name, shape), own in zip(
            self._shapes.items(), np.split(vectors, ends, 1), strict=False
        ):
            own = own.reshape(len(vectors), *shape)
            if name in self._orders:
                left = -np.logaddexp(0, own).cumsum(axis=-1)
                logs = np.concatenate([own + left, left[..., -1:]], axis=-1)
                logs = np.take_along_axis(logs, np.argsort(self._orders[name], axis=-1), axis=-1)
                own = (logs - logs.mean(axis=-1, keepdims=True))[..., :-1]
            points[name] = np.ascontiguousarray(own)
        return points


def _logs(free: Floats) -> Floats:
    """Log probabilities, but for a constant, from PyMC's simplex transform of them."""
    return np.concatenate([free, -free.sum(axis=-1, keepdims=True)], axis=-1)


def stacked(points: Sequence[Point], names: Sequence[str]) -> Point:
    """These variables with a first axis over the points."""
    return {name: np.array([point[name] for point in points]) for name in names}
