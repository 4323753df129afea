"""Rows' log-likelihoods and class probabilities over all draws, a few draws at a time."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.data.rows import Rows
from bayeslca.families import lanes
from bayeslca.fit import Fit

_DRAWS_AT_ONCE = 250


def log_likelihoods(fit: Fit, pointwise: bool, cores: int) -> tuple[Floats, Floats]:
    """Each draw's total; and draws × people values, of no people unless ``pointwise``."""
    table, parts = fit.table, fit.description.parts
    totals, each = np.empty(fit.n_draws), np.empty((fit.n_draws, fit.n_people * pointwise))
    if not lanes.suits(parts, table):
        state = fit.description.bind(table)
        pattern = np.repeat(state.pattern_of_row, table.counts * pointwise)
        for t, totals[t] in enumerate(fit.replay(state)):
            state.pattern_log_likelihood.take(pattern, out=each[t], mode="clip")
        return totals, each
    patterns, pattern_of_row = table.patterns()
    scorer, pattern = (
        lanes.Scorer(parts, patterns),
        np.repeat(pattern_of_row, table.counts * pointwise),
    )

    def score(piece: slice) -> None:
        draws = _draws(fit, piece)
        by_pattern = np.empty((len(draws), len(patterns) * pointwise))
        totals[piece] = scorer.log_likelihood(draws, by_pattern)
        if pointwise:
            by_pattern.take(pattern, axis=1, out=each[piece], mode="clip")

    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(score, _pieces(fit)))
    return totals, each


def mean_probabilities(fit: Fit, rows: Rows) -> Floats:
    """Rows × classes, for a model that `lanes.suits`."""
    patterns, pattern_of_row = rows.patterns()
    scorer = lanes.Scorer(fit.description.parts, patterns)
    total = np.zeros((len(patterns), len(fit.classes)))
    for piece in _pieces(fit):
        total += scorer.summed_probabilities(_draws(fit, piece))
    return np.asarray((total / fit.n_draws)[pattern_of_row])


def _pieces(fit: Fit) -> list[slice]:
    return [slice(at, at + _DRAWS_AT_ONCE) for at in range(0, fit.n_draws, _DRAWS_AT_ONCE)]


def _draws(fit: Fit, piece: slice) -> Floats:
    return lanes.as_draws(fit.flat("prevalence")[piece], fit.flat("item_probability")[piece])
