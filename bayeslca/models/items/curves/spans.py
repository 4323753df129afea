"""The times at which each class has data. Outside them its curve is only extrapolated."""

from collections.abc import Sequence

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.core.fit import Fit
from bayeslca.core.report.members import likeliest_members, rough_probabilities

_MARGIN = 0.02  # of all times' range; at individual times, only one class has the very first visit


def observed_spans(fit: Fit, columns: Sequence[int], time: int) -> Floats:
    """Return 2 × items × classes: the first and last standardised times of each class's people.

    If none of them answered an item, these are infinite and span nothing.
    """
    table, members = fit.table, likeliest_members(rough_probabilities(fit))
    occasions = table.occasions()
    times = occasions.covariates[:, time].reshape(len(table), -1)
    spans, margin = np.empty((2, len(columns), len(members))), _MARGIN * np.ptp(times)
    for m, k in np.ndindex(spans.shape[1:]):
        seen = times[occasions.answered[:, columns[m]].reshape(times.shape) & members[k, :, None]]
        spans[:, m, k] = seen.min(initial=np.inf) - margin, seen.max(initial=-np.inf) + margin
    return spans
