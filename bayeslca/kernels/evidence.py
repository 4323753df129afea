"""Each item's log marginal likelihood given the rows' classes and the item's direct effects.

Terms that do not depend on the number of classes are left out. Conjugate parameters are
integrated out. The others stay: for a ``fresh`` item they are drawn from an approximation to
their posterior, and the result is an importance estimate, which holds their prior over that
approximation's density.
"""

import math

from bayeslca.arrays import Bools, Floats
from bayeslca.kernels.classes import Members
from bayeslca.kernels.compile import kernel
from bayeslca.kernels.dirichlet import Dirichlets
from bayeslca.kernels.effects import Effects
from bayeslca.kernels.elementary import lgamma, log
from bayeslca.kernels.linear import cholesky, dot, solve_lower, solve_upper
from bayeslca.kernels.logit import LogitItems
from bayeslca.kernels.normal import NormalItems, residuals
from bayeslca.kernels.poisson import PoissonItems, sum_by_class
from bayeslca.kernels.random import Stream, gamma, inverse_gamma, normal

_FREEDOM = 8.0  # The logit proposal is Student's t, whose tails outlast the posterior's.
_NEWTON_STEPS = 4


@kernel
def weigh_categorical(vectors: Dirichlets, out: Floats) -> None:
    """From the counts that ``vectors`` holds. Its prior is the same in every class."""
    prior, counts, first, terms = vectors.prior[0], vectors.counts, vectors.first, vectors.scratch
    whole, people = terms[1], terms[2]
    for r in range(len(prior)):
        terms[0, r] = -len(counts) * lgamma(prior[r])
    for m in range(len(out)):
        whole[m] = 0.0
        for r in range(first[m], first[m + 1]):
            whole[m] += prior[r]
    for m in range(len(out)):
        out[m] = len(counts) * lgamma(whole[m])
    for k in range(len(counts)):
        for r in range(len(prior)):
            terms[0, r] += lgamma(prior[r] + counts[k, r])
        for m in range(len(out)):
            people[m] = 0.0
            for r in range(first[m], first[m + 1]):
                people[m] += counts[k, r]
        for m in range(len(out)):
            out[m] -= lgamma(whole[m] + people[m])
    for m in range(len(out)):
        for r in range(first[m], first[m + 1]):
            out[m] += terms[0, r]


@kernel
def weigh_poisson(items: PoissonItems, effects: Effects, members: Members, out: Floats) -> None:
    """The rates are conjugate."""
    for m in range(len(out)):
        sum_by_class(items, effects, members, m)
        shape, rate = items.prior[m, 0], items.prior[m, 1]
        out[m] = len(items.sums) * (shape * log(rate) - lgamma(shape))
        for k in range(len(items.sums)):
            out[m] += lgamma(items.sums[k, 0]) - items.sums[k, 0] * log(items.sums[k, 1])


@kernel
def weigh_normal(
    stream: Stream,
    items: NormalItems,
    effects: Effects,
    members: Members,
    fresh: Bools,
    sums: Floats,
    out: Floats,
) -> None:
    """A variance is proposed given the spread about the classes' averages.

    ``sums`` is scratch, classes × 3.
    """
    pattern, label, people, _ = members
    n_classes, residual = len(sums), items.residual
    n_together = n_classes if items.shared_variance else 1
    for m in range(len(out)):
        residuals(items, effects, m)
        sums[:] = 0.0
        origin = items.mean[0, m]  # Near the values, so that their squares keep their precision.
        for j in range(len(pattern)):
            weight, gap = people[j] * items.answered[m, pattern[j]], residual[pattern[j]] - origin
            sums[label[j], 0] += weight
            sums[label[j], 1] += weight * gap
            sums[label[j], 2] += weight * gap * gap
        out[m] = 0.0
        for first in range(0, n_classes, n_together):
            shape, scale = items.prior[m, 1], items.prior[m, 2]
            out[m] += shape * log(scale) - lgamma(shape)
            for k in range(first, first + n_together):
                if sums[k, 0] > 0:
                    shape += (sums[k, 0] - 1) / 2
                    scale += max(sums[k, 2] - sums[k, 1] ** 2 / sums[k, 0], 0.0) / 2
            out[m] += lgamma(shape) - shape * log(scale)
            variance = inverse_gamma(stream, shape, scale) if fresh[m] else items.variance[first, m]
            for k in range(first, first + n_together):
                items.variance[k, m] = variance
                if sums[k, 0] > 0:
                    spread = variance / sums[k, 0] + items.prior[m, 0] ** 2
                    average = origin + sums[k, 1] / sums[k, 0]
                    out[m] -= 0.5 * (log(sums[k, 0] * spread) + average * average / spread)


