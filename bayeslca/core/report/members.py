"""Who is in each class, roughly: enough to say over which times a class has data."""

from typing import Any

import numpy as np

from bayeslca.arrays import Bools, Floats
from bayeslca.core.fit import Fit

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 100, 10, 5_000_000


def rough_probabilities(fit: Fit) -> Floats:
    """Return classes × people probabilities from a few draws, with 0 for those not counted."""
    state = fit.description.bind(fit.table)
    n_draws = np.clip(_MOST_VALUES // fit.table.values.size, _FEWEST_DRAWS, _MOST_DRAWS)
    chosen = np.unique(np.linspace(0, fit.n_draws - 1, n_draws).astype(int))
    total: Any = sum(state.weights for _ in fit.replay(state, chosen))
    return np.asarray(total[:, state.pattern_of_row] * (fit.table.counted > 0) / len(chosen))


def likeliest_members(probabilities: Floats) -> Bools:
    """Return a classes × people mask of each class's modal members, or else its nearest people.

    Weighting everyone by their probabilities would stretch a class over others' late visits.
    """
    likeliest = (probabilities == probabilities.max(axis=0)) & (probabilities > 0)
    nearest = probabilities > probabilities.max(axis=1, keepdims=True) / 2
    return np.where(likeliest.any(axis=1, keepdims=True), likeliest, nearest)
