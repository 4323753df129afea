"""Multinomial logits for class membership, and for items with direct effects.

Patterns with equal covariates form a *group*, and the regressions work on groups.
"""

from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.kernels.classes import Members
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.effects import Effects
from bayeslca.kernels.elementary import exp, log
from bayeslca.kernels.random import Stream
from bayeslca.kernels.regression import Regression, move, set_logit_prior


class Cases(NamedTuple):
    """The (class, group) pairs that have members, which are an item regression's cases."""

    group: Ints  # of each pattern
    slot: Ints  # classes × groups: the case, or -1
    of_member: Ints
    label: Ints  # of each case
    pattern: Ints  # of each case: one that has its covariates


def new_cases(group: Ints, n_classes: int) -> Cases:
    """Make room for the cases of patterns in these groups."""
    n_groups = int(group.max()) + 1
    return Cases(
        group.astype(np.uint32),
        np.zeros((n_classes, n_groups), np.int64),
        np.zeros(len(group) * n_classes, np.uint32),
        *np.zeros((2, n_groups * n_classes), np.uint32),
    )


@kernel
def find_cases(cases: Cases, members: Members) -> int:
    """Fill ``cases``, and count them. A member with no people is pointed at case 0."""
    slot, n_cases = cases.slot, 0
    for k in range(len(slot)):
        for g in range(slot.shape[1]):
            slot[k, g] = -1
    for j in range(len(members.pattern)):
        label, group = members.label[j], cases.group[members.pattern[j]]
        if slot[label, group] < 0 and members.people[j] > 0:
            slot[label, group] = n_cases
            cases.label[n_cases], cases.pattern[n_cases] = label, members.pattern[j]
            n_cases += 1
        cases.of_member[j] = max(slot[label, group], 0)
    return n_cases


@kernel
def fill_design(
    problem: Regression, cases: Cases, n_cases: int, effects: Effects, item: int
) -> int:
    """One indicator for each class, and then the item's covariates. Returns their number."""
    design, n_classes = problem.design, len(cases.slot)
    for k in range(n_classes):
        for i in range(n_cases):
            design[k, i] = cases.label[i] == k
    own = effects.covariate[effects.first[item] : effects.first[item + 1]]
    for c in range(len(own)):
        for i in range(n_cases):
            design[n_classes + c, i] = effects.covariates[own[c], cases.pattern[i]]
    return n_classes + len(own)


@kernel
def _log_softmax(logits: Floats, scratch: Floats) -> None:
    """Normalise ``logits`` column by column."""
    peak, total = scratch[0], scratch[1]
    n, n_columns = logits.shape
    for i in range(n_columns):
        peak[i], total[i] = logits[0, i], 0.0
    for j in range(1, n):
        for i in range(n_columns):
            peak[i] = max(peak[i], logits[j, i])
    for j in range(n):
        for i in range(n_columns):
            total[i] += exp(logits[j, i] - peak[i])
    for i in range(n_columns):
        peak[i] += log(total[i])
    for j in range(n):
        for i in range(n_columns):
            logits[j, i] -= peak[i]


@kernel
def add_log_prevalence(
    problem: Regression, coefficients: Floats, group: Ints, table: Floats, out: Floats
) -> None:
    """Add each pattern's log prior class probabilities. ``table`` is classes × groups scratch."""
    for k in range(len(table)):
        for g in range(table.shape[1]):
            table[k, g] = 0.0
        for c in range(coefficients.shape[1]):
            coefficient = coefficients[k, c]
            for g in range(table.shape[1]):
                table[k, g] += coefficient * problem.design[c, g]
    _log_softmax(table, problem.by_case)
    for k in range(len(table)):
        for i in range(len(group)):
            out[k, i] += table[k, group[i]]


