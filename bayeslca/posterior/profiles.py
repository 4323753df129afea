"""The classes that a restricted fit is reported by."""

from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Bools, Floats, Ints
from bayeslca.data.states import profile_names
from bayeslca.families.base import CLASS
from bayeslca.families.profiles import CLASS_STATES, STATE
from bayeslca.fit import Fit
from bayeslca.posterior.partition import as_clusters

_DRAWS_AT_ONCE = 100


def partition_profiles(fit: Fit, draw: int, labels: Ints) -> tuple[pd.Index, Ints, Bools]:
    """The profiles of one draw's clusters, from the largest down, with their names.

    The third result is draws × slots × these profiles: which of them each slot stands for. Slots
    mean nothing from one draw to the next, and redundant states come and go. So a slot goes to the
    profile whose present items are most like its own, and only among equals by its states.
    """
    family = fit.measurement
    first = np.unique(as_clusters(fit, labels).cat.codes, return_index=True)[1]
    states, q = fit.flat(CLASS_STATES), fit.flat("q")

    def marks(draws: Any) -> Floats:
        covered = family.active(states[draws]).astype("f4") @ q[draws].astype("f4").swapaxes(-1, -2)
        weighted = np.where(covered > 0, np.float32(states.shape[2] + 1), -states.shape[2] - 1)
        return np.concatenate([weighted, 2 * states[draws] - 1], axis=-1, dtype=np.float32)

    profiles, reference = states[draw, labels[first]], np.sign(marks(draw)[labels[first]])
    pieces = (slice(at, at + _DRAWS_AT_ONCE) for at in range(0, fit.n_draws, _DRAWS_AT_ONCE))
    nearest = np.concatenate([(marks(piece) @ reference.T).argmax(axis=2) for piece in pieces])
    names = profile_names(profiles, fit.posterior[STATE].values.tolist())
    return pd.Index(names, name=CLASS), profiles, nearest[..., None] == np.arange(len(profiles))
