"""Sweeps and gradients in vector lanes, for one tabled family under one vector of prevalences."""

from functools import cached_property
from typing import Any

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.items.categorical import expectation, lane_sweeps, products
from bayeslca.numerics import entries
from bayeslca.numerics.lanes import LANES, WORD
from bayeslca.numerics.random import Stream, skip
from bayeslca.numerics.tape import call
from bayeslca.parts.blocks import Shortcut, Slopes

MOST_CLASSES = 100
MOST_NATS = 300  # With more in a row's answers, its products often underflow.
FEW = 16  # Up to this many people of one pattern cost less singly than by binomial draws.


def seat(codes: Ints, n_levels: Ints, counts: Ints) -> tuple[products.Sheet, int, Floats]:
    """A sheet of single people and then of patterns; the former's number; the latter's counts."""
    few = counts <= FEW
    singles = np.repeat(np.flatnonzero(few), counts[few])
    singles = np.pad(singles, (0, -len(singles) % WORD), constant_values=-1)
    sheet = products.new_sheet(codes, n_levels, np.concatenate([singles, np.flatnonzero(~few)]))
    return sheet, len(singles), counts[~few].astype(np.float64)


def sweep_work(counts: Ints, n_groups: int, n_classes: int, n_responses: int) -> float:
    """The nanoseconds that drawing and counting the classes take."""
    n_many, n_factors = int((counts > FEW).sum()), n_classes * (n_responses + 1)
    per_row = -(-n_classes // LANES) * (2 + 0.4 * n_groups) + n_factors / 200
    n_rows = int(counts[counts <= FEW].sum()) + n_many
    return float(n_rows * per_row + n_classes * (50 + n_responses / 4) * n_many)


class InLanes(Shortcut):
    """For a state's two blocks: the ``shares``, and the tabled ``items``."""

    def __init__(self, shares: Any, items: Any, patterns: Any, people: Floats) -> None:
        self._shares, self._items, self._patterns, self._people = shares, items, patterns, people
        self._n_levels, (n_classes, n_responses) = (
            np.diff(items.cells.first_response),
            items.table[0].shape,
        )
        n_groups = len(items.cells.cell)
        own = items.work - items.cells.cell.size * (1 + 0.4 * n_classes) + 30 * n_classes
        self.sweep_work = own + sweep_work(patterns.counts, n_groups, n_classes, n_responses)
        self.slope_work = own + len(people) * (3 + -(-n_classes // LANES) * (1.5 + 1.2 * n_groups))

    def _fill(self, sheet: products.Sheet, tables: products.Tables) -> None:
        log_p = self._items.table[0]
        self._items.fill_table()
        entries.copy(log_p, tables.log_p[: log_p.size])
        entries.copy(self._shares.vectors.log_p, tables.log_p[log_p.size :])
        call(products.fill_tables, sheet, tables)

    @cached_property
    def _seated(self) -> tuple[Any, ...]:
        codes, n_classes = self._items.codes(self._patterns), len(self._items.table[0])
        sheet, n_single, counts = seat(codes, self._n_levels, self._patterns.counts)
        people = lane_sweeps.People(np.zeros(n_single, "u1"), counts)
        return (
            sheet,
            people,
            products.new_tables(sheet, n_classes),
            lane_sweeps.new_tally(sheet, n_classes),
        )

    def sweep(self, stream: Stream, overrelax: bool, task: int) -> None:
        sheet, people, tables, tally = self._seated
        n_rows = len(people.label) + len(people.counts)
        self._fill(sheet, tables)
        call(lane_sweeps.count_classes, stream, sheet, people, tables, 0, n_rows, overrelax, tally)
        call(skip, stream, n_rows)
        call(
            lane_sweeps.hand_over,
            tally.counts,
            self._items.table[1],
            self._shares.vectors.counts[0],
        )
        for block in (self._shares, self._items):
            block.update_counted(stream, task, overrelax)

    def differentiate(self, slopes: Slopes) -> None:
        codes, counts = self._items.codes(self._patterns), self._items.table[1]
        sheet = products.new_sheet(codes, self._n_levels, np.arange(len(codes)))
        tables, sums = (products.new_tables(sheet, len(counts)) for _ in range(2))
        self._fill(sheet, tables)
        arrays = (sheet, self._people, tables, products.new_weights(len(counts)), sums.table)
        call(expectation.sum_by_cell, *arrays, slopes.height)
        call(expectation.sum_by_response, sheet, sums.table, counts, self._shares.vectors.counts[0])
        self._shares.differentiate_counts(slopes)
        self._items.differentiate_table(slopes)
