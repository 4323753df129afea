"""Prior and posterior predictive checks (Gelman, Meng and Stern 1996)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.compile.mode import Mode
from threadpoolctl import threadpool_limits

from bayeslca.arguments import check_probability, generator, whole_number
from bayeslca.arrays import Array, Floats
from bayeslca.checks import statistics as measures
from bayeslca.checks import tables
from bayeslca.checks.patterns import Patterns
from bayeslca.checks.replicates import Replicator
from bayeslca.checks.result import Check
from bayeslca.checks.statistics import Associations, Columns, ItemMeans, SumScores
from bayeslca.data.items import captions
from bayeslca.data.labels import plain
from bayeslca.data.rows import Rows
from bayeslca.data.table import is_name
from bayeslca.documentation import documented_like
from bayeslca.errors import InputError, choices
from bayeslca.fit import Fit
from bayeslca.models.description import Description
from bayeslca.models.provenance import examine
from bayeslca.results.estimates import labelled

MOST_COLUMNS = 500
"""The indicators and numeric items that are paired with each other."""

_WORK = 200_000_000  # Cells of all the replicates together, by default.
_MOST_VALUES = 200_000_000  # Statistics × replicates held at once.


def check(
    idata: Any,
    *,
    items: Sequence[Any] | None = None,
    n_replicates: int | None = None,
    ci_prob: float = 0.95,
    random_seed: Any = 0,
) -> Check:
    """Check a fit by posterior prediction, and name the item pairs that break local independence.

    Each replicate takes one posterior draw, gives every person a new class and new answers, and
    keeps the data's missing cells, covariates and known classes.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, for any model.
    items : list of item names, optional
        The items to pair. By default all, up to 500 levels and numeric items; a note says if
        some were left out.
    n_replicates : int, optional
        At least 100. By default 500, or down to 200 for a large table.
    ci_prob : float, default 0.95
        The probability inside each interval. A pair is flagged if its p is at most one minus this.
    random_seed : int or numpy.random.Generator, default 0
        For the replicates.

    Returns
    -------
    Check
        It prints, and `plots.check` draws it. Its four tables have the columns ``observed``;
        ``expected``, ``lower`` and ``upper`` (the replicates' mean and interval); ``z`` (observed
        less expected, in the replicates' standard deviations); and a two-sided ``p_value``.

        ``items``
            By ``item`` and ``level``: an answer's share (only the second of two), or a numeric
            item's ``"mean"`` and ``"sd"``.
        ``pairs``
            By ``item`` and ``other_item``, the worst first. ``statistic`` is ``"log odds ratio"``
            (0.5 is added to each cell) or, with a numeric item, ``"correlation"``. Each level is
            set against the rest: the row shows the worst ``level`` and ``other_level`` (``""`` for
            a numeric item), and ``p_value`` and ``flagged`` cover them all.
        ``sum_scores``
            People by ``score``: the sum of the categorical answers' positions, from 0. With only
            numeric items, the nearest of 20 values of their standardised sum.
        ``patterns``
            People by ``pattern``, for up to 15 of the commonest. It may be empty.
        ``flagged``, ``expected_by_chance``
            The flagged rows of ``pairs``; and how many a true model would have, at most.
        ``overall``, ``passed``
            A p-value for each table as a whole and for the worst pair; and whether all are above
            (1 − ``ci_prob``) / 5.
        ``verdict``, ``warnings``, ``notes``
            Lists of sentences.
        ``n_replicates``, ``ci_prob``
            As used.

    Examples
    --------
    >>> import bayeslca as bl
    >>> table = bl.simulate.lca(400, 8, 2, random_seed=1).data
    >>> table["again"] = table.iloc[:, 0].where(table.index % 2 == 0, table.iloc[:, 1])
    >>> result = bl.check(bl.sample(bl.lca(table, 2), 200, progressbar=False, random_seed=1))
    >>> result.passed, result.flagged.index[0][1]
    (False, 'again')
    """
    if isinstance(idata, pm.Model):
        raise InputError("check needs a fit: call bl.sample(model) first, or bl.check_prior.")
    fit = Fit(idata)
    fit.require_rows_as_built("A predictive check")
    description, inclusion = fit.description, fit.tables.get("inclusion")
    survey = _Survey(description, fit.table, items, inclusion, n_replicates, ci_prob)
    draws = {name: fit.flat(name) for name in description.parameters}
    chosen = np.arange(survey.n_replicates) * fit.n_draws // survey.n_replicates
    each = ({name: values[t] for name, values in draws.items()} for t in chosen)
    return survey.run(each, generator(random_seed), prior=False)


@documented_like(check)
def check_prior(
    model: pm.Model,
    *,
    items: Sequence[Any] | None = None,
    n_replicates: int | None = None,
    ci_prob: float = 0.95,
    random_seed: Any = 0,
) -> Check:
    """Before fitting, see what data the priors predict, and whether yours are among them.

    Parameters
    ----------
    model : pymc.Model
        From one of this package's builders.

    Returns
    -------
    Check
        As from `check`, with replicates from the priors alone. Weak priors give wide intervals.

    Examples
    --------
    >>> import bayeslca as bl
    >>> counts = [0, 1, 0, 2, 1, 1, 30, 33, 29] * 5
    >>> model = bl.mixture(counts, 2, family="poisson", rate_prior=(20, 10))
    >>> bl.check_prior(model, n_replicates=200).passed
    False
    """
    provenance = examine(model) if isinstance(model, pm.Model) else None
    if provenance is None:
        raise InputError(
            "check_prior needs a model from a builder such as bl.lca. For a fit, use bl.check."
        )
    if model.potentials or not provenance.rows_as_built:
        raise InputError(
            "This model was extended with a Potential, or with terms that depend on the classes, "
            "so its prior cannot be drawn from. Check the model without the extension."
        )
    description, rng = provenance.description, generator(random_seed)
    rows = description.membership.a_priori(provenance.rows)
    survey = _Survey(description, rows, items, None, n_replicates, ci_prob)
    names = list(dict.fromkeys(description.parameters))
    mode, outputs = Mode(linker="py", optimizer=None), [model[name] for name in names]
    draw = pm.pytensorf.compile([], outputs, random_seed=int(rng.integers(2**63)), mode=mode)
    each = (dict(zip(names, draw(), strict=True)) for _ in range(survey.n_replicates))
    return survey.run(each, rng, prior=True)


class _Survey:
    """Measures the observed table and its replicates alike."""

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
        items, self._ci_prob = description.items, ci_prob
        self._captions = captions(items)
        self._replicator = Replicator(description, table)
        paired, self._notes = _paired(description, chosen, inclusion)
        every = Columns(items, range(len(items)), table)
        self._means, self._scores = ItemMeans(every), SumScores(items, table)
        self._cells = Associations(Columns(items, paired, table), table)
        self._patterns, self._selective = (
            Patterns(items, table),
            measures.is_selective(every, table),
        )
        n_cells = len(self._cells.first)
        if n_replicates is None:
            work = int(table.counts.sum()) * len(every.item) + 5 * n_cells
            n_replicates = int(np.clip(_WORK // max(work, 1) // 100 * 100, 200, 500))
            n_replicates = max(n_replicates, int(np.ceil(round(10 / (1 - ci_prob), 6))))
        least = max(100, int(np.ceil(round(5 / (1 - ci_prob), 6))))  # Or no test could object.
        self.n_replicates = whole_number(n_replicates, "n_replicates", least)
        if self.n_replicates * (n_cells + len(every.item)) > _MOST_VALUES:
            raise InputError(
                f"{self.n_replicates:,} replicates of {n_cells:,} associations would take too "
                "much memory. Lower n_replicates, or choose fewer items with items=[...]."
            )

    def _measure(self, pieces: Iterator[Floats]) -> list[Array]:
        statistics: tuple[Any, ...] = (self._means, self._cells, self._scores)
        totals: list[Any] = [0] * len(statistics)
        keys = []
        for values in pieces:
            totals = [t + s.tally(values) for t, s in zip(totals, statistics, strict=True)]
            keys.append(self._patterns.keys(values))
        means, cells, scores = (s.finish(t) for t, s in zip(totals, statistics, strict=True))
        return [means, cells.astype(np.float32), scores, self._patterns.count(np.concatenate(keys))]

    def run(
        self, draws: Iterable[Mapping[str, Array]], rng: np.random.Generator, prior: bool
    ) -> Check:
        with threadpool_limits(1):  # So that sums are the same on any number of cores.
            measured = [self._measure(self._replicator.observed())]
            measured += [self._measure(self._replicator.replicated(draw, rng)) for draw in draws]
        means, cells, scores, patterns = map(np.array, zip(*measured, strict=True))
        del measured
        pairs, of_pairs = tables.pair_table(self._cells, cells, self._ci_prob)
        overall = {"items": tables.squared_scores(means).sum(axis=1), **of_pairs}
        overall["sum scores"] = tables.freeman_tukey(scores)
        if self._patterns.labels:
            overall["patterns"] = self._patterns.discrepancies()
        by_item, by_score, by_pattern = (
            tables.compared(values, index, self._ci_prob)
            for values, index in (
                (means, labelled(self._means.labels, ("item", "level"))),
                (scores, pd.Index(self._scores.scores, name="score")),
                (patterns, pd.Index(self._patterns.labels, dtype=object, name="pattern")),
            )
        )
        p_values = {name: float(tables.p_values(own)) for name, own in overall.items()}
        return Check(
            by_item,
            pairs,
            by_score,
            by_pattern,
            pd.Series(p_values, name="p_value"),
            self.n_replicates,
            self._ci_prob,
            self._notes + self._patterns.notes,
            prior,
            self._selective,
            self._captions,
        )


def _paired(description: Description, chosen: Any, inclusion: Any) -> tuple[list[int], list[str]]:
    """The positions of the items to pair, and a note if not all could be."""
    position = {item.name: m for m, item in enumerate(description.items)}
    if chosen is not None:
        names = [plain(name) for name in ([chosen] if is_name(chosen) else chosen)]
        for name in set(names) - position.keys():
            raise InputError(f"items names {name!r}, which is no item. {choices(name, position)}")
        return sorted({position[name] for name in names}), []
    paired, room = [], MOST_COLUMNS
    chances = np.zeros(len(position)) if inclusion is None else inclusion.to_numpy()
    for m in np.argsort(-chances, kind="stable").tolist():
        if (n_columns := len(measures.levels_tested(description.items[m]))) <= room:
            paired.append(m)
            room -= n_columns
    which = "first in the table" if inclusion is None else "likeliest to be clustering items"
    note = (
        f"Pairs were checked among {len(paired):,} of the {len(position):,} items, those {which}. "
        "Choose others with items=[...]."
    )
    return sorted(paired), [note] * (len(paired) < len(position))
