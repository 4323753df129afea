"""The plot of each class's trajectory over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayeslca.arguments import check_probability, flag
from bayeslca.arrays import Floats, Ints
from bayeslca.core.fit import Fit
from bayeslca.core.parts.waves import Curved
from bayeslca.documentation import documented_like
from bayeslca.errors import InputError
from bayeslca.plots._canvas import Canvas, title
from bayeslca.plots._cells import FEWEST_PEOPLE, evenly
from bayeslca.plots._marks import estimates, guides, interval_name, look
from bayeslca.plots._prevalence import prevalence
from bayeslca.plots._text import fitted
from bayeslca.results.scoring import fitted_probabilities, warn_if_unrelabelled

_MAX_ITEMS, _MAX_PEOPLE, _MOST_DRAWS = 6, 200, 1000
_N_POINTS, _MAX_BINS = 60, 20


@documented_like(prevalence)
def curves(
    idata: Any, *, ci_prob: float = 0.95, individuals: bool = True, ax: Axes | None = None
) -> Figure:
    """Plot each class's curve in a credible band, over what its people answered.

    A curve is drawn only over the times at which its class has data.
    For a numeric item, up to 200 people's trajectories have the colour of their likeliest class.
    For an item with levels, points give the answers' mean in each class. Up to 6 items are shown.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `bayeslca.trajectories`.
    individuals : bool, default True
        If false, a numeric item too has each class's means, with their standard deviations, in
        place of individual trajectories. A point that stands for under five people is left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if there is one item. By default, on a new figure.

    Examples
    --------
    >>> import bayeslca as bl
    >>> men = bl.datasets.load("nlsy").head(800)
    >>> model = bl.trajectories(men, 2, id="man", time="year", items=["log_wage"])
    >>> figure = bl.plots.curves(bl.sample(model, 50, chains=1, progressbar=False))
    """
    check_probability(ci_prob)
    fit, individuals = Fit(idata), flag(individuals, "individuals")
    families: list[Any] = [
        family for family in fit.description.families if isinstance(family, Curved)
    ]
    if not (families and fit.description.waves):
        raise InputError(
            "bl.plots.curves needs a fit of bl.trajectories. For this fit, use bl.plots.profiles."
        )
    warn_if_unrelabelled(fit)
    items, coding, time = fit.description.items, fit.description.covariates, families[0].time
    items = tuple(item for item in items if not item.entry.is_follow_up)
    canvas, probs, occasions = Canvas(ax, 5.4), fitted_probabilities(fit), fit.table.occasions()
    canvas.expect(min(len(items), _MAX_ITEMS))
    canvas.note(f"Posterior means with {interval_name(ci_prob)}s.")
    times = coding.centre[time] + coding.scale[time] * occasions.covariates[:, time]
    grid, step = np.linspace(times.min(), times.max(), _N_POINTS), -(-fit.n_draws // _MOST_DRAWS)
    person, scaled_grid = (
        np.arange(len(occasions)) // fit.table.n_waves,
        (grid - coding.centre[time]) / coding.scale[time],
    )
    spans = {family: family.spans(fit) for family in families}
    for m, item in enumerate(items[:_MAX_ITEMS]):
        (family,) = (family for family in families if m in family.columns)
        parameters = [parameter[:, ::step] for parameter in fit.parameters(family)]
        draws = family.expected(scaled_grid, *parameters)
        values = estimates(draws[:, :, :, family.columns.index(m)], ci_prob)
        panel, answered = canvas.panel(3.2 if len(items) == 1 else 2.2), occasions.answered[:, m]
        (scores, name), answers = family.scores(item), occasions.values[answered, m]
        if item.levels or not individuals:
            answers = np.array(scores)[answers.astype(int)] if item.levels else answers
            points = np.column_stack([times[answered], answers])
            means, n_people = _class_means(fit, points, person[answered], probs)
            is_shown = n_people > 1 if individuals else n_people >= FEWEST_PEOPLE
            _draw_means(panel, np.where(is_shown, means, np.nan), with_sds=not item.levels)
            canvas.note("Points are the answers' means, with people weighted by class probability.")
            canvas.note("Bars reach one standard deviation each way." * (not item.levels))
            if not (individuals or is_shown.all()):
                canvas.note(f"Points of under {FEWEST_PEOPLE} people are left out.")
        else:
            canvas.note(
                _draw_people(
                    panel, np.column_stack([times[answered], answers]), person[answered], probs
                )
            )
        first, last = spans[family][:, family.columns.index(m), :, None]
        inside = (first <= scaled_grid) & (scaled_grid <= last)
        canvas.note("A curve ends where its class has no more data." * (not inside.all()))
        for k, (mean, lower, upper) in enumerate(np.where(inside, values, np.nan).swapaxes(0, 1)):
            panel.fill_between(
                grid, lower, upper, color=look(k).colour, alpha=0.3, linewidth=0, zorder=3
            )
            panel.plot(
                grid, mean, color=look(k).colour, linestyle=look(k).line, linewidth=2, zorder=4
            )
        canvas.note("Curves are at the covariates' means." * family.has_covariates)
        title(panel, fitted([fit.captions[item.name]], 60)[0])
        panel.set_ylabel(fitted([name[0].upper() + name[1:].split(",")[0]], 32)[0])
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=np.ptp(times) > 3))
        panel.ticklabel_format(axis="x", useOffset=False)
        panel.margins(x=0.02)
        guides(panel, "y")
    waves = fit.description.waves
    panel.set_xlabel(
        fitted([f"{waves.time}" + ", in days since the first" * (waves.origin is not None)], 60)[0]
    )
    sizes = fit.flat("prevalence").mean(axis=0)
    labels = [f"{name} ({size:.0%})" for name, size in zip(fit.classes, sizes, strict=True)]
    canvas.legend([look(k).handle(joined=True) for k in range(len(labels))], labels)
    canvas.note(f"The first {_MAX_ITEMS} of {len(items):,} items." * (len(items) > _MAX_ITEMS))
    return canvas.finish()


def _draw_people(panel: Axes, points: Floats, person: Ints, probs: Floats) -> str:
    """Draw up to 200 people's trajectories, and return a note that describes them."""
    people, starts = np.unique(person, return_index=True)
    shown, trajectories = evenly(len(people), _MAX_PEOPLE), np.split(points, starts[1:])
    colours = [look(k).colour for k in probs[people[shown]].argmax(axis=1)]
    faint = {"colors": colours, "linewidths": 0.6, "alpha": 0.4 if len(shown) < 80 else 0.18}
    panel.add_collection(LineCollection([trajectories[i] for i in shown], **faint))
    subset = f"{len(shown)} of the {len(people):,} people" if len(shown) < len(people) else "people"
    return f"Thin lines are {subset}, by their likeliest class."


