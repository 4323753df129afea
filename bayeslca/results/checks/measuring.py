"""Compute the same statistics on the user's table and its replicates, and compare them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arguments import check_probability, whole_number
from bayeslca.arrays import Array, Floats
from bayeslca.core.description import Description
from bayeslca.core.parts.waves import Moving
from bayeslca.core.report.quantities import labelled
from bayeslca.core.state import State
from bayeslca.data.items import Item, captions
from bayeslca.data.labels import plain
from bayeslca.data.rows import Rows
from bayeslca.data.table import is_name
from bayeslca.errors import InputError, choices
from bayeslca.executors import one_blas_thread
from bayeslca.results.checks import design, tables
from bayeslca.results.checks import statistics as measures
from bayeslca.results.checks.meter import Meter
from bayeslca.results.checks.over_waves import WaveResiduals
from bayeslca.results.checks.patterns import Patterns
from bayeslca.results.checks.refitting import Refitter
from bayeslca.results.checks.remedies import remedy
from bayeslca.results.checks.replicates import Draw, Replicator
from bayeslca.results.checks.residuals import Residuals
from bayeslca.results.checks.result import Check
from bayeslca.results.checks.shapes import Shapes, shape_table
from bayeslca.results.checks.statistics import Associations, Columns, ItemMeans, SumScores

MOST_COLUMNS = 500
"""The most indicators and numeric items that are paired with each other."""

_WORK = 200_000_000  # Cells of all the replicates together, by default.
_MOST_VALUES = 200_000_000  # Statistics × replicates held at once.
_COUNTED = ("sum scores", "patterns")
_STARTS, _IMPUTATIONS = 5, 30
_SELECTIVE = (
    "Rows with missing answers differ from the others. The fit and the check allow for that, but "
    "the expected sum scores and patterns in its tables and plot do not."
)


class Measuring:
    """A predictive check's statistics, computed alike on the observed table and its replicates."""

    def __init__(
        self,
        description: Description,
        table: Rows,
        chosen: Any,
        inclusion: Any,
        n_replicates: int | None,
        ci_prob: float,
    ) -> None:
        check_probability(ci_prob)
        items, self._ci_prob, table = description.asked, ci_prob, table.weighted_only()
        self._description, self._table = description, table
        self._replicator = Replicator(description, table, holds_follow_up=True)
        paired, self._notes = _paired(description, chosen, inclusion)
        given = np.flatnonzero(table.answered.any(axis=0) | (table.n_waves == 1)).tolist()
        paired, items = sorted(set(paired) & set(given)), _with_follow_up_constant(items)
        every = Columns(items, [m for m in given if not items[m].entry.is_follow_up], table)
        self._means, self._scores = ItemMeans(every), SumScores(items, table)
        self._cells = Associations(Columns(description.asked, paired, table), table)
        self._patterns, self._shapes = Patterns(items, table), Shapes(description, table)
        self._selective = measures.is_selective(every, table)
        n_cells = len(self._cells.first)
        if n_replicates is None:
            work = int(table.counts.sum()) * len(every.item) + 5 * n_cells
            work += 5 * len(table) * len(description.classes)
            n_replicates = int(np.clip(_WORK // max(work, 1) // 100 * 100, 200, 500))
            n_replicates = max(n_replicates, int(np.ceil(round(10 / (1 - ci_prob), 6))))
        least = max(100, int(np.ceil(round(5 / (1 - ci_prob), 6))))  # Or no test could object.
        self.n_replicates = whole_number(n_replicates, "n_replicates", least)
        if self.n_replicates * (n_cells + len(every.item)) > _MOST_VALUES:
            raise InputError(
                f"{self.n_replicates:,} replicates of {n_cells:,} associations would take too "
                "much memory. Lower n_replicates, or choose fewer items with items=[...]."
            )

    def run(self, draws: Iterable[Draw], rng: np.random.Generator, prior: bool) -> Check:
        """Run the check, with a replicate from each draw of the ``prior`` or of the posterior."""
        with one_blas_thread():
            return self._run(list(draws), rng, prior)

    def _run(self, draws: list[Draw], rng: np.random.Generator, prior: bool) -> Check:
        replicator, whole = self._replicator, None
        (given := self._meter()).close(replicator.observed())
        refits = None if prior else self._refits(draws)
        if not (prior or replicator.is_complete):
            (whole := self._meter(pairs=False)).close(replicator.completed(draws[-1], rng))
        for t, draw in enumerate(draws, 1):
            pieces = _measured(replicator.before_and_after(draw, rng), whole, given)
            if refits:
                refits.record(t, replicator.as_rows(pieces), draw)
            deque(pieces, maxlen=0)  # Unless the refit has drawn them all already.
            given.close()
            if whole:
                whole.close()
        values, refitted = given.results(), None
        complete = whole.results() if whole else values
        if has_design := bool(self._description.design) and not prior:
            self._widen([values, complete] if whole else [values], refits, draws, rng)
        overall = _discrepancies(complete, None if has_design else (whole or given).patterns)
        by_shape = tables.compared(np.empty((2, 0)), self._shapes.index[:0], self._ci_prob)
        by_shape["flagged"] = False
        if refits and refits.residuals:
            refitted = tables.refitted(refits.values.pop("residuals"), refits.residuals.spread)
        if refits and "shapes" in refits.values:
            of_shapes = refits.values["shapes"][:, 0]
            by_shape, overall["shapes"] = shape_table(of_shapes, self._shapes.index, self._ci_prob)
        if is_selective := bool(whole) and self._selective:
            self._allow_for_who_skips(values, draws[:: len(draws) // _IMPUTATIONS], rng)
        pairs, of_pairs = tables.pair_table(self._cells, values["pairs"], refitted, self._ci_prob)
        overall = {"items": overall.pop("items"), **of_pairs, **overall}
        by_item, by_score, by_pattern = (
            tables.compared(values[name], index, self._ci_prob)
            for name, index in (
                ("items", labelled(self._means.labels, ("item", "level"))),
                ("sum scores", pd.Index(self._scores.scores, name="score")),
                ("patterns", pd.Index(given.patterns.labels, dtype=object, name="pattern")),
            )
        )
        p_values = {
            name: float(tables.p_values(discrepancy)) for name, discrepancy in overall.items()
        }
        return Check(
            by_item,
            pairs,
            by_score,
            by_pattern,
            by_shape,
            pd.Series(p_values, name="p_value"),
            self.n_replicates,
            self._ci_prob,
            self._notes
            + given.patterns.notes
            + [_SELECTIVE] * is_selective
            + [design.NOTE] * has_design,
            prior,
            self._selective,
            captions(self._description.items) | captions(self._description.asked),
            "" if prior else remedy(self._description, pairs[pairs["flagged"]]),
            {item.name: item.family for item in self._description.items},
        )

    def _refits(self, draws: list[Draw]) -> "_Refits | None":
        if not (len(self._cells.first) or len(self._shapes.index)):
            return None
        starts = draws[:: len(draws) // _STARTS][:_STARTS]
        refitter, residuals = Refitter(self._description, self._table, starts), None
        if len(self._cells.first):
            kind = WaveResiduals if isinstance(self._description.membership, Moving) else Residuals
            residuals = kind(self._description, self._cells, refitter.observed)
        return _Refits(refitter, residuals, self._shapes, len(draws))

    def _meter(self, pairs: bool = True) -> Meter:
        statistics: dict[str, Any] = {"items": self._means, "sum scores": self._scores}
        statistics |= {"pairs": self._cells} if pairs else {}
        weight = self._table.weight
        weights = None if weight is None else np.repeat(weight, self._table.counts)
        return Meter(statistics, self._patterns.empty_copy(), weights)

    def _widen(
        self,
        measured: Sequence[dict[str, Array]],
        refits: "_Refits | None",
        draws: Sequence[Draw],
        rng: np.random.Generator,
    ) -> None:
        """Give the replicates the design's variance, in place.

        ``measured[0]`` is for the tables that have the data's missing cells.
        """
        assert self._description.design
        widening = design.Widening(self._description.design, self._table, rng)
        meter, refitted = self._meter(), []
        for sample, draw in zip(widening.samples(), draws, strict=False):
            meter.weights = sample.weight
            with np.errstate(divide="ignore", invalid="ignore"):  # It may lack an item altogether.
                meter.close(self._replicator.observed())
            refitted += [refits.measure(sample, draw)] if refits else []
        for name, bootstrap in meter.results().items():
            widening.learn(name, bootstrap, measured[0][name], name in _COUNTED)
            for values in (statistics for statistics in measured if name in statistics):
                values[name] = widening.adjust_start(name, values[name])
                if name in _COUNTED:
                    values[name] = np.maximum(values[name], 0)
        for name, refit_values in refits.values.items() if refits else ():
            widening.learn(
                name, np.array([found[name][0] for found in refitted]), refit_values[:, 0]
            )
            refit_values[:, 0] = widening.adjust_start(name, refit_values[:, 0])

    def _allow_for_who_skips(
        self, values: Mapping[str, Array], draws: Sequence[Draw], rng: np.random.Generator
    ) -> None:
        """Shift the replicates by as much as those who answered differ from the completed table."""
        meter = self._meter()
        for draw in draws:
            meter.close(self._replicator.completed(draw, rng))
        completed = meter.results()
        for name in ("items", "pairs"):
            values[name][1:] += values[name][0] - completed[name].mean(axis=0)


class _Refits:
    """The statistics that are computed after refitting a table: pairs' residuals, and shapes.

    Each of the ``values`` is tables × (statistic, and any error) × cells, with the observed first.
    """

    def __init__(
        self, refitter: Refitter, residuals: Residuals | None, shapes: Shapes, n_replicates: int
    ) -> None:
        self._refitter, self.residuals = refitter, residuals
        self._measures: dict[str, Callable[[State], Floats]] = {}
        if residuals:
            self._measures["residuals"] = residuals.of
        if len(shapes.index):
            self._measures["shapes"] = lambda state: shapes.of(state)[None]
        self.values = {
            name: np.repeat(measure(refitter.observed)[None], n_replicates + 1, axis=0)
            for name, measure in self._measures.items()
        }

    def measure(self, rows: Rows, start: Draw) -> dict[str, Floats]:
        """Refit one table, and return its statistics by name."""
        state = self._refitter.of(rows, start)
        return {name: measure(state) for name, measure in self._measures.items()}

    def record(self, position: int, rows: Rows, start: Draw) -> None:
        """Refit one replicate, and store its statistics at ``position``."""
        for name, found in self.measure(rows, start).items():
            self.values[name][position] = found


def _with_follow_up_constant(items: Sequence[Item]) -> tuple[Item, ...]:
    """Give a time and an event one level each, so that no score or pattern counts them."""
    return tuple(replace(i, levels=(0,)) if i.entry.is_follow_up else i for i in items)


def _measured(
    pieces: Iterable[tuple[Floats, Floats]], whole: Meter | None, given: Meter
) -> Iterator[Floats]:
    for before, after in pieces:
        if whole:
            whole.add(before)
        yield given.add(after)


def _discrepancies(values: Mapping[str, Array], patterns: Patterns | None) -> dict[str, Floats]:
    """Return each table's discrepancy from the others, for every test but that of the pairs."""
    overall = {"items": tables.squared_scores(values["items"]).sum(axis=1)}
    overall["sum scores"] = tables.freeman_tukey(values["sum scores"])
    if patterns and patterns.labels:
        overall["patterns"] = patterns.discrepancies()
    return overall


def _paired(description: Description, chosen: Any, inclusion: Any) -> tuple[list[int], list[str]]:
    """Return the positions of the items to pair, and a note if not all could be."""
    items = description.asked
    # Of a time to an event, only the event is paired, and only once.
    position = {
        item.name: m
        for m, item in enumerate(items)
        if not item.entry.is_follow_up or (item.levels and m < len(description.items))
    }
    if chosen is not None:
        names = [plain(name) for name in ([chosen] if is_name(chosen) else chosen)]
        plain_items = description.items  # Such a name stands for all of its waves.
        names_by_wave = {
            i.name: [a.name for a in items[m :: len(plain_items)] if a.name in position] or [i.name]
            for m, i in enumerate(plain_items)
        }
        names = [wave_name for name in names for wave_name in names_by_wave.get(name, [name])]
        for name in set(names) - position.keys():
            raise InputError(
                f"items names {name!r}, which is no item. {choices(name, position)}",
                argument="items",
            )
        return sorted({position[name] for name in names}), []
    paired, columns_left = [], MOST_COLUMNS
    probabilities = np.zeros(len(items)) if inclusion is None else inclusion.to_numpy()
    for m in np.argsort(-probabilities, kind="stable").tolist():
        n_columns = len(measures.levels_tested(items[m]))
        if items[m].name in position and n_columns <= columns_left:
            paired.append(m)
            columns_left -= n_columns
    which = "first in the table" if inclusion is None else "likeliest to be clustering items"
    note = (
        f"Pairs were checked among {len(paired):,} of the {len(position):,} items, those {which}. "
        "Choose others with items=[...]."
    )
    return sorted(paired), [note] * (len(paired) < len(position))
