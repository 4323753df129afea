"""Small panels of trajectories for a report: one for each model, or one for each class."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayeslca.arrays import Floats
from bayeslca.core.fit import Fit
from bayeslca.data.items import Item
from bayeslca.errors import plural
from bayeslca.plots._canvas import Canvas, title
from bayeslca.plots._cells import evenly
from bayeslca.plots._marks import guides, look
from bayeslca.plots._text import fitted
from bayeslca.results.class_sizes import Classified
from bayeslca.results.follow_up import FollowUp, curved_families

MOST_ITEMS, MOST_PEOPLE = 6, 100
_WIDTH, _ACROSS = 7.0, 3
_N_POINTS, _MOST_DRAWS = 60, 200
_JITTER = 0.06  # of the gap between two levels


def curves_by_model(follow_up: FollowUp, models: Sequence[Classified]) -> Figure:
    """Plot the mean curves of models of the same answers, with a panel for each model and item."""
    canvas = Canvas(None, _WIDTH)
    curves = [_mean_curves(model.fit) for model in models]
    titles = [plural(len(model.people), "class") for model in models]
    for item, panels in _panels(canvas, follow_up, titles):
        for panel, model, of_model in zip(panels, models, curves, strict=True):
            for k in _occupied(canvas, model):
                points = of_model[item.name][k]
                panel.plot(*points, color=look(k).colour, linestyle=look(k).line, linewidth=1.6)
    positions = range(max(len(model.people) for model in models))
    handles = [look(k)._replace(marker="").handle(joined=True) for k in positions]
    canvas.legend(handles, [f"Class {k + 1}" for k in positions])
    canvas.note("Posterior means, while a class has data. Each model numbers its own classes.")
    return canvas.finish()


def people_by_class(follow_up: FollowUp, model: Classified) -> Figure:
    """Plot each class's mean curve over its people's own answers, in a panel of its own."""
    assert follow_up.times is not None
    canvas, curves, counts = Canvas(None, _WIDTH), _mean_curves(model.fit), model.fit.table.counted
    names, classes = fitted(model.fit.classes, 18), _occupied(canvas, model)
    titles = [f"{names[k]} ({model.people[k]:,})" for k in classes]
    for item, panels in _panels(canvas, follow_up, titles):
        answers = follow_up.answers[:, :, follow_up.items.index(item)]
        scores = np.array(_family_of(model.fit, item).scores(item)[0], float)
        for k, panel in zip(classes, panels, strict=True):
            ends = np.cumsum(counts * (model.likeliest == k))  # A row may stand for many people.
            shown = np.searchsorted(ends, evenly(ends[-1], MOST_PEOPLE), "right")
            lines = []
            for row, shift in zip(shown, np.linspace(-_JITTER, _JITTER, len(shown)), strict=True):
                given = ~np.isnan(values := answers[row])
                values = scores[values[given].astype(int)] + shift if item.levels else values[given]
                lines.append(np.column_stack([follow_up.times[row, given], values]))
            faint: dict[str, Any] = {"color": look(k).colour, "alpha": 0.35}
            panel.add_collection(LineCollection(lines, linewidths=0.6, **faint))
            alone = np.reshape([line for line in lines if len(line) == 1], (-1, 2))
            panel.plot(*alone.T, ".", markersize=2, **faint)
            panel.plot(*curves[item.name][k], color="black", linewidth=1.8)
        canvas.note("Answers with levels are moved apart a little." * bool(item.levels))
    canvas.note(
        f"Thin lines and dots are up to {MOST_PEOPLE} of the people whose likeliest class it is, "
        "and whose number is in the title. The black line is the posterior mean curve."
    )
    return canvas.finish()


def _occupied(canvas: Canvas, model: Classified) -> list[int]:
    """Return the classes that have people. Another's curve may follow its prior off any scale."""
    canvas.note("A class that is nobody's likeliest is left out." * (not model.people.all()))
    return [k for k, n in enumerate(model.people) if n]


def _family_of(fit: Fit, item: Item) -> Any:
    column = fit.description.items.index(item)
    return next(family for family in curved_families(fit) if column in family.columns)


def _mean_curves(fit: Fit) -> dict[Any, Floats]:
    """Return by item's name the classes × (time, mean) × points, with NaN beyond a class's data."""
    coding, step, found = fit.description.covariates, -(-fit.n_draws // _MOST_DRAWS), {}
    for family in curved_families(fit):
        seen = fit.table.visits().covariates[:, family.time]
        grid = np.linspace(seen.min(), seen.max(), _N_POINTS)
        parameters = [parameter[:, ::step] for parameter in fit.parameters(family)]
        means = family.expected(grid, *parameters).mean(axis=(0, 1))
        times = coding.centre[family.time] + coding.scale[family.time] * grid
        for m, (first, last) in enumerate(family.spans(fit).swapaxes(0, 1)[..., None]):
            inside = np.where((first <= grid) & (grid <= last), means[:, m], np.nan)
            name = fit.description.items[family.columns[m]].name
            found[name] = np.stack(np.broadcast_arrays(times, inside), axis=1)
    return found


def _panels(
    canvas: Canvas, follow_up: FollowUp, titles: Sequence[str]
) -> Iterator[tuple[Item, list[Axes]]]:
    """Yield each item with its titled panels, which share their scales."""
    layout, items = follow_up.layout, follow_up.items
    across = 2 if len(titles) in (1, 2, 4) else _ACROSS
    time = f"{layout.time}" + ", in days" * (layout.origin is not None)
    for item in items[:MOST_ITEMS]:
        panels = [ax for _ in range(0, len(titles), across) for ax in canvas.row(1.7, [1] * across)]
        for spare in panels[len(titles) :]:
            spare.set_axis_off()
        for n, (panel, text) in enumerate(zip(panels, titles, strict=False)):
            if n:
                panel.sharex(panels[0])
                panel.sharey(panels[0])
            title(panel, text)
            panel.set_xlabel(fitted([time], 28)[0])
            if n % across == 0:
                panel.set_ylabel(fitted([follow_up.fit.captions[item.name]], 24)[0])
            guides(panel, "y")
        panels[0].xaxis.set_major_locator(MaxNLocator(4, integer=True))
        panels[0].ticklabel_format(axis="x", useOffset=False)
        if item.levels:
            scale = _family_of(follow_up.fit, item).scores(item)[1]
            canvas.note(fitted([f"The curves of {item.name} are its {scale}."], 200)[0])
        yield item, panels[: len(titles)]
    has_covariates = len(follow_up.fit.description.covariates.columns) > 1  # One is time.
    canvas.note("Curves are at the means of any covariates that act on them." * has_covariates)
    canvas.note(f"The first {MOST_ITEMS} of {len(items):,} items." * (len(items) > MOST_ITEMS))
