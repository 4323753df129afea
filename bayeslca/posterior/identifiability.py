"""Can a table of categorical answers tell all of a model's parameters apart?"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

_MOST_ENTRIES = 1_000_000  # Larger tables are identified with any practical number of classes.


def identifiable_parameters(n_levels: Sequence[int], n_classes: int) -> int:
    """How many of a latent class model's free parameters the full table's probabilities fix.

    This is the rank of their Jacobian at a random point. Counting cells is not enough: four
    binary items give 15 free cells for three classes' 14 parameters, yet fix only 13.
    """
    n_free = n_classes * (sum(n_levels) - len(n_levels) + 1) - 1
    n_cells = math.prod(n_levels)
    if n_cells * n_free > _MOST_ENTRIES:
        return min(n_free, n_cells - 1)
    rng, columns = np.random.default_rng(0), []
    for _ in range(n_classes):
        profile = [rng.normal(size=n) for n in n_levels]
        profile = [vector / np.linalg.norm(vector) for vector in profile]
        for m, n in enumerate(n_levels):
            factors: list[Any] = [
                np.eye(n) if i == m else p[:, None] for i, p in enumerate(profile)
            ]
            columns.append(reduce(np.kron, factors))
    # Unnormalised profiles span the model's scale too, which is one direction more.
    return int(np.linalg.matrix_rank(np.hstack(columns))) - 1
