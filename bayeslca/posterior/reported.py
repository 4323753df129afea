"""The draws that results are reported from, for models whose labels need more than permuting."""

from functools import partial
from typing import Any

import numpy as np

from bayeslca.compat import like
from bayeslca.errors import InputError, listing, whole_number
from bayeslca.families.mfm import N_CLUSTERS
from bayeslca.fit import RELABELLED, Fit
from bayeslca.relabel import avp
from bayeslca.relabel._clusters import MATCHED, as_finite, likeliest_number, match_clusters
from bayeslca.relabel._states import align_states

_FEWEST_IN_A_CHAIN = 20


def given_clusters(idata: Any, n_clusters: int | None = None) -> Any:
    """The draws of an `MFM` fit that have one number of clusters, as an ordinary fit.

    `summary`, `class_probabilities` and `outcome` do this unasked, for the likeliest number.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, for `lca` or `mixture` with an unknown number of classes.
    n_clusters : int, optional
        By default, the posterior mode.

    Returns
    -------
    InferenceData or DataTree
        Relabelled draws with that many classes, whose prevalences add up to one. They keep their
        order, and are cut into chains of equal length, which may leave out the last few.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.mixture([0, 1, 0, 2, 1, 1, 30, 33, 29] * 5, bl.MFM(10), family="poisson")
    >>> idata = bl.sample(model, 100, tune=20, progressbar=False, random_seed=1)
    >>> bl.given_clusters(idata).posterior["prevalence"].shape[2]
    2
    """
    fit = Fit(idata)
    if fit.description.restricted or not fit.description.mfm:
        raise InputError(
            "given_clusters needs a fit of bl.lca or bl.mixture with n_classes=bl.MFM(). Use "
            "other fits as they are."
        )
    seen = np.unique(fit.draws(N_CLUSTERS)).tolist()
    if n_clusters is not None and whole_number(n_clusters, "n_clusters", 1) not in seen:
        raise InputError(f"No draw has n_clusters={n_clusters}. Choose from {listing(seen, 20)}.")
    return like(_given(fit, n_clusters or likeliest_number(fit)).tree, idata)


def reported(fit: Fit) -> Fit:
    """The fit with its states aligned, or given its likeliest number of clusters."""
    if fit.description.restricted:
        return fit if RELABELLED in fit.posterior.attrs else Fit(align_states(fit))
    return _given(fit, likeliest_number(fit)) if fit.description.mfm else fit


def _given(fit: Fit, n_clusters: int) -> Fit:
    if fit.posterior.attrs.get(MATCHED) != n_clusters:
        fit = Fit(match_clusters(fit, n_clusters, partial(avp, random_seed=0)))
    chosen = np.flatnonzero(fit.draws(N_CLUSTERS) == n_clusters)
    n_chains = int(np.clip(len(chosen) // _FEWEST_IN_A_CHAIN, 1, fit.shape[0]))
    by_chain = chosen[: len(chosen) - len(chosen) % n_chains].reshape(n_chains, -1)
    return Fit(as_finite(fit, by_chain, n_clusters))
