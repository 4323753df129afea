"""The tables, findings and figures of a family of curves."""

import itertools
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from bayeslca.arrays import CLASS, Floats
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.parts.statements import (
    EXTRAPOLATED,
    Figure,
    Quantity,
)
from bayeslca.core.report.interface import Report
from bayeslca.core.report.quantities import labelled
from bayeslca.core.report.wording import clearest_first, intervals, number, some_of
from bayeslca.errors import listing
from bayeslca.models.items.curves.family import Curves

_MOST_TIMES, _EVEN_TIMES = 15, 9  # in the table of curves


class ReportedCurves(Curves, Report):
    """`Curves` with the report that every kind of item shares."""

    table_names: ClassVar[tuple[str, ...]] = (
        "curves",
        "curve_coefficients",
        "curve_coefficients_from_start",
        "curve_effects",
    )

    def _times(self, fit: Fit) -> tuple[Floats, Floats]:
        """Return the times in the table of curves: standardised, and on the user's scale."""
        coding, seen = (
            fit.description.covariates,
            np.unique(fit.table.visits().covariates[:, self.time]),
        )
        times = seen if len(seen) <= _MOST_TIMES else np.linspace(seen[0], seen[-1], _EVEN_TIMES)
        return times, coding.centre[self.time] + coding.scale[self.time] * times

    def time_labels(self, fit: Fit, times: Floats) -> list[float]:
        """Return standardised times on the user's scale, rounded for a table's index."""
        coding, digits = fit.description.covariates, 4 - int(np.log10(np.ptp(self._times(fit)[1])))
        shown = coding.centre[self.time] + coding.scale[self.time] * times
        while len(np.unique(shown.round(digits))) < len(np.unique(shown)):
            digits += 1
        return [int(t) if t % 1 == 0 else t for t in shown.round(digits).tolist()]

    def start(self, fit: Fit) -> float:
        """Return the time origin: 0, or if that is far from the data a round time near them."""
        shown = self._times(fit)[1]
        step = 10.0 ** np.floor(np.log10(np.ptp(shown) / 2))
        is_far = abs(shown).min() > np.ptp(shown) and self.basis.degree > 0
        return float(np.floor(shown[0] / step + 1e-6) * step * is_far)

    def terms_since(self, fit: Fit, start: float) -> tuple[list[str], Floats]:
        """Return the names of a curve's plain terms, and the terms × columns map to them."""
        assert fit.description.waves
        coding, name = fit.description.covariates, str(fit.description.waves.time)
        centre, scale = coding.centre[self.time], coding.scale[self.time]
        return self.basis.in_user_units(name, centre, scale, start)

    def distinguishing_values(self, fit: Fit) -> Floats:
        each = (fit.draws(name) for name in self.class_coefficients)
        return np.concatenate([v.reshape(*fit.shape, self.n_classes, -1) for v in each], axis=3)

    def estimates(self, fit: Fit, reference: int) -> dict[str, Quantity]:
        found = {"curves": self._curves(fit), "curve_coefficients": self._coefficients(fit, 0)}
        shown = "curve_coefficients_from_start" if self.start(fit) else "curve_coefficients"
        found[shown] = self._coefficients(fit, self.start(fit), "Growth coefficients")
        return found | ({"curve_effects": self._growth_effects(fit)} if self.curve_terms else {})

    def _growth_effects(self, fit: Fit) -> Quantity:
        coding, n, items = fit.description.covariates, self.n_changed, fit.items[list(self.columns)]
        change = self.terms_since(fit, self.start(fit))[1][:n, :n]
        units = [
            [self.units(m)[1] / coding.scale[c] for c in self.curve_terms]
            for m in range(len(items))
        ]
        draws = fit.draws(self.class_coefficients[1]) @ change.T * np.array(units)[..., None]
        terms = [coding.terms[c] for c in self.curve_terms]
        rows = list(itertools.product(items, terms, ("level", "slope")[:n], fit.classes))
        return Quantity(
            labelled(rows, ("item", "term", "on", CLASS)),
            np.moveaxis(draws, 2, -1).reshape(*fit.shape, -1),
            "Effects of covariates on each class's curve",
        )

    def _coefficients(self, fit: Fit, start: float, heading: str = "") -> Quantity:
        (terms, change), items = self.terms_since(fit, start), fit.items[list(self.columns)]
        origin, unit = np.transpose([self.units(m) for m in range(len(items))])
        draws = fit.parameters(self)[0] @ change.T * unit[:, None]
        draws[..., 0] += origin
        rows = list(itertools.product(items, terms, fit.classes))
        draws = np.moveaxis(draws, 2, -1).reshape(*fit.shape, -1)
        return Quantity(labelled(rows, ("item", "term", CLASS)), draws, heading)

    def _curves(self, fit: Fit) -> Quantity:
        labels = self.time_labels(fit, times := self._times(fit)[0])
        rows = list(itertools.product(fit.items[list(self.columns)], labels, fit.classes))
        draws = np.moveaxis(self.expected(times, *fit.parameters(self)), 2, -1)
        first, last = self.spans(fit)[:, :, None]
        outside = ~((first <= times[:, None]) & (times[:, None] <= last))
        if fit.n_draws == 1:  # A table of point estimates has no column to say so.
            draws = np.where(outside, np.nan, draws)
        return Quantity(
            labelled(rows, ("item", "time", CLASS)),
            draws.reshape(*fit.shape, -1),
            "Each class's curve",
            columns={EXTRAPOLATED: outside.ravel()},
        )

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        means = tables["curves"].loc[~tables["curves"][EXTRAPOLATED], "mean"]
        for item in means.index.unique("item")[:5]:
            curves, texts = means[means.index.isin([item], "item")].droplevel(0), []
            for name in tables["curves"].index.unique(CLASS):
                curve = curves[curves.index.get_level_values(CLASS) == name]
                points = [
                    f"{number(value, curves.abs().max())} at {time}"
                    for (time, _), value in curve.items()
                ]
                texts += [f"from {points[0]} to {points[-1]} in {name}"] if points[1:] else []
            if texts:
                yield f"While each class has data, {item} goes {'; '.join(texts)}."
        if "curve_effects" in tables:
            yield _clear_effects(tables["curve_effects"])

    def remedies(self, description: Description) -> Iterator[str]:
        yield "a higher degree"

    def notes(self, fit: Fit) -> Iterator[str]:
        mean = fit.description.covariates.centre[self.time]
        yield f"Class profiles are at the mean time, {mean:.6g}."
        if start := self.start(fit):
            yield f"The growth coefficients that are shown count time from {start:.12g}."
        if self.curve_terms and self.n_changed > 1:
            yield (
                f"A covariate's effects on a curve are on its level at time {start:.12g}, and on "
                "its slope for each unit of time."
            )
        first, last = self.spans(fit)
        if unseen := list(fit.classes[((first > 0) | (last < 0)).all(axis=0)]):
            yield f"The profile of {listing(unseen)} is extrapolated to the mean time."
        for item in (fit.description.items[m] for m in self.columns):
            yield from [f"The curves of {item.name!r} are its {self.scores(item)[1]}."] * bool(
                item.levels
            )

    def sentences(self, fit: Fit) -> Iterator[str]:
        degree, n_knots = self.basis.degree, len(self.basis.knots)
        curve = (
            f"spline of degree {degree} with {n_knots} knots"
            if n_knots
            else f"polynomial of degree {degree}"
        )
        names = ", ".join(map(str, fit.items[list(self.columns)]))
        yield f"In each class, the {self.link} of {names} followed a {curve} in time (Nagin 2005)."
        if self.curve_terms:
            terms = ", ".join(fit.description.covariates.terms[c] for c in self.curve_terms)
            changed = "level and linear slope" if self.n_changed > 1 else "level"
            yield f"Each curve's {changed} depended on {terms}, with effects for each class."

    def figures(self, fit: Fit) -> Iterator[Figure]:
        if self is fit.description.families[0]:
            caption = "Each class's curve, over its people's own answers"
            yield Figure(1.5, "curves", caption, may_open=True)


def _clear_effects(effects: pd.DataFrame) -> str:
    """Return a sentence on those of the ``curve_effects`` whose intervals exclude 0."""
    if (clear := clearest_first(effects)).empty:
        return "No covariate clearly changes a class's curve: every effect's interval includes 0."
    texts = [
        f"{term} changes the {on} of {item} by {estimate} in {name}"
        for (item, term, on, name), estimate in intervals(clear).items()
    ]
    return f"For each unit, {some_of(texts, '; ')}."
