"""Kullback-Leibler relabelling (Stephens 2000)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.families.base import CLASS
from bayeslca.kernels.assignment import best_orders
from bayeslca.kernels.scores import sum_products
from bayeslca.relabel._scores import (
    FLOOR,
    MOST_PASSES,
    MeanProbabilities,
    mean_allocations,
    summed_scores,
)
from bayeslca.relabel._source import Names, Source

_TINY = 1e-300
_WARM_UP_DRAWS = 2000


def kl(
    idata: Any, *, dim: Names = CLASS, allocation: Names | None = None, probabilities: Any = None
) -> Any:
    """Relabel by KL: bring each draw's class probabilities nearest to their mean over the draws.

    Parameters
    ----------
    idata, dim, allocation, probabilities
        As for `avp`. Without probabilities, each allocation counts as a probability of one.

    Returns
    -------
    InferenceData or DataTree
        As for `avp`.

    Examples
    --------
    >>> import bayeslca as bl
    >>> counts = [0, 1, 0, 2, 1, 1, 20, 23, 19]
    >>> model = bl.mixture(counts, 2, family="poisson")
    >>> raw = bl.sample(model, 200, permute=True, relabel=None, progressbar=False, random_seed=1)
    >>> bl.classify(bl.relabel.kl(raw)).cat.codes.tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1]
    """
    source = Source(idata, dim, allocation, probabilities)
    values, barred = source.probabilities(), source.barred
    if values is not None:
        return source.finish(kl_orders(values, values[source.best_draw], barred), "kl")
    labels = source.sample(np.random.default_rng(0)).allocations
    start = np.eye(source.n_classes)[labels[source.best_draw]]
    score = partial(summed_scores, labels, barred=barred)
    orders, _ = _descend(score, partial(mean_allocations, labels), np.maximum(start, FLOOR))
    return source.finish(orders, "kl")


def kl_orders(probabilities: Floats, start: Floats, barred: Floats) -> Ints:
    """The orders for draws × rows × classes probabilities, from a rows × classes ``start``."""
    # Settling the mean on a few draws first saves most of the passes over all of them.
    step = len(probabilities) // _WARM_UP_DRAWS
    stages = [probabilities[::step].copy(), probabilities] if step > 2 else [probabilities]
    mean = np.maximum(start, FLOOR)
    for values in stages:
        score = partial(_expected_scores, values, barred=barred)
        orders, mean = _descend(score, MeanProbabilities(values).under, mean)
    return orders


def _descend(
    score: Callable[[Floats], Floats], mean_under: Callable[[Ints], Floats], mean: Floats
) -> tuple[Ints, Floats]:
    """Alternate the best orders given the mean and the mean given the orders, until they stop."""
    orders = None
    for _ in range(MOST_PASSES):
        previous, orders = orders, best_orders(score(np.log(np.maximum(mean, _TINY, dtype=float))))
        if previous is not None and np.array_equal(previous, orders):
            break
        mean = mean_under(orders)
    assert orders is not None
    return orders, mean


def _expected_scores(probabilities: Floats, log_mean: Floats, barred: Floats) -> Floats:
    """Minus the divergence, without the draw's own entropy, which no order changes."""
    scores = np.tile(barred, (len(probabilities), 1, 1))
    values = np.ascontiguousarray(log_mean.T)
    sum_products(probabilities, values, np.empty_like(values), scores)
    return scores
