"""How common each class is."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslca.plots._canvas import Canvas
from bayeslca.plots._classes import Classes
from bayeslca.plots._forest import Line, forest
from bayeslca.plots._marks import estimates, interval_note
from bayeslca.posterior.classification import warn_if_unrelabelled
from bayeslca.posterior.estimates import check_probability
from bayeslca.posterior.states import state_index

_MOST_PROFILES = 16


def prevalence(idata: Any, *, ci_prob: float = 0.95, ax: Axes | None = None) -> Figure:
    """Plot each class's share, with credible intervals.

    A restricted fit shows its states, and then its 16 commonest profiles.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `bayeslca.sample`.
    ci_prob : float, default 0.95
        The probability inside each interval.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.mixture([0, 1, 0, 2, 30, 33], 2, family="poisson")
    >>> figure = bl.plots.prevalence(bl.sample(model, 50, chains=1, progressbar=False))
    """
    check_probability(ci_prob)
    canvas, classes = Canvas(ax, 3.6), Classes(idata)
    warn_if_unrelabelled(classes.fit)
    shown, left_out = classes.commonest(_MOST_PROFILES)
    heading = "Profiles" if classes.restricted else ""
    lines = [
        Line(classes.names[k], values, classes.looks[k], heading)
        for k, values in zip(shown, estimates(classes.shares[..., shown], ci_prob).T, strict=True)
    ]
    canvas.note(interval_note(ci_prob), classes.note, left_out)
    if classes.restricted:
        lines = _state_lines(classes, ci_prob) + lines
        canvas.note(classes.unused_note)
    decimals = 2 if min(line.values[0] for line in lines) >= 0.05 else 3
    panel = forest(canvas, lines, "Prevalence", decimals)
    panel.set_xlim(0, min(1.08 * max(line.values[2] for line in lines), 1.02))
    panel.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    return canvas.finish()


def _state_lines(classes: Classes, ci_prob: float) -> list[Line]:
    names, values = state_index(classes.fit), classes.fit.draws("state_prevalence")
    used = np.flatnonzero(classes.q.any(axis=0))
    return [Line(names[m], estimates(values[..., m], ci_prob), heading="States") for m in used]
