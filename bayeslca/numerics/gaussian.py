"""The standard Normal's tail, density and quantile, inside kernels."""

import math

from bayeslca.numerics.compile import kernel
from bayeslca.numerics.elementary import exp


@kernel
def tail(x: float) -> float:
    """The chance of more than ``x``."""
    return 0.5 * math.erfc(x * math.sqrt(0.5))


@kernel
def density(x: float) -> float:
    """At ``x``."""
    return exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@kernel
def beyond(chance: float) -> float:
    """The inverse of `tail`, for chances up to a half: Halley's steps from Hastings' formula."""
    t = math.sqrt(-2 * math.log(chance))
    x = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    for _ in range(2):
        step = (tail(x) - chance) / density(x)
        x += step / (1 - x * step / 2)
    return x
