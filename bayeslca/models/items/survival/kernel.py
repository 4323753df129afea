"""The likelihood of a time to an event under each class's Weibull hazard, and its gradient."""

from typing import NamedTuple

from bayeslca.arrays import Floats
from bayeslca.core.numerics.compile import kernel, summing_kernel
from bayeslca.core.numerics.elementary import exp, log

FREE, END, ORIGIN, ENTRY = range(4)
"""A person is free of the event until the first of these times, and has any by the second."""

MOST_LOG, LEAST = 300.0, 1e-300  # The bounds on a log cumulative hazard, and on a probability.


class Histories(NamedTuple):
    """The patterns' data, the parameters and their gradient, and work arrays."""

    log_times: Floats  # 4 × patterns, less the log of the typical time
    event: Floats  # 1 or 0
    constant: Floats  # each pattern's part of the log-likelihood that no parameter changes
    design: Floats  # terms × patterns
    values: Floats  # the classes' log hazards, their log shapes, and the terms' effects
    gradient: Floats  # with respect to ``values``
    cumulative: Floats  # classes × 4 × patterns: the cumulative hazards
    odds: Floats  # classes × patterns: of outlasting an event's interval; 0 if there is none
    log_entering: Floats  # classes × patterns
    scratch: Floats  # for each pattern


@kernel
def add_survival(h: Histories, out: Floats) -> None:
    """Add to classes × patterns log weights the probability of each history, from the origin."""
    (n_classes, n), linear = out.shape, h.scratch
    for i in range(n):
        linear[i] = 0.0
    for c in range(len(h.design)):
        effect, term = h.values[2 * n_classes + c], h.design[c]
        for i in range(n):
            linear[i] += effect * term[i]
    for k in range(n_classes):
        log_shape, cumulative = h.values[n_classes + k], h.cumulative[k]
        level, shape = h.values[k] - log_shape, exp(min(log_shape, MOST_LOG))
        for which in range(4):
            log_time, hazard = h.log_times[which], cumulative[which]
            for i in range(n):
                hazard[i] = exp(min(max(level + shape * log_time[i] + linear[i], -800.0), MOST_LOG))
        free, end, origin = cumulative[FREE], cumulative[END], cumulative[ORIGIN]
        odds, log_weights = h.odds[k], out[k]
        for i in range(n):
            gap = min(max(end[i] - free[i], LEAST), 800.0)
            outlasting, series = exp(-gap), gap * (1 - gap / 2 * (1 - gap / 3 * (1 - gap / 4)))
            failing = series if gap < 1e-3 else 1 - outlasting
            odds[i] = h.event[i] * outlasting / failing
            log_weights[i] += origin[i] - free[i] + h.event[i] * log(failing) + h.constant[i]
        for i in range(n):
            h.log_entering[k, i] = origin[i] - cumulative[ENTRY, i]


@summing_kernel
def differentiate_survival(h: Histories, counts: Floats, entrants: Floats) -> None:
    """Fill the gradient just after `add_survival`, from patterns × classes expected counts."""
    (n_classes, n), by_linear = h.odds.shape, h.scratch
    for i in range(n):
        by_linear[i] = 0.0
    for k in range(n_classes):
        cumulative, by_level, by_shape = h.cumulative[k], 0.0, 0.0
        for i in range(n):
            count, entering = counts[i * n_classes + k], entrants[i * n_classes + k]
            free = -count * (1 + h.odds[k, i]) * cumulative[FREE, i]
            end = count * h.odds[k, i] * cumulative[END, i]
            origin = (count - entering) * cumulative[ORIGIN, i]
            entry = entering * cumulative[ENTRY, i]
            by_linear[i] += free + end + origin + entry
            by_level += free + end + origin + entry
            by_shape += free * h.log_times[FREE, i] + end * h.log_times[END, i]
            by_shape += origin * h.log_times[ORIGIN, i] + entry * h.log_times[ENTRY, i]
        shape = exp(min(h.values[n_classes + k], MOST_LOG))
        h.gradient[k], h.gradient[n_classes + k] = by_level, shape * by_shape - by_level
    for c in range(len(h.design)):
        total = 0.0
        for i in range(n):
            total += by_linear[i] * h.design[c, i]
        h.gradient[2 * n_classes + c] = total
