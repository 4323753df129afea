"""Each history's likeliest path through the classes, with any stable trait summed out.

Viterbi's recursion, run backwards at each node of the trait, bounds the probability of any path
that begins in a given way. The beginnings with the highest bounds are extended a wave at a time.
With one node the bound is exact, and one beginning is enough. With several, the result is exact
unless more beginnings than are kept have a bound above the likeliest path's probability.
"""

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.models.membership.transitions.kernel import Histories

_VALUES_AT_ONCE = 2_000_000
_TINY = 1e-300


def paths(histories: Histories, items: Floats, weights: Floats, n_kept: int) -> Ints:
    """Return histories × waves paths, given the occasions × classes × nodes likelihood ``items``.

    ``weights`` are the nodes', and the ``histories`` have been prepared.
    """
    (n_waves, n), n_classes = histories.seen.shape, len(histories.first)
    kinds = np.broadcast_to(histories.kind, (n_waves - 1, n))
    moves = histories.moves.transpose(2, 0, 1)
    step = max(_VALUES_AT_ONCE // (items[0].size * (n_waves + n_kept + n_classes)), 1)
    found = []
    for piece in (slice(at, at + step) for at in range(0, n, step)):
        first = histories.first.T[histories.origin[piece], :, None] * weights
        found.append(
            _search(first, items[histories.seen[:, piece]], moves[kinds[:, piece]], n_kept)
        )
    return np.concatenate(found)


def _scaled(values: Floats) -> Floats:
    return np.asarray(values / (values.max(axis=(1, 2), keepdims=True) + _TINY))


def _search(first: Floats, items: Floats, moves: Floats, n_kept: int) -> Ints:
    """Search some histories. ``items`` and ``moves`` have the waves first, and then histories."""
    ahead = [np.ones_like(first)]  # the most that the later waves can multiply a beginning by
    for item, move in zip(items[:0:-1], moves[::-1], strict=True):
        ahead.append(_scaled((move[..., None] * (item * ahead[-1])[:, None]).max(axis=2)))
    (n, n_classes, n_nodes), steps = first.shape, []
    each, extended = np.arange(n)[:, None], first[:, None]  # histories × kept × classes × nodes
    for t, item in enumerate(items):
        extended = extended * item[:, None]
        bounds = np.einsum("hbkq,hkq->hbk", extended, ahead.pop()).reshape(n, -1)
        steps.append(kept := np.argsort(-bounds, axis=1, kind="stable")[:, :n_kept])
        if t < len(moves):
            joint = _scaled(extended.reshape(n, -1, n_nodes)[each, kept])
            extended = joint[:, :, None] * moves[t][each, kept % n_classes][..., None]
    path, best = [], np.zeros((n, 1), np.intp)
    for kept in reversed(steps):
        best, last = np.divmod(kept[each, best], n_classes)
        path.append(last)
    return np.hstack(path[::-1])
