"""The summary's tables of random effects and errors, in the user's units."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayeslca.arrays import CLASS, Floats
from bayeslca.core.fit import Fit
from bayeslca.core.parts.statements import Quantity
from bayeslca.core.report.quantities import labelled
from bayeslca.models.items.curves.covariance import Variances

VARIANCE_TABLES = {
    "growth_variances": (
        ("item", "term", "with"),
        "Variances and covariances of people's own growth coefficients",
    ),
    "random_intercepts": (("item",), "The sd of people's own mean levels about the curve"),
    "autocorrelation": (("item", "parameter"), "Autocorrelated errors"),
    "residual_variances": (("item", "time"), "The variance of the errors at each wave"),
}
"""Each table's levels before the class, and its heading."""

Lines = dict[tuple[Hashable, ...], Floats]


class Varying(NamedTuple):
    """An item's ``variances`` (chain × draw × classes, or × 1), and its original units."""

    name: Hashable
    unit: float
    lag: float
    variances: Variances
    scales: Mapping[float, Floats]  # by the time of each wave that has its own variance


def variance_tables(
    fit: Fit, items: Sequence[Varying], terms: Sequence[str], change: Floats
) -> dict[str, Quantity]:
    """Return the tables that have lines, given the terms × columns ``change`` to plain terms."""
    lines: dict[str, Lines] = {name: {} for name in VARIANCE_TABLES}
    for name, unit, lag, variances, scales in items:
        noise, serial, rate, effects = variances
        for time, scale in scales.items():
            total = variances.noise_at(scale) + serial * scale**2
            lines["residual_variances"][name, time] = unit**2 * total
        if n := len(effects):
            lines["random_intercepts"][name,] = unit * np.sqrt(effects[0][0])
            plain = unit * change[:n, :n]
            matrix = np.einsum("ac,bd,cd...->ab...", plain, plain, np.array(effects))
            for a, b in [*((a, a) for a in range(n)), *itertools.combinations(range(n), 2)]:
                lines["growth_variances"][name, terms[a], terms[b]] = matrix[a, b]
        if lag:
            lines["autocorrelation"] |= {
                (name, "sd"): unit * np.sqrt(serial),
                (name, f"correlation at lag {lag:.6g}"): np.exp(-rate),
                (name, "sd of white noise"): unit * np.sqrt(noise),
            }
    return {name: _quantity(fit, name, found) for name, found in lines.items() if found}


def _quantity(fit: Fit, name: str, lines: Mapping[tuple[Hashable, ...], Floats]) -> Quantity:
    levels, heading = VARIANCE_TABLES[name]
    index = labelled([(*line, k) for line in lines for k in fit.classes], (*levels, CLASS))
    draws = [np.broadcast_to(line, (*fit.shape, len(fit.classes))) for line in lines.values()]
    return Quantity(index, np.concatenate(draws, axis=2), heading)
