"""Test whether a table of categorical items identifies all of a model's parameters."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayeslca.core.parts.base import Factor, Family
from bayeslca.data.prepare import Prepared

NOT_IDENTIFIED = "The model is not identified"
_MOST_ENTRIES = 1_000_000  # Larger tables are identified with any practical number of classes.


def shortfall(factors: Sequence[Factor], table: Prepared) -> tuple[int, int] | None:
    """Return the numbers of free and of identified parameters, if the second is smaller.

    Known classes, covariates, groups and numeric items can identify more, so they give None.
    """
    rows, n_levels = table.rows, [len(item.levels) for item in table.items]
    is_timed = bool(table.waves and table.waves.is_timed)  # Then time is one of the terms.
    has_covariates = len(table.covariates.terms) > is_timed
    is_informed = (rows.known >= 0).any() or (rows.states >= 0).any() or has_covariates
    if is_informed or table.groups or not all(n_levels):
        return None
    if table.waves:
        n_free = sum(factor.n_parameters for factor in factors)
        n_times = len(np.unique(rows.visits().covariates)) if is_timed else 0
        n_cells = math.prod(n_levels) ** min(max(rows.n_waves, n_times), n_free)
        return (n_free, n_cells - 1) if n_cells <= n_free else None
    units = (
        unit
        for factor in factors
        if isinstance(factor, Family)
        for unit in factor.independent_units
    )
    sizes = [math.prod(n_levels[m] for m in unit) for unit in units]
    n_free = sum(factor.n_parameters for factor in factors)
    n_fixed = identifiable_parameters(sizes, len(table.classes))
    return (n_free, n_fixed) if n_fixed < n_free else None


def identifiable_parameters(n_levels: Sequence[int], n_classes: int) -> int:
    """Return how many of a latent class model's free parameters the full table identifies.

    This is the rank of their Jacobian at a random point. Counting cells is not enough: four
    binary items give 15 free cells for three classes' 14 parameters, yet fix only 13.
    """
    n_free = n_classes * (sum(n_levels) - len(n_levels) + 1) - 1
    n_cells = math.prod(n_levels)
    if n_cells * n_free > _MOST_ENTRIES:
        return min(n_free, n_cells - 1)
    rng, columns = np.random.default_rng(0), []
    for _ in range(n_classes):
        profile = [rng.normal(size=n) for n in n_levels]
        profile = [vector / np.linalg.norm(vector) for vector in profile]
        for m, n in enumerate(n_levels):
            factors: Any = [np.eye(n) if i == m else p[:, None] for i, p in enumerate(profile)]
            columns.append(reduce(np.kron, factors))
    # Unnormalised profiles span the model's scale too, which is one direction more.
    return int(np.linalg.matrix_rank(np.hstack(columns))) - 1
