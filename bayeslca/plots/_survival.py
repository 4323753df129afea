"""The plot of each class's survival."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslca.arguments import check_probability
from bayeslca.core.fit import Fit
from bayeslca.core.numerics.kaplan_meier import at_risk, kaplan_meier
from bayeslca.core.parts.events import event_family
from bayeslca.documentation import documented_like
from bayeslca.plots._canvas import Canvas
from bayeslca.plots._cells import FEWEST_PEOPLE
from bayeslca.plots._marks import estimates, guides, interval_name, look
from bayeslca.plots._prevalence import prevalence
from bayeslca.plots._text import fitted
from bayeslca.results.scoring import fitted_probabilities, warn_if_unrelabelled

_N_POINTS, _MOST_DRAWS = 100, 500


@documented_like(prevalence)
def survival(idata: Any, *, ci_prob: float = 0.95, ax: Axes | None = None) -> Figure:
    """Plot each class's survival curve in a credible band, over its Kaplan-Meier estimate.

    That estimate weights people by their class probabilities. A gap between the two shows that the
    class's hazard is not Weibull. A curve ends with its class's follow-up.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit with ``survival=``.

    Examples
    --------
    >>> import bayeslca as bl
    >>> study = bl.simulate.lca(100, 6, 2, random_seed=1).data
    >>> study["years"], study["died"] = 1 + study.index % 7, study.index % 3 > 0
    >>> model = bl.lca(study, 2, survival=bl.Survival("years", "died"))
    >>> figure = bl.plots.survival(bl.sample(model, 50, chains=1, progressbar=False))
    """
    check_probability(ci_prob)
    family = event_family(fit := Fit(idata), "bl.plots.survival")
    warn_if_unrelabelled(fit)
    rows, probabilities = fit.table, np.nan_to_num(fitted_probabilities(fit)).T
    last = family.last_times(fit, probabilities * (rows.counted > 0))
    grid = np.linspace(family.origin, last.max(), _N_POINTS)
    draws = family.curves(fit, probabilities, grid, -(-fit.n_draws // _MOST_DRAWS))
    bands = np.where(grid[:, None] <= last, estimates(draws, ci_prob), np.nan)
    followed = rows.answered[:, family.columns[0]]
    entry = (family.entries(rows.covariates) + np.zeros(len(rows)))[followed]
    time, event = rows.values[followed][:, family.columns].T
    panel = (canvas := Canvas(ax, 5.4)).panel(3.2)
    for k, (mean, lower, upper) in enumerate(np.moveaxis(bands, 2, 0)):
        colour, weights = look(k).colour, (probabilities[k] * rows.mass)[followed]
        times, lasting = kaplan_meier(entry, time, event, weights, FEWEST_PEOPLE)
        # On a grid, so that no step gives away a person's own time.
        steps = np.append(1, lasting)[np.searchsorted(times, grid, "right")]
        enough = at_risk(entry, time, weights, grid) > FEWEST_PEOPLE
        shown = np.logical_or.accumulate(enough[::-1])[::-1]
        panel.step(grid[shown], steps[shown], where="post", color=colour, linewidth=0.8)
        panel.fill_between(grid, lower, upper, color=colour, alpha=0.25, linewidth=0)
        panel.plot(grid, mean, color=colour, linestyle=look(k).line, linewidth=2)
    of_time, of_event = (fit.captions[name] for name in fit.items[list(family.columns)])
    panel.set_xlabel(fitted([of_time], 60)[0])
    panel.set_ylabel(fitted([f"Share without {of_event}"], 36)[0])
    panel.set_ylim(max(np.nanmin(bands[1]) - 0.1, -0.02), 1.02)
    panel.margins(x=0.01)
    guides(panel, "y")
    sizes = fit.flat("prevalence").mean(axis=0)
    labels = [f"{name} ({size:.0%})" for name, size in zip(fit.classes, sizes, strict=True)]
    canvas.legend([look(k).handle(joined=True) for k in range(len(labels))], labels)
    canvas.note(f"Posterior means with {interval_name(ci_prob)}s.")
    canvas.note(
        "Thin steps are Kaplan-Meier estimates, with people weighted by class probability, while "
        f"over {FEWEST_PEOPLE} are at risk."
    )
    return canvas.finish()
