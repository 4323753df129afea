"""Ordered items bound to their answers."""

from typing import Any

import numpy as np

from bayeslca.arrays import Array, Bools, Floats, Ints, Point
from bayeslca.data.rows import Rows, distinct_rows
from bayeslca.items.effects import bind_effects
from bayeslca.items.ordinal import kernel
from bayeslca.items.ordinal.posterior import new_problem
from bayeslca.numerics import cells
from bayeslca.numerics.classes import Members
from bayeslca.numerics.effects import new_cases
from bayeslca.numerics.random import Stream
from bayeslca.parts.blocks import Selectable
from bayeslca.parts.dirichlet import DirichletBlock

LOCATION, COEFFICIENT = "item_location", "ordinal_coefficient"


class OrdinalBlock(DirichletBlock, Selectable):
    """The Dirichlet ``vectors`` are the probabilities at the location 0, as the model has them.

    They serve only to read and write points. The kernels work on thresholds.
    """

    def __init__(self, family: Any, rows: Rows) -> None:
        n_classes, n_levels, first = len(family.prior), np.array(family.n_levels), family.first
        variables = {f"threshold_share_{n}": held for n, held in family.batches.items()}
        super().__init__(np.array(family.prior[:1]), first, variables)
        self._columns, self._response_columns = np.array(family.columns), family.response_columns
        self._slope_columns = np.repeat(family.columns, list(map(len, family.terms)))
        self.effects = bind_effects(family.terms, np.full(len(n_levels), family.effect_sd), rows)
        n_terms, columns = np.diff(self.effects.first), list(family.columns)
        codes = np.where(rows.answered[:, columns], rows.values[:, columns], -1).astype(np.int32)
        self._cells = cells.group_items(np.where(n_terms > 0, -1, codes), n_levels, n_classes)
        n_used = len(rows) if n_terms.any() else 1
        used = self.effects.covariates[np.unique(self.effects.covariate), :n_used]
        self.cases = new_cases(distinct_rows([np.zeros(n_used), *used])[1], n_classes)
        n_entries = min(self.cases.slot.size * n_levels.max(), n_used * n_classes)
        most = (n_levels.max(), n_classes, n_terms.max())
        self.problem = new_problem(max(n_entries, n_classes * n_levels.max()), *most)
        self.items = kernel.OrdinalItems(
            first,
            np.array(family.prior[0]),
            float(family.location_sd),
            np.zeros(first[-1]),
            np.zeros((n_classes, len(n_levels))),
            np.zeros((n_classes, first[-1])),
            np.zeros((len(n_levels), len(self.problem.coefficients))),
            np.zeros((n_classes, first[-1])),
            np.ascontiguousarray(codes.T[n_terms > 0]),
            np.where(n_terms > 0, np.cumsum(n_terms > 0) - 1, -1),
            np.zeros((n_levels.max() + 1, max(self.cases.slot.size, 2))),
            np.zeros((2, n_used)),
        )
        size = n_levels + n_classes + n_terms
        entries = np.where(n_terms > 0, min(n_entries, len(rows)), n_classes * n_levels)
        self.moving = float((600 + entries * (30 + 4 * n_terms) + size**2 * (10 + size / 6)).sum())
        self.work = self.moving + self._cells.cell.size * (1 + 0.4 * n_classes)
        self.work += self.items.codes.size * (6 + 4 * n_classes)
        self.reset()

    @property
    def by_class(self) -> list[Floats]:
        return [self.items.location, self.items.log_p]

    def by_item(self) -> list[tuple[Floats, Ints]]:
        by_response = [
            (v, self._response_columns) for v in (self.items.log_p, self.items.cuts[None])
        ]
        slopes = (self.effects.value[None], self._slope_columns)
        return [(self.items.location, self._columns), slopes, *by_response]

    def reset(self) -> None:
        self.items.location[:] = self.effects.value[:] = self.vectors.log_p[:] = 0
        self._follow_vectors()
        self.drop_anchor()

    def drop_anchor(self) -> None:
        """Have Newton's method start from the present values from now on."""
        items, first = self.items, self.items.first
        for m, slopes in enumerate(np.split(self.effects.value, self.effects.first[1:-1])):
            values = np.hstack(
                [items.cuts[first[m] : first[m + 1] - 1], items.location[:, m], slopes]
            )
            items.anchor[m, : len(values)] = values

    def _follow_vectors(self) -> None:
        kernel.set_cuts(self.items, self.vectors.log_p[0])
        kernel.refresh(self.items, self.problem, self.vectors.log_p[0])

    def add_log_weights(self, out: Floats) -> None:
        cells.add_log_likelihood(self._cells, self.items.log_p, out)
        if len(self.items.codes):
            kernel.add_adjusted_log_likelihood(self.items, self.effects, out)

    def count(self, members: Members) -> None:
        cells.count_responses(self._cells, members, self.items.counts)

    def update(self, members: Members, stream: Stream, task: int, overrelax: bool = False) -> None:
        self.count(members)
        arrays = (self.items, self.effects, self.cases, self.problem)
        kernel.update_items(stream, *arrays, members, task, overrelax)

    def overrelax(self, members: Members, stream: Stream, task: int) -> None:
        self.update(members, stream, task, overrelax=True)

    def weigh(self, members: Members, stream: Stream, fresh: Bools, out: Floats) -> None:
        self.count(members)
        arrays = (self.items, self.effects, self.cases, self.problem, members)
        own, work = np.empty(len(self._columns)), np.zeros((3, len(self.items.location) + 1))
        kernel.weigh_items(stream, *arrays, fresh[:, self._columns].copy(), work, own)
        out[self._columns] = own

    def read(self, point: Point) -> None:
        super().read(point)
        self.items.location[:], self.effects.value[:] = point[LOCATION], point.get(COEFFICIENT, 0)
        self._follow_vectors()

    def write(self, point: Point) -> None:
        kernel.refresh(self.items, self.problem, self.vectors.log_p[0])
        point |= {k: v[0] for k, v in self.shares(self.vectors.log_p).items()}
        point[LOCATION] = self.items.location.copy()
        if len(self.effects.value):
            point[COEFFICIENT] = self.effects.value.copy()

    def shares(self, base: Floats) -> Point:
        """The Dirichlet variables, from draws × responses log probabilities at the location 0."""
        return {name: own[:, 0] for name, own in self.points(base[:, None]).items()}

    def load(self, *parameters: Array) -> None:
        np.log(np.maximum(parameters[0], 1e-300, dtype=float), out=self.items.log_p)
        self.effects.value[:] = parameters[1] if len(parameters) > 1 else 0

    def values(self) -> list[Array]:
        slopes = [self.effects.value.copy()] if len(self.effects.value) else []
        return [np.exp(self.items.log_p), *slopes]

    def log_prior(self) -> float:
        return 0.0  # The classes are alike.
