"""How well each item of a restricted model measures its states."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslca.plots._canvas import Canvas
from bayeslca.plots._classes import Classes
from bayeslca.plots._forest import Line, forest
from bayeslca.plots._marks import NEUTRAL, Look, estimates, interval_note
from bayeslca.plots._strips import Layer, Strip, draw_strip, strip_width
from bayeslca.posterior.estimates import check_probability

_MOST_LISTED = 12
_LOOKS = {"Sensitivity": Look("#d55e00", "o"), "Specificity": Look(NEUTRAL, "s")}


def error_rates(idata: Any, *, ci_prob: float = 0.95, ax: Axes | None = None) -> Figure:
    """Plot each item's sensitivity and specificity, with credible intervals.

    An item with no state has only one of the two, since the other is just its prior.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `bayeslca.rlcm`.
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
    >>> study = bl.simulate.rlcm(n_items=12, n_states=2, random_seed=1)
    >>> idata = bl.sample(bl.rlcm(study.data, q=study.q), 50, chains=1, progressbar=False)
    >>> figure = bl.plots.error_rates(idata)
    """
    check_probability(ci_prob)
    classes = Classes(idata)
    classes.require_states("error_rates", "profiles")
    fit, labels = classes.fit, list(classes.fit.items)
    values = np.stack([estimates(fit.draws(name.lower()), ci_prob) for name in _LOOKS], axis=1)
    idle = 0 if fit.measurement.rule == "or" else 1
    if len(fit.measurement.sensitivity) < len(labels):
        values, labels = values[..., :1], ["All items"]
    else:
        values[:, idle, ~classes.q.any(axis=1)] = np.nan
    canvas = Canvas(ax, 3.6 if len(labels) <= _MOST_LISTED else strip_width(len(labels)))
    canvas.note(interval_note(ci_prob))
    if np.isnan(values).any():
        canvas.note(f"An item with no state has no {list(_LOOKS)[idle].lower()}.")
    limits = (min(np.nanmin(values) - 0.03, 0.5), 1.01)
    if len(labels) <= _MOST_LISTED:
        lines = [
            Line(label, values[:, rate, m], own, name)
            for rate, (name, own) in enumerate(_LOOKS.items())
            for m, label in enumerate(labels)
            if not np.isnan(values[0, rate, m])
        ]
        panel = forest(canvas, lines, "Probability", 3)
        panel.set_xlim(limits)
    else:
        layers = [Layer(values, list(_LOOKS.values()))]
        strip = Strip(labels, layers, "Probability", limits, runs=np.arange(len(labels)), height=2)
        draw_strip(canvas, strip)
        canvas.legend([own.handle() for own in _LOOKS.values()], list(_LOOKS))
    return canvas.finish()
