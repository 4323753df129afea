"""A move of prevalence between two classes, with the rows' classes summed out.

Given the rows' classes, the prevalences of two classes that look alike can barely move.
"""

import math

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.kernels.compile import kernel, summing_kernel
from bayeslca.kernels.dirichlet import Dirichlets
from bayeslca.kernels.elementary import log
from bayeslca.kernels.random import Stream, uniform

_LEAST = 1e-30  # The move stays above this, so that eight ratios multiply within a float.


@kernel
def trade(
    stream: Stream,
    prevalence: Dirichlets,
    a: int,
    b: int,
    weights: Floats,
    counts: Floats,
    n_single: int,
    scratch: Floats,
) -> None:
    """A slice step that keeps the ``weights``, and their totals in ``scratch[1]``, true.

    The rows' classes must be drawn afresh afterwards.
    """
    slope, total, prior = scratch[0], scratch[1], prevalence.prior[0]
    first, second = math.exp(prevalence.log_p[0, a]), math.exp(prevalence.log_p[0, b])
    if min(first, second) <= _LEAST:
        return
    to_a, to_b = weights[a], weights[b]
    for i in range(len(total)):
        slope[i] = (to_a[i] * (1 / first) - to_b[i] * (1 / second)) / total[i]
    level, least, most = math.log(uniform(stream)), -first, second
    for _ in range(100):
        step = least + uniform(stream) * (most - least)
        up, down = 1 + step / first, 1 - step / second
        if min(first * up, second * down) > _LEAST:
            gain = (prior[a] - 1) * math.log(up) + (prior[b] - 1) * math.log(down)
            if gain + _gain(step, slope, counts, n_single) > level:
                for i in range(len(total)):
                    total[i] += to_a[i] * (up - 1) + to_b[i] * (down - 1)
                    to_a[i] *= up
                    to_b[i] *= down
                prevalence.log_p[0, a] += math.log(up)
                prevalence.log_p[0, b] += math.log(down)
                return
        least, most = (step, most) if step < 0 else (least, step)


@summing_kernel
def _gain(step: float, slope: Floats, counts: Floats, n_single: int) -> float:
    """Σ counts × log(1 + step × slope), with one log for each eight patterns of one person."""
    stride, total = np.uint64(n_single // 8), 0.0
    for i in range(stride):
        product = 1.0
        for part in range(8):
            product *= 1 + step * slope[i + np.uint64(part) * stride]
        total += log(max(product, 1e-300))
    for i in range(np.uint64(8) * stride, np.uint64(len(slope))):
        total += counts[i] * log(max(1 + step * slope[i], 1e-300))
    return total
