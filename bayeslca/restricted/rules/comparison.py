"""Which rule suits each item of a general fit: a two-step comparison (Sorrel et al. 2017).

All other items and the prevalences are held at their posterior means, and the one item is fitted
again by maximum likelihood under each rule.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayeslca.arrays import Floats
from bayeslca.fit import Fit


def compare_rules(fit: Fit, family: Any) -> pd.DataFrame:
    """Items with several states × the rules' BIC weights, and the ``best``."""
    state = fit.description.bind(fit.table)
    means = {name: fit.flat(name).mean(axis=0) for name in state.parameters}
    state.load(means)
    state.classify()
    chances = family.chances(*(means[name] for name in family.parameters[2:]))
    combination, rows = family.combinations(np.array(family.profiles)), {}
    for m in np.flatnonzero(family.n_bits > 1):
        answers, first = state.patterns.values[:, m], family.first[m]
        own, used = chances[first : family.first[m + 1]], (answers >= 0) & (state.counts > 0)
        # Each pattern's weight of each combination, without this item's own answer.
        weights = state.weights[:, used].T @ (combination[:, [m]] - first == np.arange(len(own)))
        is_positive = answers[used, None] == 1
        weights /= np.where(is_positive, own, 1 - own)
        bits = np.arange(len(own))[:, None] >> np.arange(family.n_bits[m]) & 1
        designs = {
            "and": np.eye(2)[1 * bits.all(axis=1)],
            "or": np.eye(2)[1 * bits.any(axis=1)],
            "additive": np.column_stack([np.ones(len(own)), bits]),
            "general": np.eye(len(own)),
        }
        data, cost = (
            (weights, 2.0 * is_positive - 1, state.counts[used]),
            np.log(state.counts[used].sum()) / 2,
        )
        scores = [
            _highest(x, special.logit(own), *data) - cost * x.shape[1] for x in designs.values()
        ]
        rows[m] = pd.Series(special.softmax(scores), list(designs))
    table = pd.DataFrame(rows.values(), fit.items[list(rows)])
    return table.assign(best=table.idxmax(axis=1))


def _highest(
    design: Floats, logits: Floats, weights: Floats, signs: Floats, people: Floats
) -> float:
    """The log-likelihood at its maximum over log odds of the form ``design`` × coefficients."""

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        chances = special.expit(signs * (design @ coefficients))
        totals = (weights * chances).sum(axis=1)
        slopes = (people / totals) @ (weights * chances * (1 - chances) * signs)
        return -float(people @ np.log(totals)), -slopes @ design

    start, bounds = np.linalg.lstsq(design, logits, rcond=None)[0], [(-15, 15)] * design.shape[1]
    return -float(optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).fun)
