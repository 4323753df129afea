"""Curves for measurements, about which each person may have a level of their own."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from bayeslca.arrays import CLASS, Array, Floats, Point, Tensor
from bayeslca.data.items import Item
from bayeslca.fit import Fit
from bayeslca.items.curves import kernel
from bayeslca.items.curves.family import Curves, Variable
from bayeslca.models.description import Description
from bayeslca.parts.statements import EffectScale, Quantity, Stated
from bayeslca.results.estimates import labelled

_SD, _INTERCEPT_SD = "normal_log_sd", "normal_log_intercept_sd"
_USUAL = float(np.log(0.5))  # the prior median of each, in the item's standard deviations
_COLLAPSED = float(np.log(2 * kernel.LEAST_SD))


@dataclass(frozen=True)
class NormalCurves(Curves):
    """Items are standardised by their ``origin`` and ``unit``. The log sds have Normal priors."""

    kind, prefix, link = "normal_curves", "normal", "standardised mean"
    table_names = (*Curves.table_names, "random_intercepts")
    kernels, cost = (kernel.add_normal, kernel.differentiate_normal), 2.0
    effect_scale = EffectScale("Change in the mean", False)
    n_start_steps, longest_step = 1, np.inf

    origin: tuple[float, ...]
    unit: tuple[float, ...]
    own_variances: bool
    has_intercepts: bool
    log_sd_sd: float = 1.0

    def own_variables(self) -> dict[str, Variable]:
        shape = (*[self.n_classes] * self.own_variances, len(self.columns))
        own = Variable(
            np.full(shape, _USUAL), self.log_sd_sd, (CLASS, "normal_item")[-len(shape) :]
        )
        return dict.fromkeys((_SD, _INTERCEPT_SD)[: 1 + self.has_intercepts], own)

    def own_places(self, m: int, values: Mapping[str, Any]) -> list[Any]:
        each = (values[name][..., m] for name in self.own_variables())
        return [own if self.own_variances else own[..., None] for own in each]

    def units(self, m: int) -> tuple[float, float]:
        return self.origin[m], self.unit[m]

    def coded(self, m: int, values: Array) -> tuple[Floats, Floats]:
        return (values - self.origin[m]) / self.unit[m], -np.log([self.unit[m]])

    def scoring(self, series: kernel.Series, predictor: Floats) -> tuple[Floats, Any]:
        precision = np.exp(-2 * np.clip(series.values[:, len(series.design), None], -4, 0))
        return (series.answer - predictor) * precision, precision

    def settle(self, series: kernel.Series, people: Floats, visits: Floats) -> None:
        """By moments, with a visit's worth of the prior, so that no start has collapsed."""
        n, n_visits = len(series.design), np.diff(series.start)
        residuals = (series.answer - series.values[:, :n] @ series.design)[:, series.case]
        person = np.repeat(np.arange(len(n_visits)), n_visits)
        means = np.array([np.bincount(person, own, len(n_visits)) for own in residuals])
        means = means * self.has_intercepts / np.maximum(n_visits, 1)
        freedom = people @ np.maximum(n_visits - self.has_intercepts, 0)
        sums = [((visits * (residuals - means[:, person]) ** 2).sum(axis=1), freedom)]
        sums += [((people * means**2).sum(axis=1), people @ (n_visits > 0))] * self.has_intercepts
        for c, pair in enumerate(sums, n):
            squares, size = (own if self.own_variances else own.sum() for own in pair)
            series.values[:, c] = np.log((squares + np.exp(2 * _USUAL)) / (size + 1)) / 2

    def has_collapsed(self, values: Point) -> bool:
        return bool(values[_SD].min() < _COLLAPSED)

    def log_density(
        self, m: int, values: Tensor, answered: Tensor, eta: Tensor, own: Tensor
    ) -> Tensor:
        """What a random intercept adds for a person is shared out evenly over the waves."""
        within = pt.exp(2 * own[0]) + kernel.LEAST_SD**2
        gaps = answered * ((values - self.origin[m]) / self.unit[m] - eta)
        logs = -(answered * pt.log(2 * np.pi * self.unit[m] ** 2 * within) + gaps**2 / within) / 2
        if not self.has_intercepts:
            return logs
        total = gaps.reshape((-1, self.n_waves, self.n_classes)).sum(axis=1)
        n, ratio = (
            answered.reshape((-1, self.n_waves)).sum(axis=1)[:, None],
            pt.exp(2 * own[1]) / within,
        )
        added = (ratio * total**2 / within / (1 + n * ratio) - pt.log1p(n * ratio)) / 2
        return logs + pt.repeat(added / self.n_waves, self.n_waves, axis=0)

    def drawn(self, m: int, rng: np.random.Generator, eta: Floats, own: Floats) -> Array:
        values = eta + np.hypot(np.exp(own[:, 0]), kernel.LEAST_SD) * rng.standard_normal(len(eta))
        if self.has_intercepts:
            values += np.exp(own[:, 1]) * rng.standard_normal(len(eta) // self.n_waves).repeat(
                self.n_waves
            )
        return np.asarray(self.origin[m] + self.unit[m] * values)

    def described(self, m: int, eta: Floats, own: Floats) -> Floats:
        sd = np.hypot(np.exp(own[..., 0]), kernel.LEAST_SD)
        return np.stack([self.origin[m] + self.unit[m] * eta, self.unit[m] * sd], axis=-1)

    def levels(self, item: Item) -> Sequence[Any]:
        return ("mean", "sd")

    def priors(self) -> list[Stated]:
        names = ("the residuals", "the random intercepts")[: 1 + self.has_intercepts]
        settings = [(_USUAL, self.log_sd_sd)] * len(self.columns)
        each = (
            self.stated(f"the log standardised sd of {own}", "Normal", settings) for own in names
        )
        return [*super().priors(), *itertools.chain(*each)]

    def scaled(self, strength: float) -> Self:
        return replace(super().scaled(strength), log_sd_sd=self.log_sd_sd / strength**0.5)

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        found = super().estimates(fit, reference)
        if self.has_intercepts:
            sds = (np.exp(fit.draws(_INTERCEPT_SD)) * self.unit).reshape(
                *fit.shape, -1, len(self.unit)
            )
            sds = np.broadcast_to(sds, (*fit.shape, self.n_classes, len(self.unit))).swapaxes(2, 3)
            rows = list(itertools.product(fit.items[list(self.columns)], fit.classes))
            heading, index = (
                "The sd of people's own levels about the curve",
                labelled(rows, ("item", CLASS)),
            )
            found["random_intercepts"] = Quantity(index, sds.reshape(*fit.shape, -1), heading)
        return found

    def remedies(self, description: Description) -> Iterator[str]:
        yield from ["random_intercept=True"] * (not self.has_intercepts)
        yield from ["variances='class'"] * (not self.own_variances)
        yield from super().remedies(description)

    def cautions(self, fit: Fit) -> Iterator[str]:
        least = fit.flat(_SD).mean(axis=0).reshape(-1, len(self.columns)).min(axis=0)
        for name in fit.items[list(self.columns)][least < _COLLAPSED]:
            yield (
                f"A class sits on tied values of {name!r}, with no variance left. Take it as "
                "counts or as ordinal, or let the classes share their variance."
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        yield from super().sentences(fit)
        yield from [
            "Each person had a Normal random intercept for each of these."
        ] * self.has_intercepts
        how = "separate in each class" if self.own_variances else "shared by the classes"
        yield f"Their variances were {how}."
