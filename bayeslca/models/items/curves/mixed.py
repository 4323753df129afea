"""Curves for counts and ordered items, about which each person has a Normal random intercept."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayeslca.arrays import CLASS, Array, Bools, Floats, Tensor
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.statements import Quantity, Stated
from bayeslca.core.report.quantities import labelled
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.errors import listing
from bayeslca.models.items.curves import mixed_kernel, quadrature
from bayeslca.models.items.curves.covariance import most_effects
from bayeslca.models.items.curves.discrete import CountCurves, OrderedCurves
from bayeslca.models.items.curves.family import Variable
from bayeslca.models.items.curves.kernel import MOST_LOG
from bayeslca.models.items.curves.mixed_block import MixedCurveBlock
from bayeslca.models.items.curves.report import ReportedCurves
from bayeslca.models.items.curves.variance_tables import VARIANCE_TABLES

_TABLE = "random_intercepts"
_HUGE_SD = 10.0


@dataclass(frozen=True, kw_only=True)
class MixedCurves(ReportedCurves):
    """Adds an intercept to a family whose answers are otherwise independent within a class.

    Each item in ``has_intercepts`` has its own, whose log sd is the last of its `extra_entries`.
    """

    table_names = (*ReportedCurves.table_names, _TABLE)
    usual_sd: ClassVar[float]  # the prior's median
    visit_cost: ClassVar[float]  # nanoseconds for a visit in a class
    n_passes: ClassVar[int]  # in which `quadrature` finds the narrowest likely posterior

    has_intercepts: tuple[bool, ...]
    own_variances: bool
    log_sd_sd: float = 1.0

    @abstractmethod
    def given_intercept(
        self, m: int, values: Floats, answered: Bools, eta: Floats, extra: Floats
    ) -> quadrature.LogLikelihood:
        """Return people's log-likelihoods up to constants, from arrays as `continued` has them."""

    @property
    def has_random_effects(self) -> bool:
        """Whether the people of a class differ in some item's curve."""
        return True

    @property
    def _log_sd(self) -> str:
        return f"{self.prefix}_log_intercept_sd"

    def extra_variables(self) -> dict[str, Variable]:
        shape = (*[self.n_classes] * self.own_variances, sum(self.has_intercepts))
        dim = f"{self.prefix}_{'item' if all(self.has_intercepts) else 'random_intercept'}"
        mean, dims = np.full(shape, np.log(self.usual_sd)), (CLASS, dim)[-len(shape) :]
        return super().extra_variables() | {self._log_sd: Variable(mean, self.log_sd_sd, dims)}

    def extra_entries(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        if not self.has_intercepts[m]:
            return super().extra_entries(m, values)
        entry = values[self._log_sd][..., sum(self.has_intercepts[:m])]
        return [
            *super().extra_entries(m, values),
            entry if self.own_variances else entry[..., None],
        ]

    def sd(self, m: int, extra: Floats) -> Floats:
        """Return the sd of the item's intercept, or else 0, from ... × `extra_entries`."""
        return _sd(extra[..., -1], np) if self.has_intercepts[m] else np.zeros(extra.shape[:-1])

    def bind(self, rows: Rows) -> Block:
        return MixedCurveBlock(self, rows)

    def _by_person(self, by_occasion: Tensor) -> Tensor:
        """Sum occasions × classes × nodes over each person's occasions."""
        shape = (-1, self.n_waves, self.n_classes, by_occasion.shape[2])
        return by_occasion.reshape(shape).sum(axis=1)

    def _spread(self, by_person: Tensor) -> Tensor:
        """Share people × classes log densities evenly among each person's occasions."""
        return pt.repeat(by_person / self.n_waves, self.n_waves, axis=0)

    def drawn(
        self, m: int, rng: np.random.Generator, times: Floats, eta: Floats, extra: Floats
    ) -> Array:
        z = rng.standard_normal(len(eta) // self.n_waves).repeat(self.n_waves)
        return super().drawn(m, rng, times, eta + self.sd(m, extra) * z, extra)  # type: ignore[safe-super]

    def continued(
        self,
        m: int,
        rng: np.random.Generator,
        values: Floats,
        answered: Bools,
        times: Floats,
        eta: Floats,
        extra: Floats,
    ) -> tuple[Floats, Floats]:
        """Draw people's further answers, given those that they gave."""
        given = self.given_intercept(m, np.where(answered, values, 0), answered, eta, extra)
        z = quadrature.posterior_draws(given, self.n_passes, rng)
        shifted = eta + self.sd(m, extra)[:, None] * z
        return super().continued(m, rng, values, answered, times, shifted, extra)  # type: ignore[misc, no-any-return]

    def priors(self) -> list[Stated]:
        what = f"the log sd of the random intercepts of the {self.link}"
        settings = (float(np.log(self.usual_sd)), self.log_sd_sd)
        return super().priors() + [
            Stated(what, "Normal", settings, self.columns[m]) for m in self._varying
        ]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), log_sd_sd=self.log_sd_sd / strength**0.5)

    # Results.

    @property
    def _varying(self) -> list[int]:
        return [m for m, has_intercept in enumerate(self.has_intercepts) if has_intercept]

    def _names(self, fit: Fit) -> list[Any]:
        return [fit.items[self.columns[m]] for m in self._varying]

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        draws = {name: fit.draws(name) for name in self.extra_variables()}
        sds = [_sd(self.extra_entries(m, draws)[-1], np) for m in self._varying]
        sds = [np.broadcast_to(sd, (*fit.shape, self.n_classes)) for sd in sds]
        levels, heading = VARIANCE_TABLES[_TABLE]
        index = labelled(list(itertools.product(self._names(fit), fit.classes)), (*levels, CLASS))
        table = Quantity(index, np.concatenate(sds, axis=2), heading)
        return super().estimates(fit, reference) | {_TABLE: table}

    def remedies(self, description: Description) -> Iterator[str]:
        yield from ["variances='class'"] * (not self.own_variances and self.n_classes > 1)
        yield from super().remedies(description)

    def warnings(
        self, items: Sequence[Item], rows: Rows, values: Mapping[str, Floats]
    ) -> Iterator[str]:
        """Yield the warnings about one estimate, which a posterior and a maximum share."""
        answered = rows.occasions().answered.reshape(len(rows), rows.n_waves, -1)
        for m in self._varying:
            name = items[self.columns[m]].name
            if _sd(self.extra_entries(m, values)[-1], np).max() > _HUGE_SD:
                yield (
                    f"The random intercept of {name!r} has an sd of over {_HUGE_SD:g}: people "
                    "hardly ever change their answers, or only in one direction. The data then set "
                    "no upper limit to it or to the coefficients, so read only the curves, or use "
                    "bl.lta."
                )
            n_visits = answered[..., self.columns[m]].sum(axis=1)
            is_flat = self.basis.degree == 0 and not self.basis.knots
            is_short = most_effects(n_visits, rows.counts) < 2
            if len(items) == 1 < self.n_classes and (is_flat or is_short):
                yield (
                    f"With {'flat curves' if is_flat else 'two answers from each person'}, little "
                    f"but its Normal shape tells the random intercept of {name!r} from the "
                    "classes. Do not read their number as evidence of distinct groups."
                )

    def cautions(self, fit: Fit) -> Iterator[str]:
        means = {name: fit.flat(name).mean(axis=0) for name in self.parameters}
        return self.warnings(fit.description.items, fit.table, means)

    def notes(self, fit: Fit) -> Iterator[str]:
        yield from super().notes(fit)
        names = listing(self._names(fit))
        yield (
            f"Within a class, people have a Normal random intercept in the {self.link} of {names}. "
            "Curves and profiles are averages over a class's people. Coefficients and direct "
            "effects are for a given intercept."
        )
        if self.n_classes > 1 and self.basis.degree:
            yield (
                f"The people of a class share one rate of change of {names}, so if that varies "
                "smoothly between people, or if answers are more alike the nearer they are in "
                "time, the classes may be slices of one population."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from super().sentences(fit)
        how = "separate in each class" if self.own_variances else "shared by the classes"
        yield (
            f"Within a class, the {self.link} of {', '.join(map(str, self._names(fit)))} had a "
            f"Normal random intercept, whose sd was {how} and which was integrated out by adaptive "
            "quadrature. Coefficients are conditional on it, and curves are averaged over it."
        )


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
        total = _poisson(count, constant, log_rate, _sd(extra[-1], pt)[:, None], pt)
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
            ratio = overdispersion(counts.reshape(shape), eta.reshape(shape), rows.counts)
            if ratio:
                yield (
                    f"From visit to visit, a person's counts of {items[column].name!r} have "
                    f"{ratio:.1f} times a Poisson's variance about their own curve. Unless a "
                    "further class or a higher degree cures that, it turns into classes that are "
                    "not there, and intervals are too narrow. Cut the counts into a few ordered "
                    "levels (pandas.cut) with the family 'ordinal'; or if few are 0, take their "
                    "logs as 'normal'."
                )


@dataclass(frozen=True, kw_only=True)
class MixedOrderedCurves(MixedCurves, OrderedCurves):
    """Binary and ordinal items with random intercepts."""

    kind = "mixed_ordered_curves"
    kernels = (mixed_kernel.add_ordered, mixed_kernel.differentiate_ordered)
    usual_sd, visit_cost, n_passes = 1.5, 15.0, 2

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        conditional = super().log_density
        if not self.has_intercepts[m]:
            return conditional(m, values, answered, times, eta, extra)
        sd, shape = _sd(extra[-1], pt)[:, None], (-1, self.n_waves, 1, 1)
        values, answered = values.reshape(shape), answered.reshape(shape)
        eta = eta.reshape((-1, self.n_waves, self.n_classes, 1))

        def log_likelihood(z: Tensor) -> Tensor:
            shifted = eta + (sd * z)[..., None, :, :]
            return conditional(m, values, answered, times, shifted, extra[:-1]).sum(axis=1)

        return self._spread(quadrature.log_integral(log_likelihood, self.n_passes))

    def given_intercept(
        self, m: int, values: Floats, answered: Bools, eta: Floats, extra: Floats
    ) -> quadrature.LogLikelihood:
        rank, sd = np.array(self.ranks[m])[values.astype(np.intp)], self.sd(m, extra)[:, None]
        cuts = np.pad(self.cuts(m, extra), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        lower, upper = (np.take_along_axis(cuts, rank + side, axis=1) - eta for side in (0, 1))

        def log_likelihood(z: Floats) -> Floats:
            logs = np.zeros((intercepts := sd * z).shape)
            for visit, who in enumerate(answered.T):
                logs[who] += special.log_expit(upper[who, visit, None] - intercepts[who])
                logs[who] += special.log_expit(intercepts[who] - lower[who, visit, None])
            return logs

        return log_likelihood

    def below(self, m: int, eta: Floats, extra: Floats) -> Floats:
        sd = self.sd(m, extra)[..., None]
        return quadrature.mean_logistic(self.cuts(m, extra) - eta[..., None], sd)


_TINY = 1e-100  # the total rate of someone without answers


def _sd(log_sd: Any, math: Any) -> Any:
    return math.exp(math.clip(log_sd, *mixed_kernel.LOG_SD_LIMITS))


def _poisson(count: Any, constant: Any, log_rate: Any, sd: Any, math: Any) -> Any:
    """Return the log probability of a total count, as a function of the standardised intercept."""

    def log_likelihood(z: Any) -> Any:
        logs = log_rate + sd * z
        return count * logs - math.exp(math.minimum(logs, 10 * MOST_LOG)) - constant

    return log_likelihood


def overdispersion(counts: Floats, eta: Floats, people: Array) -> float:
    """Return Pearson's statistic over its degrees of freedom if it is clearly over 1, or else 0.

    It compares people × waves × 1 ``counts`` with each person's own total, shared out by the
    people × waves × classes log rates, so the intercept cancels. Classes count by how well they fit.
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
