"""A multinomial logit for the classes, on groups of patterns with equal covariates."""

from bayeslca.arrays import Floats, Ints
from bayeslca.numerics.classes import Members
from bayeslca.numerics.compile import kernel
from bayeslca.numerics.elementary import exp, log
from bayeslca.numerics.linear import dot
from bayeslca.numerics.random import Stream
from bayeslca.numerics.regression import Regression, move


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
def differentiate(
    problem: Regression, group: Ints, table: Floats, members: Members, slopes: Floats
) -> None:
    """The members' ``slopes`` by the coefficients, just after `add_log_prevalence`."""
    n_classes, n_groups = table.shape
    total, residual = problem.total, problem.by_case[0]
    for g in range(n_groups):
        total[g] = 0.0
    for j in range(len(members.people)):
        total[group[members.pattern[j]]] += members.people[j]
    for k in range(n_classes):
        for g in range(n_groups):
            residual[g] = -total[g] * exp(table[k, g])
        people = members.people[k::n_classes]
        for i in range(len(group)):
            residual[group[i]] += people[i]
        for c in range(slopes.shape[1]):
            slopes[k, c] = dot(residual, problem.design[c], n_groups)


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
