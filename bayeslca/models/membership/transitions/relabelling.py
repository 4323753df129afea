"""The transitions under another order of each wave's classes, where that is a symmetry.

It is one if each step has a matrix and coefficients of its own, and no move is forbidden.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bayeslca.arrays import Ints, Point
from bayeslca.core.graphs import uncompiled
from bayeslca.core.matching import averages_of_moves, reordered_moves
from bayeslca.data.rows import Rows
from bayeslca.models.membership.transitions.block import BASELINE, COEFFICIENT
from bayeslca.models.membership.transitions.part import Transitions


@reordered_moves.register
def _reordered(part: Transitions, values: Point, orders: Ints) -> Point:
    assert part.n_steps == len(orders) - 1
    steps, n = np.arange(part.n_steps)[:, None, None], part.n_classes
    by_step = values[BASELINE].reshape(part.n_groups, part.n_steps, n, n)
    moved = {BASELINE: by_step[:, steps, orders[:-1, :, None], orders[1:, None]].reshape(-1, n, n)}
    if part.moving_terms:  # The steps share these, so there is only one.
        moved[COEFFICIENT] = values[COEFFICIENT][..., orders[1]]
    return {name: values[name] for name in part.parameters} | moved


@averages_of_moves.register
def _averages(part: Transitions, rows: Rows, values: Point) -> Callable[[Point], Point]:
    inputs = [pt.tensor(dtype="float64", shape=values[name].shape) for name in part.parameters]
    averages = part._averages(rows, inputs)
    function = uncompiled(inputs, [tensor for tensor, _ in averages.values()])
    return lambda draw: dict(
        zip(averages, function(*(draw[name] for name in part.parameters)), strict=True)
    )
