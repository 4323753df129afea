"""Sweeps and gradients in vector lanes, for one tabled family under prevalences alone."""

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


def has_room(n_groups: int, n_rows: int) -> bool:
    """Whether a sheet can take the group as an item. It has a bit for each group in each row."""
    return n_groups <= 2000 and n_groups * n_rows <= 2 * 10**8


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
    """For a state's two blocks: the ``shares``, and the tabled ``items``.

    Any group is one more item, whose factor in each class is that group's prevalence.
    """

    def __init__(self, shares: Any, items: Any, patterns: Any, people: Floats) -> None:
        self._shares, self._items, self._patterns, self._people = shares, items, patterns, people
        n_classes, n_own = items.table[0].shape
        self._n_levels, is_grouped = np.diff(items.cells.first_response), shares.group is not None
        if is_grouped:
            self._n_levels = np.append(self._n_levels, len(shares.vectors.prior))
        n_responses, n_lookups = self._n_levels.sum(), len(items.cells.cell) + is_grouped
        self._counts = np.zeros(n_classes * (n_responses + 1))  # laid out as `Tables.log_p`
        places = np.arange(n_classes * n_responses).reshape(n_classes, -1)
        of_shares = places[:, n_own:].T if is_grouped else places.size + np.arange(n_classes)
        self._to_items, self._to_shares = map(
            entries.Linear.gathering, (places[:, :n_own], of_shares)
        )
        own = items.work - items.cells.cell.size * (1 + 0.4 * n_classes) + 30 * of_shares.size
        self.sweep_work = own + sweep_work(patterns.counts, n_lookups, n_classes, n_responses)
        self.slope_work = own + len(people) * (3 + -(-n_classes // LANES) * (1.5 + 1.2 * n_lookups))

    def _codes(self) -> Ints:
        codes, group = self._items.codes(self._patterns), self._shares.group
        return codes if group is None else np.column_stack([codes, group.astype(np.int32)])

    def _fill(self, sheet: products.Sheet, tables: products.Tables) -> None:
        self._items.fill_table()
        entries.clear(tables.log_p)
        self._to_items.pull_back(self._items.table[0], tables.log_p)
        self._to_shares.pull_back(self._shares.vectors.log_p, tables.log_p)
        call(products.fill_tables, sheet, tables)

    def _tallies(self) -> tuple[Floats, Floats]:
        """Room for the counts of classes × responses, and of the classes."""
        n_classes = len(self._items.table[0])
        return self._counts[:-n_classes].reshape(n_classes, -1), self._counts[-n_classes:]

    def _hand_over(self) -> None:
        self._to_items.apply(self._counts, self._items.table[1])
        self._to_shares.apply(self._counts, self._shares.vectors.counts)

    @cached_property
    def _seated(self) -> tuple[Any, ...]:
        n_classes = len(self._items.table[0])
        sheet, n_single, counts = seat(self._codes(), self._n_levels, self._patterns.counts)
        people = lane_sweeps.People(np.zeros(n_single, "u1"), counts)
        tables = products.new_tables(sheet, n_classes)
        return sheet, people, tables, lane_sweeps.new_tally(sheet, n_classes)

    def sweep(self, stream: Stream, overrelax: bool, task: int) -> None:
        sheet, people, tables, tally = self._seated
        n_rows = len(people.label) + len(people.counts)
        self._fill(sheet, tables)
        call(lane_sweeps.count_classes, stream, sheet, people, tables, 0, n_rows, overrelax, tally)
        call(skip, stream, n_rows)
        call(lane_sweeps.hand_over, tally.counts, *self._tallies())
        self._hand_over()
        for block in (self._shares, self._items):
            block.update_counted(stream, task, overrelax)

    def differentiate(self, slopes: Slopes) -> None:
        codes, n_classes = self._codes(), len(self._items.table[0])
        sheet = products.new_sheet(codes, self._n_levels, np.arange(len(codes)))
        tables, sums = (products.new_tables(sheet, n_classes) for _ in range(2))
        self._fill(sheet, tables)
        arrays = (sheet, self._people, tables, products.new_weights(n_classes), sums.table)
        call(expectation.sum_by_cell, *arrays, slopes.height)
        call(expectation.sum_by_response, sheet, sums.table, *self._tallies())
        self._hand_over()
        self._shares.differentiate_counts(slopes)
        self._items.differentiate_table(slopes)
