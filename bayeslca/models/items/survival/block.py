"""The block for a time to an event. It has gradients, and an M step that serves only as a start."""

from functools import cached_property
from typing import Any

import numpy as np

from bayeslca.arrays import Array, Floats, Point
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import GradientAccumulator
from bayeslca.core.truncation import TruncatingBlock
from bayeslca.data.rows import Rows
from bayeslca.models.items.survival import kernel

_COST = 14.0  # nanoseconds for a pattern in a class
_START_SHAPES = np.linspace(-2, 2, 17)  # in the prior sds of the log shape, if that is at most:
_WIDEST = 2.0
_PRIOR_EVENTS = 0.5  # in an M step, so that a class with no event has a finite start


class SurvivalBlock(TruncatingBlock):
    """The family's variables in one flat vector, beside the patterns' `kernel.Histories`."""

    has_moves = has_exact_m_step = False

    def __init__(self, family: Any, rows: Rows) -> None:
        self._family, n_classes, n = family, family.n_classes, len(rows)
        values, is_followed = rows.values[:, family.columns], rows.answered[:, family.columns[0]]
        time, event = np.nan_to_num(values).T
        entry = family.entries(rows.covariates) + np.zeros(n)
        free, end, constant = family.intervals(time, event, is_followed, entry)
        self._histories = histories = kernel.Histories(
            family.log_time(np.array([free, end, np.full(n, family.origin), entry])),
            np.ascontiguousarray(event),
            constant,
            np.ascontiguousarray(rows.covariates[:, list(family.terms)].T, float),
            np.zeros(family.n_parameters),
            np.zeros(family.n_parameters),
            np.zeros((n_classes, 4, n)),
            np.zeros((n_classes, n)),
            np.zeros((n_classes, n)),
            np.zeros(n),
        )
        self._named, self._gradients = (
            dict(zip(family.parameters, np.split(flat, [n_classes, 2 * n_classes]), strict=False))
            for flat in (histories.values, histories.gradient)
        )
        self.log_entering = histories.log_entering if family.entry else None
        self.entrants = np.zeros(n * n_classes)
        self.work = n * (_COST * n_classes + len(family.terms))
        self.reset()

    @property
    def by_class(self) -> list[Floats]:
        return list(self._named.values())[:2]

    def features(self) -> list[Floats]:
        return [np.exp(-np.exp(np.minimum(self.by_class[0], kernel.MOST_LOG)))]

    def reset(self) -> None:
        self.load(*(np.array(mean) for mean, _ in self._family.normal_priors.values()))

    def load(self, *parameters: Array) -> None:
        for view, values in zip(self._named.values(), parameters, strict=True):
            view[...] = values

    def values(self) -> list[Array]:
        return [view.copy() for view in self._named.values()]

    def read(self, point: Point) -> None:
        for name, view in self._named.items():
            entries.copy(entries.doubles(point[name]), view)

    def write(self, point: Point) -> None:
        point |= dict(zip(self._named, self.values(), strict=True))

    def log_prior(self) -> float:
        each = self._family.normal_priors.items()
        return (
            -sum(float((((self._named[k] - mean) / sd) ** 2).sum()) for k, (mean, sd) in each) / 2
        )

    def add_log_weights(self, out: Floats) -> None:
        call(kernel.add_survival, self._histories, out)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        call(kernel.differentiate_survival, self._histories, weighted_counts.people, self.entrants)
        for name, (mean, sd) in self._family.normal_priors.items():
            position, gradient = accumulator.position[name], accumulator.gradient[name]
            entries.add(self._gradients[name], gradient)
            entries.add_normal_prior(position, mean, sd, gradient, accumulator.log_density)

    @cached_property
    def _exposures(self) -> tuple[Floats, Floats]:
        """A grid of log shapes, and under each the patterns' time at risk at a log hazard of 0."""
        centre, sd = self._family.shape_prior
        shapes = np.exp(centre + min(sd, _WIDEST) * _START_SHAPES)[:, None]
        free, entry = (
            np.exp(np.minimum(shapes * self._histories.log_times[which], kernel.MOST_LOG))
            for which in (kernel.FREE, kernel.ENTRY)
        )
        return np.log(shapes), np.maximum(free - entry, 0) / shapes

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        """Give each class its best shape on a grid, and the hazard that suits that shape."""
        (log_shapes, exposures), histories = self._exposures, self._histories
        counts = weighted_counts.people.reshape(len(histories.event), -1)
        events = histories.event @ counts + _PRIOR_EVENTS
        exposed = exposures @ counts + _PRIOR_EVENTS * np.exp(-self._family.hazard_prior[0])
        log_hazards = np.log(events / exposed)
        log_times = (histories.event * histories.log_times[kernel.END]) @ counts
        fit = events * log_hazards + np.exp(log_shapes) * log_times
        best = (fit - _START_SHAPES[:, None] ** 2 / 2).argmax(axis=0)
        self.by_class[0][:] = log_hazards[best, np.arange(len(best))]
        self.by_class[1][:] = log_shapes[best, 0]

    def is_degenerate(self) -> bool:
        return bool(self._family.has_collapsed(*self.by_class).any())
