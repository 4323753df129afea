"""How well a model of categorical items reproduces their full table."""

import math

import numpy as np
from scipy import special

from bayeslca.cluster._estimate import Estimate
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows


def table_fit(table: Prepared, estimate: Estimate) -> tuple[float, float, float]:
    """G², Pearson's χ² and their degrees of freedom, on the complete rows; NaN if undefined."""
    rows, n_levels = table.rows, [len(item.levels) for item in table.items]
    complete = rows.answered.all(axis=1) & (rows.counts > 0)
    if not all(n_levels) or table.covariates.terms or not complete.any():
        return np.nan, np.nan, np.nan
    state = estimate.description.bind(Rows.of(rows.values[complete], counts=rows.counts[complete]))
    next(estimate.replay(state))
    observed, n_people = state.counts, state.counts.sum()
    log_ratio = np.log(observed / n_people) - state.pattern_log_likelihood
    # Σ (o − e)² / e over all cells is Σ o² / e − n, to which the empty cells add nothing.
    with np.errstate(over="ignore"):
        chi_squared = np.exp(special.logsumexp(log_ratio, b=observed)) - n_people
    n_cells = math.prod(n_levels)
    freedom = n_cells - 1 - estimate.description.n_parameters if n_cells < 1e300 else np.inf
    return max(float(2 * (observed * log_ratio).sum()), 0.0), max(float(chi_squared), 0.0), freedom
