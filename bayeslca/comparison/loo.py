"""Leave-one-out cross-validation by ArviZ's PSIS, once for each distinct pattern."""

from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.compat import pointwise_loo
from bayeslca.fit import Fit

_VALUES_AT_ONCE = 5_000_000
_MOST_PARETO_K = 0.7


class Loo(NamedTuple):
    """One person's expected log predictive density in each row of the table."""

    by_row: Floats
    counts: Ints
    n_unreliable: int  # people

    @property
    def total(self) -> float:
        """Over all people."""
        return float((self.counts * self.by_row).sum())

    def difference_error(self, other: "Loo") -> float:
        """The standard error of the difference in totals, from each person's own difference."""
        gap = self.by_row - other.by_row
        gap -= np.average(gap, weights=self.counts)
        return float(np.sqrt((self.counts * gap**2).sum()))


def leave_one_out(fit: Fit) -> Loo:
    """It needs no stored log-likelihood, so it serves tables too large to keep one."""
    patterns, pattern_of_row = fit.table.patterns()
    n_pieces = -(-len(patterns) * fit.n_draws // _VALUES_AT_ONCE)
    pieces = []
    for some in np.array_split(np.arange(len(patterns)), min(n_pieces, len(patterns))):
        state = fit.description.bind(patterns.take(some))
        values = [state.pattern_log_likelihood[state.pattern_of_row] for _ in fit.replay(state)]
        pieces.append(_smoothed(np.reshape(values, (*fit.shape, -1))))
    density, pareto_k = np.hstack(pieces)
    n_unreliable = int(patterns.counts[pareto_k > _MOST_PARETO_K].sum())
    return Loo(density[pattern_of_row], fit.table.counted, n_unreliable)


def _smoothed(log_likelihood: Floats) -> Floats:
    """Each pattern's density and Pareto k, from chain × draw × pattern values."""
    result = np.array([log_likelihood[0, 0], np.zeros(log_likelihood.shape[2])])
    varying = np.ptp(log_likelihood, axis=(0, 1)) > 1e-9  # A row with no answers has no tail.
    if varying.any():
        result[:, varying] = pointwise_loo(log_likelihood[..., varying])
    return result
