"""The plot of how a class's answers differ between the groups, or between the waves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayeslca.arguments import check_probability
from bayeslca.arrays import Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.statements import EXTRAPOLATED, Quantity
from bayeslca.core.report.interface import part_tables
from bayeslca.core.report.quantities import estimates_of_parts
from bayeslca.data.groups import GROUP, called
from bayeslca.data.items import Item
from bayeslca.data.waves import WAVE
from bayeslca.documentation import documented_like
from bayeslca.errors import InputError, listing
from bayeslca.plots._canvas import Canvas
from bayeslca.plots._groups import group_caption, quantity, stems
from bayeslca.plots._items import captions_of, choose_items
from bayeslca.plots._marks import Look, estimates, interval_note, look
from bayeslca.plots._profiles import profiles
from bayeslca.plots._strips import PROBABILITY, Layer, Strip, draw_strip, strip_width
from bayeslca.plots._text import fitted
from bayeslca.results.reading import read
from bayeslca.results.scoring import warn_if_unrelabelled

_MAX_ITEMS, _MAX_NUMERIC, _MIN_LIKELY, _MAX_GROUPS = 16, 6, 3, 10


@documented_like(profiles)
def invariance(idata: Any, *, items: Sequence[Any] | None = None, ci_prob: float = 0.95) -> Figure:
    """Plot the items that may differ between groups or waves, with a mark for each of those.

    Each class has a panel. Under ``"auto"``, each item's probability of differing comes first.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit with ``groups``, in which not all items are ``invariant``; or a fit of `lta`, in
        which not all are ``wave_invariant``.
    items : list of item names, optional
        The items to show. By default, up to 16 that are free or likely to differ.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.lca(bl.datasets.load("house_votes"), 2, groups="party", invariant=False)
    >>> idata = bl.sample(model, 50, chains=1, progressbar=False)
    >>> figure = bl.plots.invariance(idata, items=["crime", "immigration"])
    """
    check_probability(ci_prob)
    fit = (classes := read(Fit(idata))).fit
    kinds = {part.differs_by for part in fit.description.all_parts if isinstance(part, Family)}
    needed = "groups= and invariant=, or wave_invariant="
    tables = {
        by: quantity(classes, f"profiles_by_{by}", "invariance", needed)
        for by in sorted(kinds - {""}) or [GROUP]
    }
    warn_if_unrelabelled(fit)
    is_free = {by: fit.items.isin(table.index.unique("item")) for by, table in tables.items()}
    is_any = np.any(list(is_free.values()), axis=0)
    named = None if items is None else np.array(choose_items(classes, items)[0])
    if named is not None and len(shared := fit.items[named[~is_any[named]]]):
        raise InputError(
            f"items has {listing(shared)}, which all {' and '.join(f'{by}s' for by in tables)} "
            "share. Name others.",
            argument="items",
        )
    canvas = Canvas(None, strip_width(min(int(is_any.sum()), _MAX_ITEMS) + 4))
    canvas.note(interval_note(ci_prob))
    quantities, looks, labels = estimates_of_parts(fit, 0), list[Look](), list[str]()
    for by, table in tables.items():
        free = _likeliest(canvas, fit, by, np.flatnonzero(is_free[by]))
        chosen = _chosen(canvas, fit, free) if named is None else named[is_free[by][named]]
        shown = _shown(canvas, by, len(groups := table.index.unique(by)))
        marks = [look((_MAX_GROUPS - 1 - g) + _MAX_GROUPS * bool(looks)) for g in range(len(shown))]
        described = [fit.description.items[m] for m in chosen]
        for strip in _strips(fit, quantities, by, shown, described, marks, ci_prob):
            draw_strip(canvas, strip)
        looks += marks
        labels += [called(g, WAVE if by == WAVE else group_caption(fit)) for g in groups[shown]]
    canvas.legend([group_look.handle() for group_look in looks], labels)
    return canvas.finish()


def _likeliest(canvas: Canvas, fit: Fit, by: str, free: Ints) -> Ints:
    """Draw the ``free`` items' probabilities of differing, if learnt, and return those to show."""
    table = part_tables(fit).get("wave_noninvariance" if by == WAVE else "noninvariance")
    if table is None:
        return free
    probability = table["probability"].to_numpy()
    order = np.argsort(-probability, stable=True)[:50]
    layers, label = [Layer(stems(probability[order]), [Look()])], "Probability of differing"
    captions = captions_of(fit, free[order])
    draw_strip(canvas, Strip(captions, layers, label, PROBABILITY, 0.5, height=1.6))
    return free[order[: max(int((probability > 0.5).sum()), _MIN_LIKELY)]]


