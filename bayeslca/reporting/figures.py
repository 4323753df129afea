"""Which plots suit a fit."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from bayeslca import plots
from bayeslca.families.regression import ClassRegression
from bayeslca.fit import Fit
from bayeslca.plots._canvas import detached
from bayeslca.plots._prevalence_by import class_covariates
from bayeslca.reporting import page

_MOST_COVARIATES = 3

Plot = Callable[[Any], Any]


def drawn(plot: Plot, result: Any, caption: str) -> str:
    """One plot as HTML, made without pyplot."""
    with detached():
        return page.picture(plot(result), caption)


def figures(fit: Fit, ci_prob: float, reference: Any) -> str:
    """The plots of the estimates."""
    return "\n".join(drawn(plot, fit.tree, text) for plot, text in _suited(fit, ci_prob, reference))


def _suited(fit: Fit, ci_prob: float, reference: Any) -> Iterator[tuple[Plot, str]]:
    description = fit.description
    with_intervals = partial(partial, ci_prob=ci_prob)
    if description.mfm:
        yield plots.n_clusters, "The posterior probability of each number of clusters"
    if description.restricted:
        yield with_intervals(plots.error_rates), "Each item's sensitivity and specificity"
        yield with_intervals(plots.prevalence), "The prevalences"
        yield plots.states, "The answers, each row's states, and the items that measure them"
    else:
        yield with_intervals(plots.profiles), "The profile of each class"
        yield with_intervals(plots.prevalence), "The prevalence of each class"
    if description.selection:
        yield plots.inclusion, "Each item's probability of telling the classes apart"
    if isinstance(description.membership, ClassRegression):
        ratios = with_intervals(plots.odds_ratios, reference=reference)
        yield ratios, "The covariates' odds ratios for each class"
        for name in list(class_covariates(fit))[:_MOST_COVARIATES]:
            by = with_intervals(plots.prevalence_by, covariate=name)
            yield by, f"The prevalences against {name}"
    if not description.restricted and len(description.items) > 1:
        yield plots.heatmap, "The answers, with rows by class and similar items together"
    if description.mfm:
        yield plots.coclustering, "The probability that two rows are in the same cluster"