def _class_means(fit: Fit, points: Floats, person: Ints, probs: Floats) -> tuple[Floats, Floats]:
    """Summarise (time, answer) points by class, at each time or in spans of time.

    Returns the mean time, mean answer and sd, as 3 × classes × spans; and classes × spans numbers
    of people, in which one who has several visits in a span counts once.
    """
    times, answers = points.T
    span = pd.factorize(times)[0]
    if span.max() >= _MAX_BINS:
        span = pd.qcut(times, _MAX_BINS // 2, labels=False, duplicates="drop")
    is_first = ~pd.MultiIndex.from_arrays([person, span]).duplicated()

    def summed(values: Floats) -> Floats:
        return np.array([np.bincount(span, p * values) for p in probs[person].T])

    mass, centre = fit.table.mass[person], answers.mean()
    total = np.maximum(summed(mass), 1e-300)
    time, offset, mean_square = (
        summed(mass * values) / total
        for values in (times, answers - centre, (answers - centre) ** 2)
    )
    sd = np.sqrt(np.maximum(mean_square - offset**2, 0))
    return np.array([time, centre + offset, sd]), summed(is_first * fit.table.counted[person])


def _draw_means(panel: Axes, means: Floats, with_sds: bool) -> None:
    n_classes, times = means.shape[1], means[0][~np.isnan(means[0])]
    step = 0.01 * np.ptp(times) if len(times) else 0
    for k, (time, mean, sd) in enumerate(means.swapaxes(0, 1)):
        if with_sds:
            time = time + step * (k - (n_classes - 1) / 2)  # Or the bars would hide each other.
            panel.vlines(time, mean - sd, mean + sd, color=look(k).colour, linewidth=0.8, alpha=0.6)
        panel.plot(time, mean, **look(k).style(size=4))
