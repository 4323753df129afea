"""Compare people at their last visit with those who were seen again after the same wave.

This looks at dropout as it happens, so it sees an answer that worsens just before, and it needs no
definition of completers where people have their own times. The waves' differences are pooled with
Mantel and Haenszel's weights, which is the regression of a variable on leaving, with a level for
each wave.
"""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from scipy import stats

from bayeslca.arrays import Bools, Floats
from bayeslca.data.items import Item
from bayeslca.data.variance import variances
from bayeslca.results.follow_up import FollowUp, indicator
from bayeslca.results.reading import read

MOST_LEVELS = 12  # of a variable that is compared level by level
_COLUMNS = ["last_seen", "seen_again", "difference", "lower", "upper"]

Variable = tuple[Hashable, Hashable, Floats]
"""A name, a level or a statistic, and people × waves values."""


def attrition(follow_up: FollowUp, ci_prob: float) -> pd.DataFrame:
    """Return each variable's mean among leavers and stayers, and a confidence interval of the gap.

    The index is ``variable`` and ``level``. The variables are the answers, covariates, group and
    class probabilities at a visit. One that too few people have, or that only follows the wave, is
    left out.
    """
    is_at_risk = follow_up.count(follow_up.seen & ~follow_up.is_last) >= follow_up.fewest
    labels, rows = [], []
    if follow_up.count(follow_up.is_last[:, is_at_risk].any(axis=1)) >= follow_up.fewest:
        for name, level, values in _variables(follow_up):
            if row := _compared(follow_up, values, ci_prob):
                labels.append((name, str(level)))
                rows.append(row)
    index = pd.MultiIndex.from_tuples(labels, names=["variable", "level"])
    return pd.DataFrame(rows, index, _COLUMNS, dtype=float)


def _variables(follow_up: FollowUp) -> Iterator[Variable]:
    fit, shape = follow_up.fit, follow_up.seen.shape
    for m, item in enumerate(follow_up.items):
        yield from _as_numbers(item, follow_up.answers[:, :, m])
    for c, column in enumerate(columns := fit.description.covariates.columns):
        yield from _as_numbers(
            column, fit.prepared.covariate_columns[:, c :: len(columns)].astype(float)
        )
    if (groups := fit.description.groups) and fit.table.group is not None:
        if groups.name not in [column.name for column in columns]:
            yield from _as_numbers(groups, np.broadcast_to(fit.table.group[:, None], shape))
    if len((reading := read(fit)).names) > 1:
        # People who change class have probabilities for each wave, and others one set for all.
        probabilities = reading.classified()[0].reshape(shape[0], -1, len(reading.names))
        sizes = fit.table.counted @ np.nan_to_num(probabilities).max(axis=1)
        for k in np.flatnonzero(sizes >= follow_up.fewest):
            of_class = np.broadcast_to(probabilities[:, :, k], shape)
            yield "class probability", reading.names[k], of_class


def _as_numbers(item: Item, values: Floats) -> Iterator[Variable]:
    levels = item.shown_levels
    if not levels:
        yield item.name, "", values
    elif len(levels) > 2 and item.entry.is_ordered:
        ranks = item.ranks[np.nan_to_num(values).astype(int)]
        yield item.name, f"score, 1 to {len(levels)}", np.where(np.isnan(values), np.nan, ranks + 1)
    elif len(levels) <= MOST_LEVELS:
        for level in levels[len(levels) == 2 :]:
            yield item.name, level, indicator(values, item.levels.index(level))


def _compared(follow_up: FollowUp, values: Floats, ci_prob: float) -> list[float] | None:
    """Return one row of the table, or None if this variable allows no comparison."""
    table, design, fewest = follow_up.fit.table, follow_up.fit.description.design, follow_up.fewest
    used = follow_up.seen & ~np.isnan(values)
    left = used & follow_up.is_last
    waves = (follow_up.count(used & ~left) >= fewest) & left.any(axis=0)
    used, left, values = used[:, waves], left[:, waves], np.nan_to_num(values[:, waves])
    n_left = follow_up.count(left.any(axis=1))
    if n_left < fewest or _n_unusual(follow_up, values, used) < fewest:
        return None
    mass = used * table.mass[:, None]
    leaving, centred = (v - np.average(v, axis=0, weights=mass) for v in (left, values))
    information = (mass * leaving**2).sum(axis=0)
    total = information.sum()
    difference = (mass * leaving * centred).sum() / total
    at_last = np.average(values, axis=0, weights=mass * left) @ information / total
    influence = (used * leaving * (centred - difference * leaving)).sum(axis=1)[:, None] / total
    robust = variances(design, table, influence) if design else table.mass @ influence**2
    # The sandwich is far too small if a few leavers happen to agree, so the pooled one is a floor.
    weights = 1.0 if table.weight is None else table.weight[:, None]
    spread = np.average(centred**2, axis=0, weights=mass)
    pooled = (mass * weights * leaving**2).sum(axis=0) @ spread / total**2
    freedom = min(n_left - 1, design.degrees_of_freedom(table) if design else np.inf)
    margin = stats.t.ppf((1 + ci_prob) / 2, freedom) * np.sqrt(max(robust[0], pooled))
    return [at_last, at_last - difference, difference, difference - margin, difference + margin]


def _n_unusual(follow_up: FollowUp, values: Floats, used: Bools) -> int:
    """Return how many people ever differ from a wave's median, since the rest show no contrast."""
    counts = used * follow_up.fit.table.counts[:, None]
    medians = np.quantile(values, 0.5, axis=0, weights=counts, method="inverted_cdf")
    return int(follow_up.count((used & (values != medians)).any(axis=1)))