def _shown(canvas: Canvas, by: str, n_groups: int) -> Ints:
    """Return the positions of the groups to show. Drift shows best with the first and last wave."""
    if n_groups <= _MAX_GROUPS:
        return np.arange(n_groups)
    if by == WAVE:
        canvas.note(f"Of {n_groups:,} waves, {_MAX_GROUPS} evenly spread ones are shown.")
        return np.linspace(0, n_groups - 1, _MAX_GROUPS).round().astype(int)
    canvas.note(f"The first {_MAX_GROUPS} of {n_groups:,} groups are shown.")
    return np.arange(_MAX_GROUPS)


def _chosen(canvas: Canvas, fit: Fit, free: Any) -> Any:
    is_numeric = np.array([not fit.description.items[m].levels for m in free])
    chosen = free[~is_numeric | (is_numeric.cumsum() <= _MAX_NUMERIC)][:_MAX_ITEMS]
    if len(chosen) < len(free):
        canvas.note(f"Of {len(free):,} items, {len(chosen)} are shown. Choose others with items=.")
    return chosen


def _strips(
    fit: Fit,
    quantities: Mapping[str, Quantity],
    by: str,
    shown: Ints,
    items: Sequence[Item],
    looks: list[Look],
    ci_prob: float,
) -> Iterator[Strip]:
    """Yield a strip of probabilities, one of mean scores, and one for each numeric item."""
    by_group = f"profiles_by_{by}"
    n_groups, captions = len(quantities[by_group].index.unique(by)), fit.captions

    def values(name: str, keys: Sequence[tuple[Any, ...]]) -> Floats:
        """Return estimates × groups × classes × keys. A key is an item, or item and level."""
        table, size = quantities[name], n_groups * len(fit.classes)
        position = {row[:-2]: i for i, row in enumerate(table.index[::size])}
        draws = table.draws.reshape(*fit.shape, -1, n_groups, len(fit.classes))
        cells: Any = (np.array([position[key] for key in keys])[:, None], shown)
        marks = estimates(draws[:, :, *cells], ci_prob)
        if EXTRAPOLATED in table.columns:  # A group that was not asked has only its prior.
            marks[:, table.columns[EXTRAPOLATED].reshape(draws.shape[2:])[cells]] = np.nan
        return np.moveaxis(marks, 1, 3)

    def by_class(marks: Floats) -> list[Layer]:
        return [
            Layer(marks[:, :, k], looks, name) for k, name in enumerate(fitted(fit.classes, 40))
        ]

    ordinal = [item for item in items if item.entry.is_ordered]
    keys = [
        (item.name, level)
        for item in items
        if item not in ordinal
        for level in (item.levels[1:] if len(item.levels) == 2 else item.shown_levels)
    ]
    if keys:
        labels = [f"{captions[name]} = {level}" for name, level in keys]
        layers = by_class(values(by_group, keys))
        yield Strip(labels, layers, "Probability", PROBABILITY, height=1.3)
    if ordinal:
        layers = by_class(values(f"mean_scores_by_{by}", [(item.name,) for item in ordinal]))
        yield Strip([captions[item.name] for item in ordinal], layers, "Mean score", height=1.3)
    first_statistic = dict(row[:2] for row in quantities[by_group].index[::-1])
    for name in (item.name for item in items if not item.levels):
        marks = values(by_group, [(name, first_statistic[name])])[..., 0]
        layer = Layer(marks, looks, fitted([captions[name]], 60)[0])
        yield Strip(list(fit.classes), [layer], str(first_statistic[name]).capitalize(), height=1.3)
