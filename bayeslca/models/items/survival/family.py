"""The density of a time to an event (Proust-Lima, Séne, Taylor and Jacqmin-Gadda 2014).

In a class with the shape k, the hazard at time t is exp(b + x'β) (t / t*)^k / t. The typical time
t* is where the events lie, so that the data fix the log hazard b whatever the shape.

An event counts as the interval that its time was rounded from, divided by the interval's width.
For exact times that is the density. For tied ones it keeps a class from sitting on one time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import CLASS, Array, Bools, Floats, Ints, Tensor
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.blocks import Block
from bayeslca.core.parts.distributions import WIDE
from bayeslca.core.parts.events import Surviving
from bayeslca.core.parts.statements import Effect, EffectScale, Pair, Profile, Stated
from bayeslca.core.truncation import Truncating
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.models.items.survival.block import SurvivalBlock
from bayeslca.models.items.survival.kernel import LEAST, MOST_LOG

HAZARD, SHAPE, EFFECT = "survival_log_hazard", "survival_log_shape", "survival_effect"
_NARROWEST = 1e-5  # An event's interval is at least this share of its time, against rounding error.
_ROUNDING = 1e-9  # An entry below this share of the typical time was 0 before it was standardised.
_EARLIEST, _LOG_ZERO = 1e-250, -1e30
_COLLAPSED = 50  # the events' spread over all classes, as a multiple of that in one
_N_STEPS = 40  # of the integral that gives a mean time


@dataclass(frozen=True)
class Weibull(Family, Surviving, Truncating):
    """Weibull hazards by class, with shared proportional effects of the ``terms``.

    The ``columns`` are the time and the event. People enter at the ``origin``, or later if there is
    an ``entry``: its covariate term, with that term's centre and scale. Times are rounded to the
    nearest ``step``, or up to the next, and the events' logs have the sd ``spread``. Censoring is
    no part of the likelihood, but simulation needs it, and draws each person's length of follow-up
    from ``follow_up``.

    Methods with a ``math`` argument also take tensors, given PyTensor's.
    """

    prior_arguments: ClassVar[dict[str, str]] = {EFFECT: "effect_sd"}

    n_classes: int
    n_waves: int
    terms: tuple[int, ...]
    entry: tuple[Any, ...]
    origin: float
    typical: float
    spread: float
    step: float
    is_rounded_up: bool
    follow_up: tuple[float, ...]
    hazard_prior: tuple[float, float]
    shape_prior: tuple[float, float]
    effect_sd: float

    @property
    def normal_priors(self) -> dict[str, tuple[float, float]]:
        """The mean and sd of each variable's prior."""
        effects = {EFFECT: (0.0, self.effect_sd)} if self.terms else {}
        return {HAZARD: self.hazard_prior, SHAPE: self.shape_prior, **effects}

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.normal_priors)

    @property
    def n_parameters(self) -> int:
        return 2 * self.n_classes + len(self.terms)

    def declare(self, model: Any, table: Prepared) -> None:
        pm.Normal(HAZARD, *self.hazard_prior, shape=self.n_classes, dims=CLASS)
        pm.Normal(SHAPE, *self.shape_prior, shape=self.n_classes, dims=CLASS)
        if self.terms:
            model.add_coord("survival_term", [table.covariates.terms[c] for c in self.terms])
            pm.Normal(EFFECT, 0, self.effect_sd, shape=len(self.terms), dims="survival_term")

    def entries(self, covariates: Any) -> Any:
        if not self.entry:
            return np.array([self.origin])
        term, centre, scale = self.entry
        entries = centre + scale * covariates[:, term]
        return entries * (entries > _ROUNDING * self.typical)

    def log_time(self, times: Any, math: Any = np) -> Any:
        """Return the logs of the times, as multiples of the typical one."""
        ratios = times / self.typical
        return math.where(ratios > 0, math.log(math.maximum(ratios, LEAST)), _LOG_ZERO)

    def intervals(
        self, time: Any, event: Any, is_followed: Any, entry: Any, math: Any = np
    ) -> tuple[Any, Any, Any]:
        """Return the last time free of the event, the end of its interval, and a log constant."""
        width = math.maximum(self.step, _NARROWEST * math.maximum(time, _EARLIEST * self.typical))
        time = time - event * width / 2 if self.is_rounded_up else time
        free = math.where(is_followed, math.maximum(time - event * width / 2, event * entry), entry)
        return free, math.where(event > 0, time + width / 2, free + width), -event * math.log(width)

    def _linear(self, covariates: Any, parameters: Sequence[Any]) -> Any:
        """Return the ... × rows × 1 log hazard ratios of the covariates."""
        each = enumerate(self.terms)
        return sum(covariates[:, c, None] * parameters[2][..., a, None, None] for a, c in each)

    def cumulative(
        self, times: Any, covariates: Any, parameters: Sequence[Any], math: Any = np
    ) -> Any:
        """Return ... × rows × classes cumulative hazards, at a time for each row or one for all."""
        log_hazard, log_shape = (values[..., None, :] for values in parameters[:2])
        growth = math.exp(log_shape) * self.log_time(times, math)[:, None]
        logs = log_hazard - log_shape + growth + self._linear(covariates, parameters)
        return math.exp(math.minimum(logs, MOST_LOG))

    def surviving(
        self, since: Floats, times: Floats, covariates: Floats, parameters: Sequence[Array]
    ) -> Floats:
        before, after = (self.cumulative(t, covariates, parameters) for t in (since, times))
        # A class whose hazard has overflowed has no survivors.
        is_spent = (after >= np.exp(MOST_LOG)) & (times > since)[:, None]
        return np.where(is_spent, 0, np.exp(np.minimum(before - after, 0)))

    def log_likelihood(
        self, values: Tensor, answered: Tensor, covariates: Tensor, *parameters: Tensor
    ) -> Tensor:
        if self.n_waves > 1:
            values, answered, covariates = (
                v[:: self.n_waves] for v in (values, answered, covariates)
            )
        entry, event = pt.as_tensor(self.entries(covariates)), values[:, 1]
        free, end, constant = self.intervals(values[:, 0], event, answered[:, 0], entry, pt)
        at_entry, at_free, at_end = (
            self.cumulative(times, covariates, parameters, pt) for times in (entry, free, end)
        )
        failing = pt.log(-pt.expm1(-pt.maximum(at_end - at_free, LEAST)))
        logs = at_entry - at_free + event[:, None] * failing + constant[:, None]
        return pt.repeat(logs / self.n_waves, self.n_waves, axis=0) if self.n_waves > 1 else logs

    def log_entering(self, covariates: Floats, *parameters: Tensor) -> Tensor | None:
        if not self.entry:
            return None
        at_origin, at_entry = (
            self.cumulative(pt.as_tensor(times), covariates, parameters, pt)
            for times in (np.array([self.origin]), self.entries(covariates))
        )
        return at_origin - at_entry

    def simulate(
        self, rng: np.random.Generator, classes: Ints, covariates: Floats, *parameters: Array
    ) -> Array:
        classes, covariates = classes[:: self.n_waves], covariates[:: self.n_waves]
        people, entry = np.arange(len(classes)), self.entries(covariates) + np.zeros(len(classes))
        at_entry, at_typical = (
            np.maximum(self.cumulative(times, covariates, parameters)[people, classes], LEAST)
            for times in (entry, np.full(len(classes), self.typical))
        )
        log_ratio = np.log(at_entry + rng.exponential(size=len(classes))) - np.log(at_typical)
        log_time = np.clip(log_ratio / np.exp(parameters[1])[classes], -MOST_LOG, MOST_LOG)
        time = np.maximum(self.typical * np.exp(log_time), entry)
        end = entry + rng.choice(self.follow_up, len(classes))
        rounded = np.ceil if self.is_rounded_up else np.rint
        recorded = self.step * rounded(time / self.step) if self.step else time
        drawn = np.column_stack([np.where(time < end, recorded, end), time < end])
        return drawn.repeat(self.n_waves, axis=0)

    def _observed(self, covariates: Floats, parameters: Sequence[Array]) -> Floats:
        """Return ... × rows × classes × (the mean time, and the shares of 0 and 1)."""
        entry, lengths = self.entries(covariates), np.array(self.follow_up)

        def lasting(length: float) -> Floats:
            return self.surviving(entry, entry + length, covariates, parameters)

        distinct, counts = np.unique(lengths, return_counts=True)
        censored: Any = sum(map(np.multiply, map(lasting, distinct), counts / len(lengths)))
        step = lengths.max() / _N_STEPS
        middles = step * (np.arange(_N_STEPS) + 0.5)
        time = entry[:, None] + step * sum(lasting(t) * (lengths > t).mean() for t in middles)
        return np.stack([time, censored, 1 - censored], axis=-1)

    def means(self, items: Sequence[Item], covariates: Floats, *parameters: Array) -> Floats:
        means = self._observed(covariates[:: self.n_waves], parameters)
        return means.repeat(self.n_waves, axis=0) if self.terms or self.entry else means

    def profile(self, items: Sequence[Item], *parameters: Array) -> Profile:
        time, event = (items[m] for m in self.columns)
        pairs: list[Pair] = [(time.name, "mean"), *((event.name, level) for level in event.levels)]
        at_means = np.zeros((1, 1 + max((*self.terms, *self.entry[:1]), default=0)))
        return pairs, self._observed(at_means, parameters)[:, :, 0]

    def effects(self, items: Sequence[Item], *parameters: Array) -> tuple[list[Effect], Floats]:
        if not self.terms:
            return super().effects(items, *parameters)
        name, scale = items[self.columns[1]].name, EffectScale("Hazard ratio")
        return [Effect(name, "log hazard", c, scale, str(name)) for c in self.terms], parameters[2]

    def bind(self, rows: Rows) -> Block:
        return SurvivalBlock(self, rows)

    def has_collapsed(self, log_hazard: Floats, log_shape: Floats) -> Bools:
        """Return, by class, whether its events all but share one time."""
        return np.asarray(log_shape > np.log(_COLLAPSED / self.spread))

    def priors(self) -> list[Stated]:
        at = f"{self.typical:.4g}"
        each = {
            HAZARD: f"the log of {at} times each class's hazard at the time {at}",
            SHAPE: "the log of each class's Weibull shape",
            EFFECT: "a standardised term's log hazard ratio",
        }
        return [Stated(each[name], "Normal", prior) for name, prior in self.normal_priors.items()]

    def scaled(self, strength: float) -> Self:
        factor = strength**-0.5
        return replace(
            self,
            hazard_prior=(self.hazard_prior[0], self.hazard_prior[1] * factor),
            shape_prior=(self.shape_prior[0], self.shape_prior[1] * factor),
            effect_sd=self.effect_sd * factor,
        )

    def flattened(self, rows: Rows) -> Self:
        return self.scaled(WIDE**-2)
