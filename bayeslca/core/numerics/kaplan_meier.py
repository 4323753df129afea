"""The product-limit estimate of survival (Kaplan and Meier 1958), with weights and late entry."""

import numpy as np

from bayeslca.arrays import Floats


def at_risk(entry: Floats, time: Floats, weights: Floats, when: Floats) -> Floats:
    """Return the total weight of the people who entered before ``when``, and had not left."""
    totals = []
    for ends in (entry, time):
        order = np.argsort(ends)
        totals.append(np.append(0, weights[order].cumsum())[np.searchsorted(ends[order], when)])
    return np.asarray(totals[0] - totals[1])


def kaplan_meier(
    entry: Floats, time: Floats, event: Floats, weights: Floats, least: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the distinct times, and the survival just after each.

    Events are passed over while at most the weight ``least`` is at risk: with late entry, one of
    them could take the whole curve to zero.
    """
    times, position = np.unique(time, return_inverse=True)
    exposed = at_risk(entry, time, weights, times)
    counted = exposed > least + 1e-9 * weights.sum()
    hazards = counted * np.bincount(position, weights * event) / np.where(counted, exposed, 1)
    return times, np.cumprod(1 - np.minimum(hazards, 1))
