"""Curves for Normal items, about which each person may have random effects and serial errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from bayeslca.arrays import CLASS, Array, Bools, Floats, Ints, Point, Tensor
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.completing import Completing
from bayeslca.core.parts.statements import EffectScale, Quantity, Stated
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows
from bayeslca.errors import listing
from bayeslca.models.items.curves import kalman
from bayeslca.models.items.curves.covariance import MOST_SLOPES, Covariance, most_effects
from bayeslca.models.items.curves.covariance_priors import PRIORS, USUAL_LOG_SD
from bayeslca.models.items.curves.family import Variable
from bayeslca.models.items.curves.kernel import MOST_LOG, Series
from bayeslca.models.items.curves.normal_block import NormalCurveBlock
from bayeslca.models.items.curves.report import ReportedCurves
from bayeslca.models.items.curves.smoother import smoothed
from bayeslca.models.items.curves.variance_tables import VARIANCE_TABLES, Varying, variance_tables

_COLLAPSED = (2 * kalman.LEAST_SD) ** 2 + kalman.LEAST_SD**2  # a variance
_SMALL = 0.05  # prevalence


@dataclass(frozen=True)
class NormalCurves(ReportedCurves, Completing):
    """Normal curves. An item is standardised by ``origin`` and ``unit``, and has a `Covariance`."""

    kind, prefix, link = "normal_curves", "normal", "standardised mean"
    table_names = (*ReportedCurves.table_names, *VARIANCE_TABLES)
    kernels, cost = (kalman.add_normal, kalman.differentiate_normal), 2.0
    effect_scale = EffectScale("Change in the mean", False)
    n_start_steps, longest_step = 1, np.inf

    origin: tuple[float, ...]
    unit: tuple[float, ...]
    own_variances: bool
    # Each of these three is for all items, or by item.
    has_intercepts: bool | tuple[bool, ...]
    n_slopes: int | tuple[int, ...] = 0
    lags: float | tuple[float, ...] = 0.0
    log_sd_sd: float = 1.0  # multiplies the sd of each of the `PRIORS`
    waves: tuple[tuple[float, ...], ...] = ()  # by item, or none for any

    @classmethod
    def with_covariances(cls, covariances: Sequence[Covariance], **fields: Any) -> Self:
        """Make the family from its items' covariances, and its other fields."""
        return cls(
            has_intercepts=tuple(c.n_effects > 0 for c in covariances),
            n_slopes=tuple(max(c.n_effects - 1, 0) for c in covariances),
            lags=tuple(c.lag for c in covariances),
            waves=tuple(c.waves for c in covariances),
            **fields,
        )

    @property
    def covariances(self) -> list[Covariance]:
        """The `Covariance` of each item."""
        each = np.broadcast(self.columns, self.has_intercepts, self.n_slopes, self.lags)
        return [
            Covariance(int(level + slopes), float(lag), self.waves[m] if self.waves else ())
            for m, (_, level, slopes, lag) in enumerate(each)
        ]

    @property
    def has_random_effects(self) -> bool:
        return any(covariance.n_effects for covariance in self.covariances)

    def extra_variables(self) -> dict[str, Variable]:
        """Return the covariances' variables, each of which holds the items' entries end to end."""
        sizes, found = np.sum([covariance.sizes for covariance in self.covariances], axis=0), {}
        for prior, size in zip(PRIORS, sizes, strict=True):
            shape = (*[self.n_classes] * self.own_variances, size)
            is_by_item = prior in PRIORS[:2] and size == len(self.columns)
            dims = (CLASS, "normal_item" if is_by_item else prior.dim)[-len(shape) :]
            mean = np.full(shape, float(prior.mean))
            found[prior.variable] = Variable(mean, prior.sd * self.log_sd_sd, dims)
        return {name: variable for name, variable in found.items() if variable.mean.size}

    def extra_entries(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        sizes = np.array([covariance.sizes for covariance in self.covariances])
        each = zip(PRIORS, sizes[:m].sum(axis=0).tolist(), sizes[m], strict=True)
        found = (
            values[prior.variable][..., offset + a] for prior, offset, n in each for a in range(n)
        )
        return [entry if self.own_variances else entry[..., None] for entry in found]

    def bind(self, rows: Rows) -> Block:
        return NormalCurveBlock(self, rows)

    def units(self, m: int) -> tuple[float, float]:
        return self.origin[m], self.unit[m]

    def coded(self, m: int, values: Array) -> tuple[Floats, Floats]:
        return (values - self.origin[m]) / self.unit[m], -np.log([self.unit[m]])

    def scoring(self, series: Series, predictor: Floats) -> tuple[Floats, Any]:
        precision = np.exp(-2 * np.clip(series.values[:, len(series.design), None], -4, 0))
        return (series.answer - predictor) * precision, precision

    def settle(self, m: int, series: Series, weights: Floats, visit_weights: Floats) -> None:
        """Estimate the sds by moments, with one visit's worth of prior so that none collapses."""
        n, n_visits = len(series.design), np.diff(series.start)
        has_intercept = self.covariances[m].n_effects > 0
        residuals = (series.answer - series.values[:, :n] @ series.design)[:, series.case]
        person = np.repeat(np.arange(len(n_visits)), n_visits)
        means = np.array([np.bincount(person, row, len(n_visits)) for row in residuals])
        means = means * has_intercept / np.maximum(n_visits, 1)
        freedom = weights @ np.maximum(n_visits - has_intercept, 0)
        sums = [((visit_weights * (residuals - means[:, person]) ** 2).sum(axis=1), freedom)]
        sums += [((weights * means**2).sum(axis=1), weights @ (n_visits > 0))] * has_intercept
        for c, pair in enumerate(sums, n):
            squares, size = (total if self.own_variances else total.sum() for total in pair)
            series.values[:, c] = np.log((squares + np.exp(2 * USUAL_LOG_SD)) / (size + 1)) / 2

    def _collapsed(self, values: Mapping[str, Any]) -> list[bool]:
        """Return, by item, whether in some class one answer all but fixes the next."""
        return [
            covariance.least_variance(self.basis, self.extra_entries(m, values)) < _COLLAPSED
            for m, covariance in enumerate(self.covariances)
        ]

    def has_collapsed(self, values: Point) -> bool:
        return any(self._collapsed(values))

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, times: Tensor, eta: Tensor, extra: Tensor
    ) -> Tensor:
        """Return each occasion's log density given the person's earlier ones, by Cholesky."""
        covariance, shape = self.covariances[m], (-1, self.n_waves)
        residuals = answered * ((values - self.origin[m]) / self.unit[m] - eta)
        constant = np.log(2 * np.pi * self.unit[m] ** 2)
        if not any(covariance):
            noise = covariance.variances(extra, pt).noise
            return -(answered * (constant + pt.log(noise)) + residuals**2 / noise) / 2
        seen = answered.reshape(shape)[:, None]
        matrices = covariance.matrices(self.basis, times.reshape(shape), extra, pt)
        factor = pt.linalg.cholesky(
            pt.where(seen[..., None] & seen[..., None, :], matrices, np.eye(self.n_waves))
        )
        residuals = residuals.reshape((*shape, self.n_classes)).swapaxes(1, 2)
        whitened = pt.linalg.solve_triangular(factor, residuals, lower=True, b_ndim=1)
        sds = (factor * np.eye(self.n_waves)).sum(axis=-1)
        logs = -pt.log(sds) - (seen * constant + whitened**2) / 2
        return logs.swapaxes(1, 2).reshape((-1, self.n_classes))

    def drawn(
        self, m: int, rng: np.random.Generator, times: Floats, eta: Floats, extra: Floats
    ) -> Array:
        by_person = times.reshape(-1, self.n_waves), extra[:: self.n_waves]
        deviations = self.covariances[m].deviations(rng, self.basis, *by_person)
        return np.asarray(self.origin[m] + self.unit[m] * (eta + deviations.ravel()))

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
        """Draw answers afresh, and shift them by what the given ones say (Durbin and Koopman 2002).

        The expected values have the person's effects integrated out, which is more precise.
        """
        covariance, (origin, unit) = self.covariances[m], self.units(m)
        fresh = covariance.deviations(rng, self.basis, times, extra)
        both = np.stack([(values - origin) / unit - eta, fresh])
        given, of_fresh = smoothed(covariance, self.basis, times, answered, extra, both)
        expected = origin + unit * (eta + given)
        return expected + unit * (fresh - of_fresh), expected

    def completed(
        self, rng: np.random.Generator, classes: Ints, people: Rows, *parameters: Array
    ) -> Array:
        one_draw = (values[None] for values in parameters)
        return self.forecast(rng, classes[None], people.occasions(), *one_draw)[0, 0].swapaxes(1, 2)

    def described(self, m: int, eta: Floats, extra: Floats) -> Floats:
        sd = np.hypot(np.exp(np.minimum(extra[..., 0], MOST_LOG)), kalman.LEAST_SD)
        return np.stack([self.origin[m] + self.unit[m] * eta, self.unit[m] * sd], axis=-1)

    def levels(self, item: Item) -> Sequence[Any]:
        return ("mean", "sd")

    def priors(self) -> list[Stated]:
        return super().priors() + [
            Stated(prior.of, "Normal", (prior.mean, prior.sd * self.log_sd_sd), column)
            for kind, prior in enumerate(PRIORS)
            for column, covariance in zip(self.columns, self.covariances, strict=True)
            if covariance.sizes[kind]
        ]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), log_sd_sd=self.log_sd_sd / strength**0.5)

    # Results.

    def _named(self, fit: Fit) -> Iterator[tuple[Any, Covariance]]:
        return zip(fit.items[list(self.columns)], self.covariances, strict=True)

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        draws = {name: fit.draws(name) for name in self.extra_variables()}
        scale, items = fit.description.covariates.scale[self.time], []
        for m, (name, c) in enumerate(self._named(fit)):
            entries, waves = self.extra_entries(m, draws), self.time_labels(fit, np.array(c.waves))
            scales = dict(zip(waves, np.moveaxis(c.scales(entries), -1, 0), strict=False))
            items.append(Varying(name, self.unit[m], c.lag * scale, c.variances(entries), scales))
        tables = variance_tables(fit, items, *self.terms_since(fit, self.start(fit)))
        return super().estimates(fit, reference) | tables

    def remedies(self, description: Description) -> Iterator[str]:
        yield from ["random_intercept=True"] * (not self.has_random_effects)
        if description.waves and description.waves.are_shared and not any(self.waves):
            yield "variances_by_wave=True"
        yield from ["variances='class'"] * (not self.own_variances)
        yield from super().remedies(description)

    def _lacking(self) -> Iterator[tuple[int, str]]:
        """Yield each item whose classes can differ in a way that people cannot, and that way."""
        for m, covariance in enumerate(self.covariances * (self.n_classes > 1)):
            if covariance.n_effects <= min(self.basis.degree, MOST_SLOPES):
                yield m, ("level", "rate of change", "curvature")[covariance.n_effects]

    def too_few_visits(self, items: Sequence[Item], rows: Rows) -> Iterator[str]:
        """Yield a warning for each item whose visits cannot tell classes from random slopes."""
        answered = rows.occasions().answered.reshape(len(rows), rows.n_waves, -1)
        for m, varies in self._lacking():
            n_effects, column = self.covariances[m].n_effects, self.columns[m]
            if 0 < n_effects >= most_effects(answered[..., column].sum(axis=1), rows.counts):
                yield (
                    f"People have too few answers to {items[column].name!r} for a {varies} of "
                    "their own, so one population that varies in that would be split into classes "
                    "too. Do not read the number of classes as evidence of distinct groups"
                    + (", or use degree=1." if n_effects > 1 else ".")
                )

    def cautions(self, fit: Fit) -> Iterator[str]:
        yield from self.too_few_visits(fit.description.items, fit.table)
        means = {name: fit.flat(name).mean(axis=0) for name in self.extra_variables()}
        for name in fit.items[list(self.columns)][self._collapsed(means)]:
            yield (
                f"A class sits on tied values of {name!r}, with no variance left. Take it as "
                "counts or as ordinal, or let the classes share their variance."
            )

    def notes(self, fit: Fit) -> Iterator[str]:
        yield from super().notes(fit)
        for name, covariance in self._named(fit):
            if any(covariance):
                yield (
                    f"Within a class, {name!r} has {covariance.in_words()}. The sd in its profile "
                    "is that of the errors"
                    + (", as a geometric mean over the waves." if covariance.waves else ".")
                )
        if small := list(fit.classes[fit.flat("prevalence").mean(axis=0) < _SMALL]):
            yield (
                "A small class can be the tail of one population whose answers are not quite "
                f"Normal. Look at the people of {listing(small)} in bl.plots.curves."
            )
        for m, varies in self._lacking():
            yield (
                f"The people of a class share one {varies} of {fit.items[self.columns[m]]!r}, so "
                "if that varies smoothly between people, the classes may be slices of one "
                "population."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from super().sentences(fit)
        for covariance in dict.fromkeys(map(Covariance.in_words, self.covariances)):
            names = (str(name) for name, c in self._named(fit) if c.in_words() == covariance)
            yield f"Within a class, {', '.join(names)} had {covariance}."
        how = "separate in each class" if self.own_variances else "shared by the classes"
        yield f"The variances were {how}."
