"""The chain in PyTensor: the likelihood over all paths, and the flow of people between classes.

Matrices are people × steps × from × to, where the first two axes may have length one. A few
waves are taken in turn, and many by halving, so that no graph grows with their number.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayeslca.arrays import Floats, Ints, Tensor
from bayeslca.data.rows import Rows, distinct_rows

MOST_AVERAGED = 10_000  # distinct histories of covariates × waves
_MOST_UNROLLED = 24  # waves


def _times(first: Tensor, second: Tensor) -> Tensor:
    return (first[..., None] * second[..., None, :, :]).sum(axis=-2)


def _carried(shares: Tensor, matrices: Tensor, step: int) -> Tensor:
    """People × classes, one step later."""
    by_all, at_all = matrices.type.broadcastable[:2]
    own = matrices[:, 0 if at_all else step]
    return shares @ own[0] if by_all else (shares[:, :, None] * own).sum(axis=1)


def summed(first: Tensor, items: Tensor, matrices: Tensor, n_waves: int) -> Tensor:
    """As `Moving.summed`."""
    peak = disconnected_grad(items.max(axis=2, keepdims=True))
    likelihood, logs = pt.exp(items - peak), peak.sum(axis=(1, 2))
    if n_waves <= _MOST_UNROLLED:
        joint = pt.exp(first) * likelihood[:, 0]
        for step in range(n_waves - 1):
            scale = disconnected_grad(joint.sum(axis=1, keepdims=True))
            joint = _carried(joint / scale, matrices, step) * likelihood[:, step + 1]
            logs += pt.log(scale[:, 0])
        return logs + pt.log(joint.sum(axis=1))
    products, n = matrices * likelihood[:, 1:, None, :], n_waves - 1
    while n > 1:
        pairs = _times(products[:, 0 : n - 1 : 2], products[:, 1:n:2])
        scale = disconnected_grad(pairs.max(axis=(2, 3), keepdims=True))
        pairs, logs = pairs / scale, logs + pt.log(scale).sum(axis=(1, 2, 3))
        products = pt.concatenate([pairs, products[:, n - 1 :]], axis=1) if n % 2 else pairs
        n = (n + 1) // 2
    start = pt.exp(first) * likelihood[:, 0]
    return logs + pt.log((start * products[:, 0].sum(axis=2)).sum(axis=1))


def flows(first: Tensor, matrices: Tensor, n_people: int, n_waves: int, n_classes: int) -> Tensor:
    """People × steps × from × to: the probability of being in both classes."""
    first = first + np.zeros((n_people, n_classes))
    if n_waves <= _MOST_UNROLLED:
        before = [first]
        for step in range(n_waves - 2):
            before.append(_carried(before[-1], matrices, step))
        return pt.stack(before, axis=1)[..., None] * matrices
    matrices = matrices + np.zeros((n_people, n_waves - 1, 1, 1))
    products, shift = matrices[:, :-1], 1
    while shift < n_waves - 2:
        longer = _times(products[:, :-shift], products[:, shift:])
        products, shift = pt.concatenate([products[:, :shift], longer], axis=1), 2 * shift
    later = (first[:, None, :, None] * products).sum(axis=2)
    return pt.concatenate([first[:, None], later], axis=1)[..., None] * matrices


def typical(rows: Rows) -> tuple[Rows, Floats, bool]:
    """One row for each history of covariates and groups, with its mass; and if those are all.

    Of too many, an even selection stands for the others of its group.
    """
    first, kind = distinct_rows([np.zeros(len(rows)), *rows.predictors.T])
    mass, most = np.bincount(kind, rows.mass + 1e-12), max(MOST_AVERAGED // rows.n_waves, 20)
    if len(first) <= most or not rows.covariates.size:
        return rows.take(first), mass, True
    group: Ints = np.zeros(len(first), int) if rows.group is None else rows.group[first]
    # Sorted by the covariates, so that the selection is spread over their range.
    order = np.lexsort([*rows.covariates[first, ::-1][:, -3:].T, group])
    even = order[np.searchsorted(mass[order].cumsum(), (np.arange(most) + 0.5) / most * mass.sum())]
    chosen, times = np.unique([*even, *np.unique(group, return_index=True)[1]], return_counts=True)
    own = times - 0.999 * np.isin(chosen, np.unique(group, return_index=True)[1])
    scale = np.bincount(group, mass) / np.maximum(np.bincount(group[chosen], own), 1e-300)
    return rows.take(first[chosen]), own * scale[group[chosen]], False
