"""The tables, findings and figure of a time to an event."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslca.arrays import CLASS, Floats
from bayeslca.core.fit import Fit
from bayeslca.core.parts.statements import EXTRAPOLATED, Figure, Quantity
from bayeslca.core.report.interface import Report
from bayeslca.core.report.members import likeliest_members, rough_probabilities
from bayeslca.core.report.quantities import labelled
from bayeslca.errors import listing, plural
from bayeslca.models.items.survival.family import Weibull
from bayeslca.models.items.survival.kernel import LEAST

_MOST_TIMES = 6  # in the table of survival
_MOST_KINDS = 30  # of people, by their covariates, over whom a curve is averaged
_AGAINST = " against "


@dataclass(frozen=True)
class EventTimes(Weibull, Report):
    """`Weibull` hazards with their report."""

    kind = "event_times"
    table_names = ("survival", "hazard_ratios", "weibull")

    def names(self, fit: Fit) -> tuple[str, str]:
        """Return the names of the time and of the event."""
        time, event = fit.items[list(self.columns)]
        return str(time), str(event)

    def curves(self, fit: Fit, probabilities: Floats, times: Floats, step: int = 1) -> Floats:
        parameters = [values[:, ::step] for values in fit.parameters(self)]
        covariates, weights = np.zeros((1, 0)), np.ones((1, self.n_classes))
        if self.terms:
            covariates, weights = self._pools(fit, probabilities)
        since = np.array([self.origin])
        each = (self.surviving(since, t, covariates, parameters) for t in times[:, None])
        return np.stack([(lasting * weights).sum(axis=2) for lasting in each], axis=2)

    def _pools(self, fit: Fit, probabilities: Floats) -> tuple[Floats, Floats]:
        """Pool people of like risk, and return each pool's covariates and share of each class."""
        covariates = fit.table.covariates[:, : max(self.terms) + 1]
        linear = covariates[:, list(self.terms)] @ fit.flat(self.parameters[2]).mean(axis=0)
        distinct, kind = np.unique(linear, return_inverse=True)
        kind = kind * min(_MOST_KINDS, len(distinct)) // len(distinct)
        means = [np.bincount(kind, term) / np.bincount(kind) for term in covariates.T]
        weights = np.array([np.bincount(kind, p * fit.table.mass + LEAST) for p in probabilities])
        return np.transpose(means), (weights / weights.sum(axis=1, keepdims=True)).T

    def last_times(self, fit: Fit, probabilities: Floats) -> Floats:
        times = np.nan_to_num(fit.table.values[:, self.columns[0]])
        return np.asarray((likeliest_members(probabilities) * times).max(axis=1))

    def _survival(self, fit: Fit) -> Quantity:
        probabilities = rough_probabilities(fit)
        last = self.last_times(fit, probabilities)
        times = _round_times(self.origin, last.max())
        draws, beyond = self.curves(fit, probabilities, times), times[:, None] > last
        if fit.n_draws == 1:  # A table of point estimates has no column to say so.
            draws = np.where(beyond, np.nan, draws)
        labels = [int(time) if time % 1 == 0 else time for time in times.tolist()]
        return Quantity(
            labelled(list(itertools.product(labels, fit.classes)), ("time", CLASS)),
            draws.reshape(*fit.shape, -1),
            "The share of each class that is still free of the event",
            is_probability=True,
            columns={EXTRAPOLATED: beyond.ravel()},
        )

    def _hazard_ratios(self, fit: Fit, reference: int) -> Quantity:
        parameters, coding = fit.parameters(self), fit.description.covariates
        at_means = np.zeros((2, len(coding.terms)))
        ends = self.cumulative(np.array([self.origin, self._horizon]), at_means, parameters)
        by_class = np.maximum(ends[:, :, 1] - ends[:, :, 0], 1e-100)
        others = np.delete(np.arange(self.n_classes), reference)
        ratios = [np.exp(parameters[2][..., a] / coding.scale[c]) for a, c in enumerate(self.terms)]
        ratios += [np.minimum(by_class[..., k] / by_class[..., reference], 1e100) for k in others]
        names = [coding.terms[c] for c in self.terms]
        names += [f"{name}{_AGAINST}{fit.classes[reference]}" for name in fit.classes[others]]
        draws = np.moveaxis(np.reshape(ratios, (len(names), *fit.shape)), 0, -1)
        return Quantity(pd.Index(names, name="term"), draws, "Hazard ratios")

    @property
    def _horizon(self) -> float:
        """The time up to which the classes' hazards are compared, after most of the events."""
        return float(self.typical * np.exp(self.spread / 2))

    def _weibull(self, fit: Fit) -> Quantity:
        log_hazard, log_shape = fit.parameters(self)[:2]
        log_scale = np.log(self.typical) + (log_shape - log_hazard) / np.exp(log_shape)
        rows = list(itertools.product(("shape", "log scale"), fit.classes))
        draws = np.concatenate([np.exp(log_shape), log_scale], axis=2)
        return Quantity(labelled(rows, ("parameter", CLASS)), draws, "Weibull parameters")

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        return {
            "survival": self._survival(fit),
            "hazard_ratios": self._hazard_ratios(fit, reference),
            "weibull": self._weibull(fit),
        }

    def distinguishing_values(self, fit: Fit) -> Floats:
        return np.stack(fit.parameters(self)[:2], axis=-1)

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        means = (
            tables["survival"]["mean"].mask(tables["survival"][EXTRAPOLATED]).unstack(sort=False)
        )
        if len(means := means.dropna()):
            time = (means.max(axis=1) - means.min(axis=1))[::-1].idxmax()
            shares = ", ".join(f"{1 - share:.0%} of {k}" for k, share in means.loc[time].items())
            yield f"By the time {time}, the event has come to {shares}."
        ratios = tables["hazard_ratios"].iloc[: len(self.terms)]
        clear = ratios[(ratios["lower"] > 1) | (ratios["upper"] < 1)]
        for term, mean, lower, upper in clear[["mean", "lower", "upper"]].head(5).itertuples():
            yield (
                f"Within a class, one unit of {term} multiplies the hazard by {mean:.3g} "
                f"({lower:.3g} to {upper:.3g})."
            )

    def facts(self, fit: Fit) -> Iterator[str]:
        events, counts = fit.table.values[:, self.columns[1]], fit.table.counted
        yield f"Events: {counts[events == 1].sum():,}, and {counts[events == 0].sum():,} censored"

    def cautions(self, fit: Fit) -> Iterator[str]:
        medians = (np.median(fit.flat(name), axis=0) for name in self.parameters[:2])
        if collapsed := list(fit.classes[self.has_collapsed(*medians)]):
            yield (
                f"The events of {listing(collapsed)} all but share one value of "
                f"{self.names(fit)[0]!r}. If that stands for an unknown time, correct it or leave "
                "it blank."
            )

    def notes(self, fit: Fit) -> Iterator[str]:
        time, event = self.names(fit)
        yield (
            f"The profiles of {time!r} and {event!r} are of what follow-up sees, so they depend on "
            "the censoring. The table of survival does not."
        )
        if self.is_rounded_up:
            yield f"The events' times are taken as rounded up to a multiple of {self.step:.6g}."
        if self.origin:
            yield (
                "The prevalences and the survival are those of people who are free of the event at "
                f"the earliest entry, {self.origin:.3g}."
            )
        if self.terms:
            yield "A class's survival is averaged over its people's covariates."
        if self.n_classes > 1:
            yield (
                "The classes' hazards need not be proportional. Their hazard ratios are of the "
                f"cumulative hazards up to {self._horizon:.3g}."
            )
        if fit.description.groups:
            yield "The groups share each class's hazard, unless survival's formula has them."

    def sentences(self, fit: Fit) -> Iterator[str]:
        (time, event), terms = self.names(fit), fit.description.covariates.terms
        n_events = int(fit.table.counted[fit.table.values[:, self.columns[1]] == 1].sum())
        effects = f", with proportional effects of {', '.join(terms[c] for c in self.terms)}"
        yield (
            f"The time to {event} ({time}; {plural(n_events, 'event')}) had a Weibull hazard in "
            f"each class{effects * bool(self.terms)}. It was independent of the other items within "
            "a class, and censoring was taken as uninformative (Proust-Lima et al. 2014)."
        )
        if self.origin or self.entry:
            yield "Each person's likelihood was conditional on their having had no event by entry."

    def figures(self, fit: Fit) -> Iterator[Figure]:
        yield Figure(1.7, "survival", "Each class's survival, over its Kaplan-Meier estimate")


def _round_times(first: float, last: float) -> Floats:
    """Return a few round times after ``first``, and up to ``last``."""
    steps = 10.0 ** np.floor(np.log10((last - first) / _MOST_TIMES)) * np.array([1, 2, 5, 10])
    step = steps[(last - first) / steps < _MOST_TIMES + 1][0]
    return np.round(step * np.arange(first // step + 1, np.floor(last / step + 1e-9) + 1), 12)