@kernel
def update_membership(
    stream: Stream,
    problem: Regression,
    coefficients: Floats,
    anchor: Floats,
    group: Ints,
    table: Floats,
    members: Members,
    task: int,
) -> None:
    """Move the classes × terms ``coefficients``, which sum to zero over the classes."""
    n_classes, n_terms = coefficients.shape
    for k in range(n_classes):
        for g in range(table.shape[1]):
            table[k, g] = 0.0
    for j in range(len(members.pattern)):
        table[members.label[j], group[members.pattern[j]]] += members.people[j]
    for g in range(table.shape[1]):
        problem.total[g] = table[0, g]
    for k in range(1, n_classes):
        for g in range(table.shape[1]):
            problem.outcome[k - 1, g] = table[k, g]
            problem.total[g] += table[k, g]
        for c in range(n_terms):
            problem.coefficients[(k - 1) * n_terms + c] = coefficients[k, c] - coefficients[0, c]
    # The more coefficients, the shorter a step; and steps cost less than the approximation.
    move(stream, problem, anchor, task, 1 + min(len(anchor) // 4, 7))
    for c in range(n_terms):
        coefficients[0, c] = 0.0
        for k in range(1, n_classes):
            coefficients[0, c] -= problem.coefficients[(k - 1) * n_terms + c] / n_classes
        for k in range(1, n_classes):
            coefficients[k, c] = coefficients[0, c] + problem.coefficients[(k - 1) * n_terms + c]


class LogitItems(NamedTuple):
    """Categorical items in log odds against their first level. A *contrast* is a later level."""

    codes: Ints  # items × patterns, with the item's number of levels for missing
    first_contrast: Ints  # of each item, and then the number of contrasts
    intercept: Floats  # classes × contrasts
    first_slope: Ints  # of each item; its slopes run over contrasts and, within them, terms
    slope: Floats
    anchor: Floats  # items × most coefficients
    by_group: Floats  # covariates × groups
    table: Floats  # scratch, (most levels + 1) × groups
    shift: Floats  # scratch, most levels × groups
    tally: Floats  # scratch, (most levels + 1) × cases


@kernel
def add_log_likelihood(
    items: LogitItems, effects: Effects, cases: Cases, problem: Regression, out: Floats
) -> None:
    """Add each pattern's log-likelihood in each class to ``out``."""
    table, shift, group, n_groups = items.table, items.shift, cases.group, items.table.shape[1]
    for m in range(len(items.codes)):
        first, codes = items.first_contrast[m], items.codes[m]
        n_levels = items.first_contrast[m + 1] - first + 1
        own = effects.covariate[effects.first[m] : effects.first[m + 1]]
        for j in range(n_levels):
            for g in range(n_groups):
                shift[j, g] = table[n_levels, g] = 0.0
            for c in range(len(own) if j else 0):
                slope = items.slope[items.first_slope[m] + (j - 1) * len(own) + c]
                covariate = items.by_group[own[c]]
                for g in range(n_groups):
                    shift[j, g] += slope * covariate[g]
        # Exponentials are taken before the classes are crossed with the groups, not after.
        peak, total, factor = problem.by_case[0], problem.by_case[1], items.tally
        for g in range(n_groups):
            peak[g] = 0.0
        for j in range(1, n_levels):
            for g in range(n_groups):
                peak[g] = max(peak[g], shift[j, g])
        for j in range(n_levels):
            for g in range(n_groups):
                shift[j, g] -= peak[g]
                factor[j, g] = exp(shift[j, g])
        for k in range(len(out)):
            intercept, top = items.intercept[k, first : first + n_levels - 1], 0.0
            for j in range(n_levels - 1):
                top = max(top, intercept[j])
            for g in range(n_groups):
                total[g] = 1e-305
            for j in range(n_levels):
                scale = exp((intercept[j - 1] if j else 0.0) - top)
                for g in range(n_groups):
                    total[g] += scale * factor[j, g]
            for g in range(n_groups):
                total[g] = top + log(total[g])
            for j in range(n_levels):
                own_intercept = intercept[j - 1] if j else 0.0
                for g in range(n_groups):
                    table[j, g] = own_intercept + shift[j, g] - total[g]
            for i in range(len(group)):
                out[k, i] += table[codes[i], group[i]]


@kernel
def update_items(
    stream: Stream,
    items: LogitItems,
    effects: Effects,
    cases: Cases,
    problem: Regression,
    members: Members,
    task: int,
) -> None:
    """Move each item's intercepts and slopes together."""
    n_cases, n_classes, tally = find_cases(cases, members), len(items.intercept), items.tally
    for m in range(len(items.codes)):
        first, codes = items.first_contrast[m], items.codes[m]
        n_contrasts = items.first_contrast[m + 1] - first
        n_terms = fill_design(problem, cases, n_cases, effects, m)
        problem.size[0], problem.size[1], problem.size[2] = n_cases, n_terms, n_contrasts
        set_logit_prior(problem, effects.prior_sd[m])
        for j in range(n_contrasts + 1):
            for i in range(n_cases):
                tally[j, i] = 0.0
        for j in range(len(members.pattern)):
            tally[codes[members.pattern[j]], cases.of_member[j]] += members.people[j]
        for i in range(n_cases):
            problem.total[i] = tally[0, i]
        slopes, n_slopes = items.slope[items.first_slope[m] :], n_terms - n_classes
        for j in range(n_contrasts):
            for i in range(n_cases):
                problem.outcome[j, i] = tally[j + 1, i]
                problem.total[i] += tally[j + 1, i]
            for k in range(n_classes):
                problem.coefficients[j * n_terms + k] = items.intercept[k, first + j]
            for c in range(n_slopes):
                problem.coefficients[j * n_terms + n_classes + c] = slopes[j * n_slopes + c]
        move(stream, problem, items.anchor[m], task, 1)
        for j in range(n_contrasts):
            for k in range(n_classes):
                items.intercept[k, first + j] = problem.coefficients[j * n_terms + k]
            for c in range(n_slopes):
                slopes[j * n_slopes + c] = problem.coefficients[j * n_terms + n_classes + c]
