"""A state's log posterior with the classes summed out, and its gradient, on one tape.

By Fisher's identity that gradient is the blocks' own, given the expected members of the classes.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayeslca.arrays import Floats, Point
from bayeslca.numerics import entries
from bayeslca.numerics.ascent import MEMORY, ascend
from bayeslca.numerics.nuts import Density
from bayeslca.numerics.tape import Tape, call, play
from bayeslca.parts.blocks import Slopes, SmoothShortcut

if TYPE_CHECKING:
    from bayeslca.engine.state import State


class Surface:
    """The position is a PyMC point's continuous values, end to end. All blocks are `Smooth`."""

    def __init__(self, state: "State") -> None:
        self._state = state
        state.write(point := Point())
        self._shapes = {name: own.shape for name, own in point.items() if own.dtype.kind == "f"}
        size = sum(point[name].size for name in self._shapes)
        self.position, self.gradient = np.zeros((2, size))
        self.scales, height = np.ones(len(self.position)), np.zeros(1)
        """Roughly the prior standard deviation of each coordinate."""
        for block in state.blocks:
            for name, own in block.scales().items():
                self.point(self.scales)[name][...] = own
        slopes = Slopes(self.point(self.position), self.point(self.gradient), height)
        self._tape = Tape(lambda: self._evaluate(slopes))
        self.density = Density(self._tape.words, self.position, self.gradient, height)

    def _evaluate(self, slopes: Slopes) -> None:
        state = self._state
        entries.clear(self.gradient)
        entries.clear(slopes.height)
        state.read(slopes.position)
        if isinstance(state.shortcut, SmoothShortcut):
            return state.shortcut.differentiate(slopes)
        state.fill_log_weights()
        state.assignment.expect(state.weights, state.shared_out, slopes.height)
        for block in state.blocks:
            block.differentiate(state.shared_out, slopes)

    def point(self, positions: Floats) -> Point:
        """Views of ... × coordinates, by variable."""
        point, at = {}, 0
        for name, shape in self._shapes.items():
            size = int(np.prod(shape))
            point[name] = positions[..., at : at + size].reshape((*positions.shape[:-1], *shape))
            at += size
        return point

    def take(self) -> None:
        """Go to the state's values."""
        self._state.write(point := Point())
        np.concatenate([point[name].ravel() for name in self._shapes], out=self.position)

    def give(self) -> None:
        """Set the state's values."""
        self._state.read(self.point(self.position))

    def evaluate(self) -> float:
        """The log density at the position, up to a constant. It sets ``gradient`` and the state."""
        call(play, self._tape.words)
        return float(self.density.height[0])

    def curvature(self, diagonal: bool) -> Floats:
        """Minus the Hessian at the position, or its diagonal, in units of the ``scales``."""
        start, step = self.position.copy(), 1e-5
        self.evaluate()
        slopes, rows = self.gradient.copy(), []
        for a, scale in enumerate(self.scales):
            self.position[a] += step * scale
            self.evaluate()
            row = (slopes - self.gradient) * self.scales / step
            rows.append(row[a] if diagonal else row)
            self.position[a] = start[a]
        matrix = np.nan_to_num(rows, posinf=0, neginf=0)
        return np.asarray(matrix + matrix.T) / 2

    def climb(self, tolerance: float, max_steps: int) -> bool:
        """Take the state uphill, and say whether it arrived."""
        for block in self._state.blocks:
            block.complete()
        self.take()
        n = len(self.position)
        room = (np.empty((MEMORY, 2, n)), np.empty((4, max(n, MEMORY))))
        scales = self.scales.copy()
        for name in (name for block in self._state.blocks for name in block.unclimbed):
            self.point(scales)[name][...] = 0
        return ascend(self.density, scales, tolerance, max_steps, *room)
