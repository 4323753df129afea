"""What is known about rows' classes besides their answers. Each fact is an observed variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.data.rows import Rows
from bayeslca.families.base import Tensor
from bayeslca.families.profiles import CLASS_STATES, compatible

OBSERVED = ("known_class", "states_as_known", "linked")

# Not quite 0, so that PyMC accepts its default starting point, which ignores the known states.
_NEVER = 1e-300


def log_possible(model: Any, rows: Rows, n_classes: int) -> Tensor:
    """For the marginalised form: rows × classes, -inf where a class is ruled out, or else 0."""
    possible: Any = (rows.known[:, None] < 0) | (rows.known[:, None] == np.arange(n_classes))
    if (rows.states >= 0).any():
        possible = possible & compatible(rows.states, model[CLASS_STATES])
    return pt.where(possible, 0.0, -np.inf)


def observe(model: Any, rows: Rows, allocation: Tensor) -> None:
    """Condition the allocations on the known states and the links."""
    informed = np.flatnonzero((rows.states >= 0).any(axis=1))
    if len(informed):
        known, states = rows.states[informed], model[CLASS_STATES][allocation[informed]]
        agrees = pt.all(pt.eq(states, known) | (known < 0), axis=1)
        chance = pt.where(agrees, 1.0, np.float64(_NEVER))
        pm.Bernoulli("states_as_known", chance, observed=np.ones(len(informed), np.int8))
    follower, leader = rows.links().T
    if len(follower):
        together = pt.eq(allocation[follower], allocation[leader]).astype("float64")
        pm.Bernoulli("linked", together, observed=np.ones(len(follower), np.int8))
