"""The forward and backward passes at each node of a stable trait, with the nodes in SIMD lanes.

The histories are taken in sorted order. A history's forward pass starts where it parts from the one
before, and the backward pass over a beginning runs once, for all that share it. So with few waves
most histories cost only an inner product. Each wave is rescaled, by one factor for all nodes.

All of these follow `prepare`.
"""

from typing import NamedTuple

import numpy as np

from bayeslca.arrays import Floats, Ints
from bayeslca.core.numerics.compile import inlined_kernel, kernel
from bayeslca.core.numerics.elementary import log
from bayeslca.core.numerics.random import Stream, uniform
from bayeslca.core.numerics.simd import WIDE, load_wide, store
from bayeslca.core.numerics.wide import STEP, ZERO, total, zeros
from bayeslca.core.parts.stable import ByNode, aligned_zeros, quadrature
from bayeslca.models.membership.transitions.kernel import Histories

_TINY = 1e-150


class Passes(NamedTuple):
    """The order of the histories, and one history's waves × classes × nodes probabilities."""

    order: Ints
    shared: Ints  # waves whose prediction a history shares with the one before it, and a final 0
    weights: Floats  # of the nodes
    predicted: Floats  # given the earlier waves
    filtered: Floats  # given this wave too
    backward: Floats  # the gradient of the log-likelihood by ``predicted``
    scale: Floats  # of each wave: one over its likelihood given the earlier ones
    so_far: Floats  # the log-likelihood of the waves before each
    scratch: Floats

    @classmethod
    def of(cls, histories: Histories, n_nodes: int) -> "Passes":
        """Sort the histories by all that their predictions depend on, and allocate the rest."""
        n_waves, n = histories.seen.shape
        kinds = np.broadcast_to(histories.kind, (n_waves - 1, n))
        steps = np.stack([histories.seen[:-1], kinds], axis=1).reshape(-1, n)
        keys = np.vstack([histories.origin, steps])
        keys = keys[:, order := np.lexsort(keys[::-1])]
        is_same = np.logical_and.accumulate(keys[:, 1:] == keys[:, :-1], axis=0)[::2]
        return cls(
            order,
            np.concatenate([[0], is_same.sum(axis=0), [0]]),
            quadrature(n_nodes)[1],
            *(aligned_zeros(n_waves, len(histories.first), n_nodes) for _ in range(3)),
            np.zeros(n_waves),
            np.zeros(n_waves),
            aligned_zeros(WIDE),
        )


@kernel
def prepare(histories: Histories, by_node: ByNode) -> None:
    """Turn the ratios into the likelihood of all of an occasion's answers, after `kernel.prepare`."""
    (n_occasions, n_classes, n_nodes), ratio, at = by_node.ratio.shape, by_node.ratio, ZERO
    for i in range(n_occasions):
        for k in range(n_classes):
            for _ in range(0, n_nodes, WIDE):
                store(ratio, at, load_wide(ratio, at) * histories.items[k, i])
                at += STEP


@inlined_kernel
def _kind(histories: Histories, step: int, history: int) -> int:
    return int(histories.kind[step, history if histories.kind.shape[1] > 1 else 0])


@inlined_kernel
def _filter(histories: Histories, passes: Passes, items: Floats, history: int, t: int) -> float:
    """Fill ``filtered`` at one wave, but for its ``scale``; return the log-likelihood so far."""
    size, seen = np.uint64(items.shape[1] * items.shape[2]), histories.seen[t, history]
    here, there, joint_sum = np.uint64(t) * size, seen * size, zeros(passes.weights)
    for j in range(ZERO, size, STEP):
        joint = load_wide(passes.predicted, here + j) * load_wide(items, there + j)
        store(passes.filtered, here + j, joint)
        joint_sum = joint_sum + joint
    likelihood = total(joint_sum, passes.scratch)
    passes.scale[t] = 1 / likelihood
    return float(passes.so_far[t] + histories.peak[0, seen] + log(likelihood))


