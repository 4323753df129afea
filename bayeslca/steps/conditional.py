"""NUTS on some of an extended model's variables, given the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayeslca.arrays import Floats, Point, Tensor
from bayeslca.models.program import Program, stabilised
from bayeslca.steps.built import Built
from bayeslca.steps.nuts import Density, Nuts

_LEAPFROG, _N_LEAPFROGS = 20_000, 5  # nanoseconds besides the density's; in a usual trajectory


class Conditional:
    """The density of ``variables`` is the sum of the model's ``terms``, and of any ``blocks``' own.

    The blocks map to their variables' names. For them the engine sums the classes out, as far as
    its row weights let it, and the point's classes are stale afterwards.
    """

    def __init__(
        self,
        variables: Sequence[Tensor],
        terms: Sequence[Tensor],
        example: Point,
        settings: dict[str, Any],
        built: Built,
        blocks: dict[int, list[str]],
    ) -> None:
        self.nuts, self._built, self._blocks = Nuts(**settings), built, tuple(blocks)
        self._of_blocks = [name for names in blocks.values() for name in names]
        self._places, at = dict[str, tuple[slice, tuple[int, ...]]](), 0
        for name, own in ((value.name, example[value.name]) for value in variables):
            self._places[name] = slice(at, at + own.size), own.shape
            at += own.size
        self._size = at
        (total,) = stabilised([sum((term.sum() for term in terms), pt.zeros(()))])
        read = [value for value in variables if value in set(ancestors([total]))]
        gradients = pt.grad(total, read, disconnected_inputs="ignore") if read else []
        self._read = tuple(value.name for value in read)
        self._terms = Program(stabilised([total, *gradients]), example)
        self.work = _N_LEAPFROGS * (_LEAPFROG + self._terms.work + bool(blocks) * built.work)

    def move(self, point: Point, rng: np.random.Generator, tune: bool) -> Point:
        """The point after one trajectory. With blocks, the engine must be at the point before."""
        moved = self.nuts.move(self.density(point), self.position(point), rng, tune)
        return point | self._named(moved)

    def position(self, point: Point) -> Floats:
        """The variables end to end."""
        return np.concatenate([np.ravel(point[name]) for name in self._places])

    def density(self, point: Point) -> Density:
        """Of a `position`, given the rest of the point."""
        terms = self._terms.holding(point, self._read)

        def evaluate(position: Floats) -> tuple[float, Floats]:
            values, gradient = self._named(position), np.zeros(self._size)
            height, *gradients = terms(*(values[name] for name in self._read))
            for name, own in zip(self._read, gradients, strict=True):
                gradient[self._places[name][0]] = own.ravel()
            if self._blocks and np.isfinite(height) and np.isfinite(position).all():
                slopes = self._built.slopes(self._blocks, {k: values[k] for k in self._of_blocks})
                height = height + slopes.height[0]
                for name, own in slopes.gradient.items():
                    gradient[self._places[name][0]] += own.ravel()
            return float(height), gradient

        return evaluate

    def _named(self, position: Floats) -> Point:
        return {name: position[at].reshape(shape) for name, (at, shape) in self._places.items()}