@kernel
def weigh_logit(
    stream: Stream,
    items: LogitItems,
    effects: Effects,
    members: Members,
    fresh: Bools,
    odds: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Each class's intercepts are proposed around their mode.

    ``odds`` is scratch, patterns × most contrasts. ``work`` is scratch, classes × (4 + most
    contrasts) × most contrasts: the mode, the gradient, two spare rows, and the curvature.
    """
    pattern, label, people, _ = members
    for m in range(len(out)):
        first, sd = items.first_contrast[m], effects.prior_sd[m]
        n, codes = items.first_contrast[m + 1] - first, items.codes[m]
        _fill_odds(items, effects, m, n, odds)
        _find_modes(members, codes, n, sd, odds, work)
        out[m] = 0.0
        for k in range(len(work)):
            intercept, mode, gap = items.intercept[k, first : first + n], work[k, 0], work[k, 1]
            factor = work[k, 4:]
            if fresh[m]:
                stretch = math.sqrt(_FREEDOM / 2 / gamma(stream, _FREEDOM / 2))
                for a in range(n):
                    gap[a] = stretch * normal(stream)
                solve_upper(factor, gap, n)
                for a in range(n):
                    intercept[a] = mode[a] + gap[a]
            distance, total = 0.0, 0.0
            for a in range(n):
                gap[a] = 0.0
                for b in range(a, n):
                    gap[a] += factor[b, a] * (intercept[b] - mode[b])
                distance += gap[a] * gap[a]
                total += intercept[a]
                out[m] -= log(factor[a, a])
                work[k, 2, a] = math.exp(min(intercept[a], 300.0))
            out[m] += (_FREEDOM + n) / 2 * math.log1p(distance / _FREEDOM)
            out[m] += lgamma(_FREEDOM / 2) - lgamma((_FREEDOM + n) / 2) + n / 2 * log(_FREEDOM)
            out[m] -= (dot(intercept, intercept, n) - total * total / (n + 1)) / sd**2
            out[m] -= n * log(sd) + 0.5 * log(n + 1.0)
        for j in range(len(pattern)):
            code, k = codes[pattern[j]], label[j]
            if people[j] > 0 and code <= n:
                own = items.intercept[k, first + code - 1] if code > 0 else 0.0
                out[m] += people[j] * (own - log(1 + dot(odds[pattern[j]], work[k, 2], n)))


@kernel
def _fill_odds(items: LogitItems, effects: Effects, m: int, n: int, odds: Floats) -> None:
    """Each pattern's odds of each later level, from the slopes alone."""
    own = effects.covariate[effects.first[m] : effects.first[m + 1]]
    for i in range(len(odds)):
        for a in range(n):
            shift, slopes = 0.0, items.slope[items.first_slope[m] + a * len(own) :]
            for term in range(len(own)):
                shift += slopes[term] * effects.covariates[own[term], i]
            odds[i, a] = math.exp(min(shift, 300.0))


@kernel
def _find_modes(
    members: Members, codes: Floats, n: int, sd: float, odds: Floats, work: Floats
) -> None:
    """A few bounded Newton steps, from a start that owes nothing to the present intercepts."""
    pattern, label, people, _ = members
    work[:] = 0.0
    for _ in range(_NEWTON_STEPS):
        for k in range(len(work)):
            total = 0.0
            for a in range(n):
                total += work[k, 0, a]
            for a in range(n):
                work[k, 1, a] = -2 * (work[k, 0, a] - total / (n + 1)) / sd**2
                work[k, 2, a] = math.exp(work[k, 0, a])
                for b in range(a + 1):
                    work[k, 4 + a, b] = 2 * ((a == b) - 1 / (n + 1)) / sd**2
        for j in range(len(pattern)):
            i, own = pattern[j], work[label[j]]
            if people[j] > 0 and codes[i] <= n:
                scale = 1 / (1 + dot(odds[i], own[2], n))
                for a in range(n):
                    own[3, a] = chance = odds[i, a] * own[2, a] * scale
                    own[1, a] += people[j] * ((codes[i] == a + 1) - chance)
                    for b in range(a + 1):
                        own[4 + a, b] += people[j] * chance * ((a == b) - own[3, b])
        for k in range(len(work)):
            cholesky(work[k, 4:], n)
            solve_lower(work[k, 4:], work[k, 1], n)
            solve_upper(work[k, 4:], work[k, 1], n)
            for a in range(n):
                work[k, 0, a] += min(max(work[k, 1, a], -2.5), 2.5)