@inlined_kernel
def _forward(histories: Histories, passes: Passes, items: Floats, history: int, n: int) -> float:
    """Filter a history whose first ``n`` predictions are in place; return its log-likelihood."""
    n_waves, n_classes, n_nodes = passes.predicted.shape
    run, predicted, log_likelihood = np.uint64(n_nodes), passes.predicted, 0.0
    for k in range(0 if n else n_classes):
        prior = histories.first[k, histories.origin[history]] + _TINY
        for q in range(ZERO, run, STEP):
            store(predicted, np.uint64(k) * run + q, load_wide(passes.weights, q) * prior)
    for t in range(max(n, 1) - 1, n_waves):
        log_likelihood = _filter(histories, passes, items, history, t)
        if t == n_waves - 1:
            break
        passes.so_far[t + 1], kind = log_likelihood, _kind(histories, t, history)
        for b in range(n_classes):
            for q in range(ZERO, run, STEP):
                arrived = zeros(passes.weights)
                for a in range(n_classes):
                    before = load_wide(passes.filtered, np.uint64(t * n_classes + a) * run + q)
                    arrived = arrived + histories.moves[a, b, kind] * before
                at = np.uint64((t + 1) * n_classes + b) * run + q
                store(predicted, at, arrived * passes.scale[t] + _TINY)
    return log_likelihood


@inlined_kernel
def _step_back(
    histories: Histories, passes: Passes, t: int, kind: int, a: int, q: np.uint64
) -> Floats:
    """Return the gradient by class ``a``'s ``filtered`` at wave ``t``, for a vector of nodes."""
    _, n_classes, n_nodes = passes.predicted.shape
    gradient = zeros(passes.weights)
    for b in range(n_classes):
        later = load_wide(passes.backward, np.uint64(((t + 1) * n_classes + b) * n_nodes) + q)
        gradient = gradient + histories.moves[a, b, kind] * later
    return gradient * passes.scale[t]  # type: ignore[no-any-return]


@inlined_kernel
def _add(out: Floats, at: np.uint64, vector: Floats) -> None:
    store(out, at, load_wide(out, at) + vector)


@kernel
def expect(
    histories: Histories,
    passes: Passes,
    by_node: ByNode,
    initial_counts: Floats,
    counts: Floats,
    log_density: Floats,
) -> None:
    """Do as `kernel.expect`, and fill the counts by node too, by reverse-mode differentiation."""
    (n_waves, n_classes, n_nodes), (items, at_nodes) = passes.predicted.shape, by_node
    run, size, none = np.uint64(n_nodes), np.uint64(n_classes * n_nodes), zeros(passes.weights)
    filtered, backward, log_likelihood = passes.filtered, passes.backward, 0.0
    for array in (at_nodes, backward):
        for j in range(ZERO, np.uint64(array.size), STEP):
            store(array, j, none)
    for index in range(len(initial_counts)):
        initial_counts[index] = 0.0
    for position, history in enumerate(passes.order):
        mass = histories.mass[history]
        log_likelihood += mass * _forward(
            histories, passes, items, history, passes.shared[position]
        )
        weight, here = mass * passes.scale[n_waves - 1], np.uint64(n_waves - 1) * size
        there = histories.seen[n_waves - 1, history] * size
        for j in range(ZERO, size, STEP):
            _add(backward, here + j, weight * load_wide(items, there + j))
            _add(at_nodes, there + j, weight * load_wide(filtered, here + j))
        # The predictions that the next history does not share now have their whole gradient.
        n_kept = passes.shared[position + 1]
        for t in range(n_waves - 2, max(n_kept, 1) - 2, -1):
            kind, here = _kind(histories, t, history), np.uint64(t) * size
            there = histories.seen[t, history] * size
            for a in range(n_classes):
                j = np.uint64(a) * run
                for q in range(ZERO, run, STEP):
                    gradient = _step_back(histories, passes, t, kind, a, q)
                    _add(backward, here + j + q, gradient * load_wide(items, there + j + q))
                    _add(at_nodes, there + j + q, gradient * load_wide(filtered, here + j + q))
                for b in range(n_classes):
                    later, both = here + size + np.uint64(b) * run, none
                    for q in range(ZERO, run, STEP):
                        both = both + load_wide(filtered, here + j + q) * load_wide(
                            backward, later + q
                        )
                    rate = histories.moves[a, b, kind] * passes.scale[t]
                    histories.moved[a, b, kind] += rate * total(both, passes.scratch)
            for j in range(ZERO, size, STEP):
                store(backward, here + size + j, none)
        for k in range(0 if n_kept else n_classes):
            people = none
            for j in range(np.uint64(k) * run, np.uint64(k + 1) * run, STEP):
                people = people + load_wide(backward, j) * load_wide(passes.predicted, j)
                store(backward, j, none)
            cell = histories.origin[history] * n_classes + k
            initial_counts[cell] += total(people, passes.scratch)
    log_density[0] += log_likelihood
    for cell in range(len(counts)):
        people = none
        for q in range(ZERO, run, STEP):
            people = people + load_wide(at_nodes, np.uint64(cell) * run + q)
        counts[cell] = total(people, passes.scratch)


