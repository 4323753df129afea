"""Who has which states, in a restricted model."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslca.errors import InputError
from bayeslca.families.profiles import CLASS_STATES, STATE
from bayeslca.fit import Fit
from bayeslca.posterior.classification import averaged
from bayeslca.posterior.reported import reported


def state_probabilities(idata: Any, data: Any = None) -> pd.DataFrame:
    """Each row's probability of having each state of a restricted model.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`, for `rlcm`.
    data : DataFrame or array, optional
        New rows to score, as for `class_probabilities`. By default, the fitted rows.

    Returns
    -------
    pandas.DataFrame
        Rows × states, on the index of the table.

    Examples
    --------
    >>> import bayeslca as bl
    >>> study = bl.simulate.rlcm(n_items=60, n_states=2, random_seed=1)
    >>> idata = bl.sample(bl.rlcm(study.data, q=study.q), 100, progressbar=False, random_seed=1)
    >>> bool((bl.state_probabilities(idata).round() == study.states).mean(axis=None) > 0.95)
    True
    """
    fit = Fit(idata)
    if not fit.description.restricted:
        raise InputError("Only a fit of bl.rlcm has states. Use bl.class_probabilities.")
    fit = reported(fit)
    index, values = averaged(fit, data, fit.flat(CLASS_STATES))
    return pd.DataFrame(np.clip(values, 0, 1), index, state_index(fit))


def state_index(fit: Fit) -> pd.Index:
    """The names of the states."""
    return pd.Index(fit.posterior[STATE].values, name=STATE)
