"""Whether answers are missing completely at random, as replicates take them to be."""

import numpy as np
from scipy import special

from bayeslca.checks.statistics import Columns
from bayeslca.data.rows import Rows

_LEVEL = 0.01
_MOST_CELLS = 5_000_000


def is_selective(columns: Columns, table: Rows) -> bool:
    """Whether some answer goes with leaving other items out, after Bonferroni's correction."""
    table = table.take(np.arange(0, len(table), 1 + len(table) * len(columns.item) // _MOST_CELLS))
    answered, skipped = table.answered, (~table.answered).sum(axis=1, keepdims=True)
    numbers, weights = columns.of(np.where(answered, table.values, np.nan))
    weights = weights * table.counts[:, None]
    n = np.maximum(weights.sum(axis=0), 1)
    x, y = (own - (weights * own).sum(axis=0) / n for own in (numbers, np.minimum(skipped, 1)))
    spread = (weights * x**2).sum(axis=0) * (weights * y**2).sum(axis=0)
    squares = n * (weights * x * y).sum(axis=0) ** 2 / np.maximum(spread, 1e-9)
    return bool((squares > special.chdtri(1, _LEVEL / max(len(squares), 1))).any())
