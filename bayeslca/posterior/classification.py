"""Who is in which class."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeslca.arrays import Array, Floats
from bayeslca.data.new_rows import new_rows
from bayeslca.data.rows import Rows
from bayeslca.errors import FitWarning
from bayeslca.families import lanes
from bayeslca.families.base import ALLOCATION, CLASS
from bayeslca.fit import RELABELLED, Fit
from bayeslca.posterior.partition import least_squares
from bayeslca.posterior.profiles import partition_profiles
from bayeslca.posterior.reported import reported
from bayeslca.posterior.scoring import mean_probabilities


def class_probabilities(idata: Any, data: Any = None) -> pd.DataFrame:
    """Each row's probability of belonging to each class, averaged over the posterior.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    data : DataFrame or array, optional
        New rows to score, coded like the fitted ones. Columns are found by name, in any order,
        and other columns are not used. Answers may be missing. A row that lacks a covariate is an
        error, or gets NaN if the fit had ``drop_incomplete=True``. By default, the fitted rows.

    Returns
    -------
    pandas.DataFrame
        Rows × classes, on the index of the table. A frequency table keeps its own rows. With
        an `MFM`, the classes are those of the likeliest number of clusters; in a restricted
        model they are the profiles of the `partition`.

    Raises
    ------
    InputError
        If a column is absent, or has a level that the fit never saw.

    Examples
    --------
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> idata = bl.sample(bl.lca(votes, 2), 200, progressbar=False, random_seed=1)
    >>> bl.class_probabilities(idata, votes.head(2)).round(2)
    latent_class  Class 1  Class 2
    0                 0.0      1.0
    1                 0.0      1.0
    """
    fit = reported(Fit(idata))
    warn_if_unrelabelled(fit)
    classes, has = fit.classes, None
    if fit.description.mfm:
        classes, _, has = partition_profiles(fit, *least_squares(fit))
    index, values = averaged(fit, data, has)
    return pd.DataFrame(values, index=index, columns=classes)


def classify(idata: Any, data: Any = None) -> pd.Series:
    """Each row's likeliest class.

    Parameters
    ----------
    idata, data
        As for `class_probabilities`.

    Returns
    -------
    pandas.Series
        Class names, as a categorical, on the index of the table.

    Examples
    --------
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> idata = bl.sample(bl.lca(votes, 2), 200, progressbar=False, random_seed=1)
    >>> list(bl.classify(idata).head(2))
    ['Class 2', 'Class 2']
    """
    probabilities = class_probabilities(idata, data)
    values = probabilities.to_numpy()
    codes = np.where(np.isnan(values[:, 0]), -1, values.argmax(axis=1))
    classes = pd.Categorical.from_codes(codes, probabilities.columns.rename(None))
    return pd.Series(classes, index=probabilities.index, name=CLASS)


def may_switch_labels(fit: Fit) -> bool:
    """Whether the draws are unrelabelled although some classes are exchangeable."""
    groups = fit.description.exchangeable(fit.table)
    return RELABELLED not in fit.posterior.attrs and len(set(groups)) < len(groups)


def warn_if_unrelabelled(fit: Fit) -> None:
    """Warn the caller's caller that an average over these draws may mix classes up."""
    if may_switch_labels(fit):
        warnings.warn(
            "These draws have not been relabelled, so the result may mix classes up. "
            "Use bl.sample, or pass the draws through bl.relabel.avp.",
            FitWarning,
            stacklevel=3,
        )


def averaged(fit: Fit, data: Any, values: Array | None) -> tuple[pd.Index, Floats]:
    """The new or fitted rows' index, and their expected draws × classes × columns ``values``.

    Without values, the columns are the classes' own probabilities.
    """
    if data is None:
        return fit.index, fitted_probabilities(fit, values)
    fit.require_rows_as_built("Scoring new rows")
    index, rows, scored = new_rows(fit.prepared, data)
    expected = _from_parameters(fit, rows, values)
    result = np.full((len(index), expected.shape[1]), np.nan)
    result[scored] = expected
    return index, result


def fitted_probabilities(fit: Fit, values: Array | None = None) -> Floats:
    """As `averaged`, for the table's rows. An extended model's come from its allocations."""
    marginalised = fit.extension != "rows" and ALLOCATION not in fit.posterior
    if fit.extension == "none" or marginalised or (values is not None and _varies(values)):
        return _from_parameters(fit, fit.table, values)
    allocations = fit.draws(ALLOCATION)
    shares = [(allocations == k).mean(axis=(0, 1)) for k in range(len(fit.classes))]
    totals = np.array([np.bincount(fit.table_row, share, len(fit.table)) for share in shares]).T
    totals = totals / np.where(fit.table.counts > 0, fit.table.counts, np.nan)[:, None]
    return totals if values is None else totals @ values[0]


def likeliest_level(probabilities: pd.DataFrame, name: Hashable) -> pd.Series:
    """Each row's likeliest column, or NaN where the row could not be scored."""
    likeliest = probabilities.columns[probabilities.to_numpy().argmax(axis=1)]
    levels = pd.Series(likeliest, probabilities.index, name=name)
    return levels.where(probabilities.notna().all(axis=1).to_numpy())


def relative_entropy(probabilities: Floats, counts: Floats) -> float:
    """``1 − Σ −p log p / (N log K)``: 1 if every row's class is certain, 0 if none is favoured."""
    if probabilities.shape[1] == 1:
        return np.nan
    entropy = (counts * special.entr(probabilities).sum(axis=1)).sum()
    return float(1 - entropy / (counts.sum() * np.log(probabilities.shape[1])))


def _varies(values: Array) -> bool:
    """Whether the classes' values change from draw to draw, as an MFM's and an outcome's do."""
    return bool((values[1:] != values[0]).any())


def _from_parameters(fit: Fit, rows: Rows, values: Array | None) -> Floats:
    if len(rows) == 0:
        return np.empty((0, len(fit.classes) if values is None else values.shape[2]))
    if values is None and lanes.suits(fit.description.parts, rows):
        return mean_probabilities(fit, rows)
    state = fit.description.bind(rows)
    if values is not None and _varies(values):
        total: Any = sum(values[t].T @ state.weights for t, _ in enumerate(fit.replay(state)))
    else:
        total = sum(state.weights for _ in fit.replay(state))
        total = total if values is None else values[0].T @ total
    return (total / fit.n_draws).T[state.pattern_of_row]
