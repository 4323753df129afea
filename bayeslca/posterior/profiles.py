"""The classes that a restricted fit is reported by."""

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools, Ints
from bayeslca.data.states import profile_names
from bayeslca.families.base import CLASS
from bayeslca.families.profiles import CLASS_STATES, STATE
from bayeslca.fit import Fit
from bayeslca.posterior.partition import as_clusters


def partition_profiles(fit: Fit, draw: int, labels: Ints) -> tuple[pd.Index, Ints, Bools]:
    """The profiles of one draw's clusters, from the largest down, with their names.

    Slots mean nothing from one draw to the next, but profiles do. So the third result is
    draws × slots × (these profiles, and then any other): which of them each slot has.
    """
    first = np.unique(as_clusters(fit, labels).cat.codes, return_index=True)[1]
    states = fit.flat(CLASS_STATES)
    profiles = states[draw, labels[first]]
    has = np.stack([(states == profile).all(axis=2) for profile in profiles], axis=2)
    names = profile_names(profiles, fit.posterior[STATE].values.tolist())
    index = pd.Index([*names, "any other"], name=CLASS)
    return index, profiles, np.concatenate([has, ~has.any(axis=2, keepdims=True)], axis=2)
