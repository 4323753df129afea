"""Withhold small counts from a report, and warn of what cannot be withheld."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslca.core.fit import Fit
from bayeslca.errors import listing, plural
from bayeslca.plots._cells import FEWEST_PEOPLE
from bayeslca.results.checks.result import Check
from bayeslca.results.summary import Summary


def without_small_counts(checked: Check) -> Check:
    """Return the check without the patterns and sum scores that only a few people have."""
    patterns, scores = checked.patterns, checked.sum_scores
    is_small = scores["observed"].between(0, FEWEST_PEOPLE, inclusive="neither")
    return replace(
        checked,
        patterns=patterns[patterns["observed"] >= FEWEST_PEOPLE],
        sum_scores=scores.assign(observed=scores["observed"].mask(is_small)),
    )


def sharing_notice(fit: Fit, result: Any, individuals: bool, compared: Iterable[int] = ()) -> str:
    """Return what the sender of a report must know, or empty text if it has only summaries.

    ``compared`` holds the sizes of any other models' classes whose estimates are shown.
    """
    if individuals:
        return "This page may show individuals' own data. Share it as you would the data."
    small = []
    if isinstance(result, Summary):
        sizes = result._likeliest
        if len(classes := sizes.index[sizes.between(1, FEWEST_PEOPLE - 1)]):
            small.append(listing(classes))
    if fit.table.group is not None:
        group_sizes = np.bincount(fit.table.group, fit.table.counted)
        if n_groups := int(((group_sizes > 0) & (group_sizes < FEWEST_PEOPLE)).sum()):
            small.append(plural(n_groups, "group"))
    if n_classes := sum(0 < size < FEWEST_PEOPLE for size in compared):
        small.append(f"{plural(n_classes, 'class')} of the compared models")
    return (
        f"The estimates for {' and for '.join(small)} rest on under {FEWEST_PEOPLE} people each, "
        "and so come close to their own data. Consider that before you share this page."
    ) * bool(small)
