"""Direct effects of covariates on items, laid end to end."""

from typing import NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.compile import kernel


class Effects(NamedTuple):
    """Item ``m`` has the terms ``first[m]`` up to ``first[m + 1]``."""

    covariates: Floats  # covariates × patterns
    first: Ints
    covariate: Ints  # of each term
    value: Floats  # of each term
    prior_sd: Floats  # of each item


@kernel
def linear_predictor(effects: Effects, item: int, out: Floats) -> None:
    """Each pattern's sum of one item's terms."""
    for i in range(len(out)):
        out[i] = 0.0
    for term in range(effects.first[item], effects.first[item + 1]):
        value, covariate = effects.value[term], effects.covariates[effects.covariate[term]]
        for i in range(len(out)):
            out[i] += value * covariate[i]
