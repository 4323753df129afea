"""Answers as columns of numbers, with the direct effects of covariates taken out (Huang 2005)."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayeslca.arrays import Floats, Ints
from bayeslca.cluster._estimate import Estimate
from bayeslca.cluster._flat import flat_parts
from bayeslca.cluster._inputs import only_items
from bayeslca.data.prepare import Prepared
from bayeslca.families.state import State

_M_STEPS = 6  # Each is Newton's method nearly to convergence.


def given_classes(table: Prepared, codes: Ints) -> Estimate:
    """The maximum-likelihood parameters, with each row's class taken as known."""
    n_classes = len(table.classes)
    state = State(flat_parts(table), n_classes, table.rows)
    people = np.zeros_like(state.weights)
    np.add.at(people, (codes, state.pattern_of_row), table.rows.counts)
    for _ in range(_M_STEPS if table.covariates.terms else 1):
        state.maximise(people)
    return Estimate(table, state)


def residual_columns(table: Prepared, m: int) -> Floats:
    """Rows × columns for one item. A categorical one has indicators of all its levels but the last.

    With covariates, numbers become linear residuals, and indicators the pseudo-residuals
    Cov(Y | z)⁻¹ (Y − E[Y | z]) of a multinomial logit.
    """
    answers, terms = table.rows.values[:, m], list(table.item_terms[m])
    covariates, given = table.rows.covariates[:, terms], np.unique(answers)
    if len(given) == 1:
        return np.empty((len(answers), 0))
    if not table.items[m].levels:
        if terms:  # The terms are centred.
            answers = answers - answers.mean()
            answers = answers - covariates @ np.linalg.lstsq(covariates, answers)[0]
        return answers[:, None]
    gave = 1.0 * (answers[:, None] == given)
    if not terms:
        return gave[:, :-1]
    alone = replace(only_items(table, [m]), classes=table.classes[:1])
    fitted = given_classes(alone, np.zeros(len(answers), np.int64))
    probability, slopes = (
        fitted.values[name] for name in fitted.description.families[0].parameters
    )
    shift = covariates @ np.vstack([np.zeros(len(terms)), slopes.reshape(-1, len(terms))]).T
    chance = special.softmax(np.log(probability) + shift, axis=1)[:, given.astype(np.int64)]
    # The multinomial covariance has the inverse diag(1 / p) + 1 / p_last.
    ratios = gave / np.maximum(chance, 1e-300)
    return np.asarray(ratios[:, :-1] - ratios[:, -1:])
