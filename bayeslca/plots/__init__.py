"""Figures of a fit, in Matplotlib.

Each function returns its ``Figure``, and those that can draw in one panel take ``ax=``. Whatever
a figure leaves out to stay legible, it says so underneath. See docs/plots.md.
"""

from bayeslca.plots._check import check
from bayeslca.plots._coclustering import coclustering
from bayeslca.plots._comparison import comparison, scree
from bayeslca.plots._curves import curves
from bayeslca.plots._dependence import dependence
from bayeslca.plots._groups import group_classes, groups
from bayeslca.plots._heatmap import heatmap
from bayeslca.plots._inclusion import inclusion
from bayeslca.plots._invariance import invariance
from bayeslca.plots._n_clusters import n_clusters
from bayeslca.plots._odds_ratios import odds_ratios
from bayeslca.plots._prevalence import prevalence
from bayeslca.plots._prevalence_by import prevalence_by
from bayeslca.plots._profiles import profiles
from bayeslca.plots._states import error_rates, states
from bayeslca.plots._survival import survival
from bayeslca.plots._traces import traces
from bayeslca.plots._transitions import flow, transition_effects, transitions

__all__ = [
    "check", "coclustering", "comparison", "curves", "dependence", "error_rates", "flow",
    "group_classes", "groups", "heatmap", "inclusion", "invariance", "n_clusters", "odds_ratios",
    "prevalence", "prevalence_by", "profiles", "scree", "states", "survival", "traces",
    "transition_effects", "transitions",
]  # fmt: skip
