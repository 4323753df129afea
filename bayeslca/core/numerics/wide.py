"""Reductions of `simd.WIDE` vectors, and the unsigned constants for loops over runs of them."""

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.core.numerics.compile import inlined_kernel
from bayeslca.core.numerics.simd import WIDE, Vector, if_above, in_lane, load, load_wide, store

ZERO, STEP = np.uint64(0), np.uint64(WIDE)


@inlined_kernel
def zeros(finite: Floats) -> Vector:
    """Return a wide vector of zeros, given any array of that many finite values."""
    return load_wide(finite, ZERO) * 0.0


@inlined_kernel
def total(vector: Vector, scratch: Floats) -> float:
    """Return the sum of a wide vector's elements."""
    store(scratch, ZERO, vector)
    four = (load(scratch, 0) + load(scratch, 8)) + (load(scratch, 4) + load(scratch, 12))
    return float((in_lane(four, 0) + in_lane(four, 2)) + (in_lane(four, 1) + in_lane(four, 3)))


@inlined_kernel
def largest(vector: Vector, scratch: Floats) -> float:
    """Return the largest of a wide vector's elements."""
    store(scratch, ZERO, vector)
    four = load(scratch, 0)
    for at in (4, 8, 12):
        four = if_above(load(scratch, at), four, load(scratch, at), four)
    return float(max(in_lane(four, 0), in_lane(four, 1), in_lane(four, 2), in_lane(four, 3)))