@kernel
def smooth(
    histories: Histories, passes: Passes, items: Floats, by_wave: Floats, log_likelihood: Floats
) -> None:
    """Fill each history's log-likelihood, and add to waves × classes × histories ``by_wave``.

    If ``by_wave`` is empty, there is no backward pass.
    """
    n_waves, n_classes, n_nodes = passes.predicted.shape
    for position, history in enumerate(passes.order):
        n_shared = passes.shared[position]
        log_likelihood[history] = _forward(histories, passes, items, history, n_shared)
        for t in range(len(by_wave) - 1, -1, -1):
            kind = _kind(histories, min(t, n_waves - 2), history)
            for k in range(n_classes):
                here, people = np.uint64((t * n_classes + k) * n_nodes), zeros(passes.weights)
                there = np.uint64((histories.seen[t, history] * n_classes + k) * n_nodes)
                for q in range(ZERO, np.uint64(n_nodes), STEP):
                    if t == n_waves - 1:
                        gradient = zeros(passes.weights) + passes.scale[t]
                    else:
                        gradient = _step_back(histories, passes, t, kind, k, q)
                    store(passes.backward, here + q, gradient * load_wide(items, there + q))
                    people = people + gradient * load_wide(passes.filtered, here + q)
                by_wave[t, k, history] += total(people, passes.scratch)


@kernel
def choose_wave(by_wave: Floats, wave: int, weights: Floats) -> None:
    """Fill the classes × histories probabilities at ``wave``, as `kernel.classify` takes it."""
    n_waves = len(by_wave)
    for k in range(len(weights)):
        for i in range(weights.shape[1]):
            weights[k, i] = (
                0.0 if wave == -1 else by_wave[(wave if wave >= 0 else i) % n_waves, k, i]
            )
        for t in range(n_waves if wave == -1 else 0):
            for i in range(weights.shape[1]):
                weights[k, i] += by_wave[t, k, i] / n_waves


@kernel
def predict(histories: Histories, passes: Passes, items: Floats, start: int, out: Floats) -> None:
    """Fill ``predicted`` for the histories from ``start``, one to a row of ``out``."""
    predicted = passes.predicted.reshape(-1)
    for i in range(len(out)):
        _forward(histories, passes, items, start + i, 0)
        for j in range(len(predicted)):
            out[i, j] = predicted[j]


@kernel
def draw_paths(
    stream: Stream,
    histories: Histories,
    passes: Passes,
    items: Floats,
    rows: Ints,
    history: Ints,
    out: Ints,
    nodes: Ints,
) -> None:
    """Draw a path and a node for each row of ``out``. ``rows`` lists them in order of history."""
    (n_waves, n_classes, n_nodes), filtered, previous = passes.filtered.shape, passes.filtered, -1
    for row in rows:
        if history[row] != previous:
            previous = history[row]
            _forward(histories, passes, items, previous, 0)
        rest, chosen = uniform(stream) / passes.scale[n_waves - 1], 0
        for j in range(n_classes * n_nodes - 1):
            rest -= filtered[n_waves - 1, j // n_nodes, j % n_nodes]
            chosen += rest >= 0
        b, q = chosen // n_nodes, chosen % n_nodes
        out[row, n_waves - 1], nodes[row] = b, q
        for t in range(n_waves - 2, -1, -1):
            rest = uniform(stream) * passes.predicted[t + 1, b, q] / passes.scale[t]
            kind, chosen = _kind(histories, t, previous), 0
            for a in range(n_classes - 1):
                rest -= filtered[t, a, q] * histories.moves[a, b, kind]
                chosen += rest >= 0
            b = out[row, t] = chosen
