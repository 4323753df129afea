"""Aliases for annotations, the names that all models share, and helpers for arrays of classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
Tensor = Any
Point = dict[str, Array]
"""Values of a model's free variables, on PyMC's unconstrained scale and under its names."""

CLASS = "latent_class"
ALLOCATION = "allocation"


def label_dtype(n_labels: int) -> np.dtype[Any]:
    """The smallest signed integer type that holds ``n_labels`` positions and -1."""
    return np.min_scalar_type(-max(n_labels, 1) - 1)


def exchange(n_classes: int, pair: Sequence[int]) -> Ints:
    """The order that exchanges two classes."""
    order = np.arange(n_classes)
    order[list(pair)] = pair[::-1]
    return order


def barred_moves(groups: Ints) -> Floats:
    """Labels × labels: 0 within a group of exchangeable labels, and -inf between groups."""
    return np.where(groups[:, None] == groups, 0.0, -np.inf)
