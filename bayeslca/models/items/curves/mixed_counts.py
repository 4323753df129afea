"""Curves for counts, with a random intercept in the log rate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import Array, Bools, Floats, Tensor
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.models.items.curves import mixed_kernel, quadrature
from bayeslca.models.items.curves.discrete import CountCurves
from bayeslca.models.items.curves.kernel import MOST_LOG
from bayeslca.models.items.curves.mixed import MixedCurves, sd_of

_TINY = 1e-100  # the total rate of someone without answers


@dataclass(frozen=True, kw_only=True)
class MixedCountCurves(MixedCurves, CountCurves):
    """Poisson items with random intercepts."""

    kind = "mixed_count_curves"
    kernels = (mixed_kernel.add_counts, mixed_kernel.differentiate)
    usual_sd, visit_cost, n_passes = 0.5, 4.0, 5

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        """Split a person's answers into their total, and a multinomial that has no intercept."""
        if not self.has_intercepts[m]:
            return super().log_density(m, values, answered, times, eta, extra)
        count = self._by_person((values * pt.ones_like(eta))[..., None])
        log_rate = pt.log(self._by_person((answered * pt.exp(eta))[..., None]) + _TINY)
        constant = pt.gammaln(count + 1.0)
        total = _poisson(count, constant, log_rate, sd_of(extra[-1], pt)[:, None], pt)
        rest = quadrature.log_integral(total, self.n_passes) + (constant - count * log_rate)[..., 0]
        return answered * (values * eta - pt.gammaln(values + 1.0)) + self._spread(rest)

    def given_intercept(
        self, m: int, values: Floats, answered: Bools, eta: Floats, extra: Floats
    ) -> quadrature.LogLikelihood:
        count, rates = values.sum(axis=1, keepdims=True), np.exp(np.minimum(eta, MOST_LOG))
        log_rate = np.log(rates.sum(axis=1, keepdims=True, where=answered) + _TINY)
        return _poisson(count, special.gammaln(count + 1), log_rate, self.sd(m, extra)[:, None], np)

    def described(self, m: int, eta: Floats, extra: Floats) -> Floats:
        return super().described(m, eta + self.sd(m, extra) ** 2 / 2, extra)

    def warnings(
        self, items: Sequence[Item], rows: Rows, values: Mapping[str, Floats]
    ) -> Iterator[str]:
        yield from super().warnings(items, rows, values)
        occasions, shape = rows.occasions(), (len(rows), rows.n_waves, -1)
        for m, eta, _ in self._each(occasions.covariates, [values[k] for k in self.parameters]):
            column = self.columns[m]
            counts = np.where(occasions.answered[:, column], occasions.values[:, column], np.nan)
            ratio = _overdispersion(counts.reshape(shape), eta.reshape(shape), rows.counts)
            if ratio:
                yield (
                    f"From visit to visit, a person's counts of {items[column].name!r} have "
                    f"{ratio:.1f} times a Poisson's variance about their own curve. Unless a "
                    "further class or a higher degree cures that, it turns into classes that are "
                    "not there, and intervals are too narrow. Cut the counts into a few ordered "
                    "levels (pandas.cut) with the family 'ordinal'; or if few are 0, take their "
                    "logs as 'normal'."
                )


def _poisson(count: Any, constant: Any, log_rate: Any, sd: Any, math: Any) -> Any:
    """Return the log probability of a total count, as a function of the standardised intercept."""

    def log_likelihood(z: Any) -> Any:
        logs = log_rate + sd * z
        return count * logs - math.exp(math.minimum(logs, 10 * MOST_LOG)) - constant

    return log_likelihood


def _overdispersion(counts: Floats, eta: Floats, people: Array) -> float:
    """Return Pearson's statistic over its degrees of freedom if it is clearly over 1, or else 0.

    It compares people × waves × 1 ``counts`` with each person's own total, shared out by the
    people × waves × classes log rates, so the intercept cancels. Classes count by their fit.
    """
    seen, counts = ~np.isnan(counts), np.nan_to_num(counts)
    used = (seen.sum(axis=(1, 2)) > 1) & (counts.sum(axis=(1, 2)) > 0)
    seen, counts, people = seen[used], counts[used], people[used]
    shares = np.maximum(special.softmax(np.where(seen, eta[used], -np.inf), axis=1), _TINY)
    expected = shares * counts.sum(axis=1, keepdims=True)
    weights = special.softmax(special.xlogy(counts, shares).sum(axis=1), axis=1)
    pearson = (weights * ((counts - expected) ** 2 / expected).sum(axis=1)).sum(axis=1)
    freedom = seen.sum(axis=(1, 2)) - 1
    excess, total = people @ (pearson - freedom), people @ freedom
    is_clear = excess > max(0.15 * total, 3 * np.sqrt(people @ (pearson - freedom) ** 2))
    return float(1 + excess / total) if is_clear else 0.0
