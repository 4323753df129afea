"""A report's plots."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from bayeslca import plots
from bayeslca.fit import Fit
from bayeslca.plots._canvas import detached
from bayeslca.reporting import page
from bayeslca.results.reading import read


def drawn(plot: Callable[[Any], Any], result: Any, caption: str) -> str:
    """One plot as HTML, made without pyplot."""
    with detached():
        return page.picture(plot(result), caption)


def figures(fit: Fit, **settings: Any) -> str:
    """The plots that the reading and the parts ask for, with those ``settings`` that they take."""
    of_parts = (figure for part in fit.description.parts for figure in part.figures(fit))
    asked = [*read(fit).figures(), *of_parts]
    pictures = []
    for figure in sorted(asked, key=lambda figure: figure.place):
        plot = getattr(plots, figure.plot)
        taken = {name: settings[name] for name in settings.keys() & signature(plot).parameters}
        with detached():
            picture = plot(fit.tree, *figure.arguments, **taken)
            pictures.append(page.picture(picture, figure.caption))
    return "\n".join(pictures)
