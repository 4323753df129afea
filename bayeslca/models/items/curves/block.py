"""The block for curves. It has gradients, and an M step that serves only as a start."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import CLASS, Array, Floats, Ints, Point
from bayeslca.core.numerics import entries
from bayeslca.core.numerics.call_list import call
from bayeslca.core.numerics.classes import WeightedCounts
from bayeslca.core.numerics.random import Stream
from bayeslca.core.parts.blocks import Differentiable, GradientAccumulator
from bayeslca.data.items import Item
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.models.items.curves.kernel import Series

_WIDEST = 3.0  # the prior's sd in an M step, so that a few people give a finite start
_RUN_OFF = 15.0  # a coefficient beyond this is taken to be diverging
_VARIATIONS = 30


class CurveBlock(Differentiable):
    """The family's variables in one flat vector, from which each item's `Series` gathers."""

    has_moves = has_exact_m_step = False

    def __init__(self, family: Any, rows: Rows) -> None:
        self._family, self._priors = family, family.variables()
        sizes = [prior.mean.size for prior in self._priors.values()]
        self._values, self._gradient = np.zeros((2, sum(sizes)))
        self._named, self._gradients = self._views(self._values), self._views(self._gradient)
        places, occasions = self._views(np.arange(sum(sizes))), rows.occasions()
        self._places = [family.places(m, places) for m in range(len(family.columns))]
        self._maps = [entries.Linear.gathering(indices) for indices in self._places]
        self._series = [self._series_of(m, occasions, rows.n_waves) for m in range(len(self._maps))]
        self._pieces: list[list[tuple[Any, ...]]] = [[(series,)] for series in self._series]
        """Each item's inputs to the kernels. If there are several, they share work arrays."""
        self._unused = np.zeros((family.n_classes, len(rows)))
        per_class = (
            3 * len(s.case) + s.design.size + family.cost * len(s.answer) for s in self._series
        )
        self.work = family.n_classes * (sum(per_class) + 10.0 * len(rows) * len(self._series))
        self.reset()

    def _views(self, flat: Array) -> Point:
        ends = np.cumsum([prior.mean.size for prior in self._priors.values()])
        pieces = zip(self._priors.items(), np.split(flat, ends), strict=False)
        return {name: piece.reshape(prior.mean.shape) for (name, prior), piece in pieces}

    def _series_of(self, m: int, occasions: Rows, n_waves: int) -> Series:
        family = self._family
        given = np.flatnonzero(occasions.answered[:, family.columns[m]])
        values = occasions.values[given, family.columns[m]]
        used = [family.time, *family.terms[m], *family.curve_terms]
        columns = occasions.covariates[np.ix_(given, used)]
        first, case = self._cases(m, given // n_waves, values, columns)
        answer, constant = family.coded(m, values[first])
        covariates = occasions.covariates[given[first]]
        design = np.hstack([*family.class_design(covariates), covariates[:, list(family.terms[m])]])
        return Series(
            np.ascontiguousarray(design.T),
            answer.astype(float),
            np.append(constant, 0.0),
            np.searchsorted(given, np.arange(0, len(occasions) + 1, n_waves)),
            case.astype(np.uint32),
            np.zeros(self._places[m].shape),
            np.zeros(self._places[m].shape),
            np.zeros((family.n_classes, len(first))),
            np.zeros((family.n_classes, len(first))),
            np.zeros((family.n_classes, len(first))),
            np.zeros((2, family.n_cuts(m))),
        )

    def _cases(self, m: int, person: Ints, values: Array, columns: Floats) -> tuple[Ints, Ints]:
        """Return a visit for each of an item's cases, and the case of each visit."""
        return distinct_rows([values, *columns.T]) if len(person) else (person, person)

    @property
    def by_class(self) -> list[Floats]:
        return [self._named[name] for name, prior in self._priors.items() if prior.dims[0] == CLASS]

    def features(self) -> list[Floats]:
        return [self._named[name] for name in self._family.class_coefficients]

    def reset(self) -> None:
        self.load(*(prior.mean for prior in self._priors.values()))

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

    def variations(self, rng: np.random.Generator) -> Iterator[Callable[[Floats], Floats]]:
        """Move some people to another class, since their many visits would keep them in place."""

        def varied(probabilities: Floats) -> Floats:
            n_classes, n_people = probabilities.shape
            result = probabilities + 1e-3
            moves = rng.random(n_people) < rng.uniform(0.2, 0.6)
            source, target = rng.choice(n_classes, 2, replace=False)
            result[target] += moves * result[source]
            result[source] *= ~moves
            return np.asarray(result)

        return itertools.repeat(varied, _VARIATIONS * (self._family.n_classes > 1))

    def is_blank(self, point: Point) -> bool:
        curves = point[next(iter(self._named))]
        return bool((curves == curves[0]).all())

    def log_prior(self) -> float:
        standardised = (
            (self._named[k] - prior.mean) / prior.sd for k, prior in self._priors.items()
        )
        return -sum(float((z**2).sum()) for z in standardised) / 2

    def add_log_weights(self, out: Floats) -> None:
        for series, gather, pieces in zip(self._series, self._maps, self._pieces, strict=True):
            gather.apply(self._values, series.values)
            for piece in pieces:
                call(self._family.kernels[0], *piece, out)

    def differentiate(
        self, weighted_counts: WeightedCounts, accumulator: GradientAccumulator
    ) -> None:
        entries.clear(self._gradient)
        for series, gather, pieces in zip(self._series, self._maps, self._pieces, strict=True):
            for piece in pieces:
                if len(pieces) > 1:
                    call(self._family.kernels[0], *piece, self._unused)
                call(self._family.kernels[1], *piece, weighted_counts.people)
                gather.pull_back(series.gradient, self._gradient)
        for name, prior in self._priors.items():
            gradient = accumulator.gradient[name]
            entries.add(self._gradients[name], gradient)
            entries.add_normal_prior(
                accumulator.position[name], prior.mean, prior.sd, gradient, accumulator.log_density
            )

    def update(self, weighted_counts: WeightedCounts, stream: Stream, task: int) -> None:
        """Fit each class's coefficients by weighted least squares, iterated for a link."""
        family, priors = self._family, self._priors.values()
        weights = weighted_counts.people.reshape(-1, family.n_classes).T
        means = np.concatenate([prior.mean.ravel() for prior in priors])
        sds = np.concatenate([np.broadcast_to(p.sd, p.mean.shape).ravel() for p in priors])
        for m, (s, places) in enumerate(zip(self._series, self._places, strict=True)):
            n = len(s.design) - len(family.terms[m])
            fitted, precision = places[:, :n], 1 / np.minimum(sds[places[0, :n]], _WIDEST) ** 2
            visit_weights = np.repeat(weights, np.diff(s.start), axis=1)
            by_case = np.array([np.bincount(s.case, row, len(s.answer)) for row in visit_weights])
            for _ in range(family.n_start_steps):
                self._maps[m].apply(self._values, s.values)
                score, curvature = family.scoring(s, s.values[:, : len(s.design)] @ s.design)
                hessian = np.einsum(
                    "kj,aj,bj->kab", by_case * curvature, s.design[:n], s.design[:n]
                )
                from_prior = self._values[fitted] - means[fitted]
                grad = (by_case * score) @ s.design[:n].T - from_prior * precision
                step = np.linalg.solve(hessian + np.diag(precision), grad[..., None])[..., 0]
                self._values[fitted] += step / np.maximum(
                    abs(step).sum(axis=1, keepdims=True) / family.longest_step, 1
                )
            self._maps[m].apply(self._values, s.values)
            family.settle(m, s, weights, visit_weights)
            self._values[places[:, len(s.design) :]] = s.values[:, len(s.design) :]

    def is_degenerate(self) -> bool:
        return bool(self._family.has_collapsed(self._named))

    def cautions(self, items: Sequence[Item]) -> list[str]:
        curves, *effects = self.features()
        sizes = abs(curves[..., 1:]).max(axis=(0, 2), initial=0)
        sizes = np.max([sizes, *(abs(each).max(axis=(0, 2, 3)) for each in effects)], axis=0)
        where = "over part of the time" + " or at some values of a covariate" * bool(effects)
        return [
            f"In some class, {items[m].name!r} is all or nothing {where}, so the "
            "maximum-likelihood curve has no bound. bl.trajectories gives a finite estimate."
            for m, size in zip(self._family.columns, sizes, strict=True)
            if size > _RUN_OFF
        ]
