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
from bayeslca.core.numerics.elementary import log, sum_logs
from bayeslca.core.numerics.random import Stream, uniform
from bayeslca.core.numerics.simd import WIDE, Vector, load_wide, store
from bayeslca.core.numerics.wide import STEP, ZERO, total, zeros
from bayeslca.core.parts.stable import ByNode, aligned_zeros, quadrature
from bayeslca.models.membership.transitions.kernel import Histories

_TINY = 1e-150


class Passes(NamedTuple):
    """The order of the histories, and one history's waves × classes × nodes probabilities."""

    order: Ints
    shared: Ints  # waves whose prediction a history shares with the one before it, and a final 0
    stops: Ints  # in the order, of each run of histories that share all of their predictions
    last: Ints  # occasion of each history in the order
    mass: Floats  # likewise
    totals: Floats  # likewise: the last wave's likelihood given the earlier ones
    pull: Floats  # likewise: the gradient by that
    weights: Floats  # of the nodes
    predicted: Floats  # given the earlier waves
    filtered: Floats  # given this wave too
    backward: Floats  # the gradient of the log-likelihood by ``predicted``
    by_move: Floats  # steps × from × to × lanes: the gradient by the transition probabilities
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
        shared, n_classes = np.concatenate([[0], is_same.sum(axis=0), [0]]), len(histories.first)
        predicted, filtered, backward = (
            aligned_zeros(n_waves, n_classes, n_nodes) for _ in range(3)
        )
        return cls(
            order.astype(np.uint32),
            shared,
            1 + np.flatnonzero(shared[1:] < n_waves),
            histories.seen[-1, order],
            np.zeros(n),
            np.zeros(n),
            np.zeros(n),
            quadrature(n_nodes)[1],
            predicted,
            filtered,
            backward,
            aligned_zeros(n_waves, n_classes, n_classes, WIDE),
            np.zeros(n_waves),
            np.zeros(n_waves),
            aligned_zeros(WIDE),
        )


@kernel
def prepare(histories: Histories, by_node: ByNode) -> None:
    """Turn the ratios into the likelihood of all the answers, after `kernel.prepare`."""
    (n_occasions, n_classes, n_nodes), ratio, at = by_node.ratio.shape, by_node.ratio, ZERO
    for i in range(n_occasions):
        for k in range(n_classes):
            for _ in range(0, n_nodes, WIDE):
                store(ratio, at, load_wide(ratio, at) * histories.items[k, i])
                at += STEP


@inlined_kernel
def _kind(histories: Histories, step: int, history: int) -> np.uint64:
    return np.uint64(histories.kind[step, history if histories.kind.shape[1] > 1 else 0])


@inlined_kernel
def _sizes(passes: Passes) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return the numbers of classes, of nodes and of both, unsigned so that indexing is quick."""
    _, n_classes, n_nodes = passes.predicted.shape
    return np.uint64(n_classes), np.uint64(n_nodes), np.uint64(n_classes * n_nodes)


@inlined_kernel
def _add(out: Floats, at: np.uint64, vector: Vector) -> None:
    store(out, at, load_wide(out, at) + vector)


@inlined_kernel
def _filter(histories: Histories, passes: Passes, items: Floats, history: int, t: int) -> float:
    """Fill ``filtered`` at one wave, but for its ``scale``; return the log-likelihood so far."""
    size, seen = _sizes(passes)[2], histories.seen[t, history]
    here, there, joint_sum = np.uint64(t) * size, seen * size, zeros(passes.weights)
    for j in range(ZERO, size, STEP):
        joint = load_wide(passes.predicted, here + j) * load_wide(items, there + j)
        store(passes.filtered, here + j, joint)
        joint_sum = joint_sum + joint
    likelihood = total(joint_sum, passes.scratch)
    passes.scale[t] = 1 / likelihood
    return float(passes.so_far[t] + histories.peak[0, seen] + log(likelihood))


@inlined_kernel
def _predict(histories: Histories, passes: Passes, items: Floats, history: int, n: int) -> None:
    """Fill all of a history's predictions, of which the first ``n`` are in place."""
    (n_classes, run, size), predicted = _sizes(passes), passes.predicted
    for k in range(ZERO if n else n_classes):
        prior = histories.first[k, histories.origin[history]] + _TINY
        for q in range(ZERO, run, STEP):
            store(predicted, k * run + q, load_wide(passes.weights, q) * prior)
    for t in range(max(n, 1) - 1, len(predicted) - 1):
        passes.so_far[t + 1] = _filter(histories, passes, items, history, t)
        kind, here, scale = _kind(histories, t, history), np.uint64(t) * size, passes.scale[t]
        for at in range(here, here + run, STEP):
            for b in range(n_classes):
                arrived = zeros(passes.weights)
                for a in range(n_classes):
                    before = load_wide(passes.filtered, at + a * run)
                    arrived = arrived + histories.moves[a, b, kind] * before
                store(predicted, at + size + b * run, arrived * scale + _TINY)


@inlined_kernel
def _forward(histories: Histories, passes: Passes, items: Floats, history: int, n: int) -> float:
    """Filter a history whose first ``n`` predictions are in place; return its log-likelihood."""
    _predict(histories, passes, items, history, n)
    return _filter(histories, passes, items, history, len(passes.predicted) - 1)


@inlined_kernel
def _finish(histories: Histories, passes: Passes, by_node: ByNode, start: int, stop: int) -> float:
    """Go through the last wave of histories that share its prediction, and begin the way back.

    Returns their log-likelihood, but for the logs of the ``totals``.
    """
    last, size, items = len(passes.predicted) - 1, _sizes(passes)[2], by_node.ratio
    here, positions = np.uint64(last) * size, range(np.uint64(start), np.uint64(stop))
    log_likelihood = 0.0
    for i in positions:
        seen, joint = passes.last[i], zeros(passes.weights)
        for j in range(ZERO, size, STEP):
            joint = joint + load_wide(passes.predicted, here + j) * load_wide(
                items, seen * size + j
            )
        mass, passes.totals[i] = histories.mass[passes.order[i]], total(joint, passes.scratch)
        passes.mass[i], passes.pull[i] = mass, mass / passes.totals[i]
        log_likelihood += mass * (passes.so_far[last] + histories.peak[0, seen])
    for j in range(ZERO, size, STEP):
        predicted, gradient = load_wide(passes.predicted, here + j), zeros(passes.weights)
        for i in positions:
            there = passes.last[i] * size + j
            term = passes.pull[i] * load_wide(items, there)
            gradient = gradient + term
            _add(by_node.counts, there, term * predicted)
        store(passes.backward, here + j, gradient)
    return log_likelihood


@inlined_kernel
def _step_back(histories: Histories, passes: Passes, by_node: ByNode, history: int, t: int) -> None:
    """Pass the gradient by the next wave's prediction back to wave ``t``, and clear it."""
    (n_classes, run, size), kind = _sizes(passes), _kind(histories, t, history)
    here, there = np.uint64(t) * size, histories.seen[t, history] * size
    scale, backward = passes.scale[t], passes.backward
    for q in range(ZERO, run, STEP):
        for a in range(n_classes):
            j, gradient = a * run + q, zeros(passes.weights)
            filtered = load_wide(passes.filtered, here + j) * scale
            for b in range(n_classes):
                later = load_wide(backward, here + size + b * run + q)
                gradient = gradient + histories.moves[a, b, kind] * later
                move = (np.uint64(t) * n_classes + a) * n_classes + b
                _add(passes.by_move, move * STEP, filtered * later)
            _add(backward, here + j, gradient * scale * load_wide(by_node.ratio, there + j))
            _add(by_node.counts, there + j, gradient * filtered)
    for at in range(here + size, here + size + size, STEP):
        store(backward, at, zeros(passes.weights))


@inlined_kernel
def _count_moves(histories: Histories, passes: Passes, history: int, t: int) -> None:
    """Pour one step's ``by_move`` into the counts of this history's kind of matrix."""
    n_classes, kind = _sizes(passes)[0], _kind(histories, t, history)
    for a in range(n_classes):
        for b in range(n_classes):
            at = ((np.uint64(t) * n_classes + a) * n_classes + b) * STEP
            gradient = total(load_wide(passes.by_move, at), passes.scratch)
            histories.moved[a, b, kind] += histories.moves[a, b, kind] * gradient
            store(passes.by_move, at, zeros(passes.weights))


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
    (n_classes, run, _), n_waves = _sizes(passes), len(passes.predicted)
    none, backward, kinds_vary = zeros(passes.weights), passes.backward, histories.kind.shape[1] > 1
    for array in (by_node.counts, backward):
        for at in range(ZERO, np.uint64(array.size), STEP):
            store(array, at, none)
    for index in range(len(initial_counts)):
        initial_counts[index] = 0.0
    start = 0
    for stop in passes.stops:
        history, n_kept = passes.order[start], passes.shared[stop]
        _predict(histories, passes, by_node.ratio, history, passes.shared[start])
        log_density[0] += _finish(histories, passes, by_node, start, stop)
        # The predictions that the next history does not share now have their whole gradient.
        for t in range(n_waves - 2, max(n_kept, 1) - 2, -1):
            _step_back(histories, passes, by_node, history, t)
            if kinds_vary or stop == len(passes.order):
                _count_moves(histories, passes, history, t)
        for k in range(ZERO if n_kept else n_classes):
            people = none
            for j in range(k * run, k * run + run, STEP):
                people = people + load_wide(backward, j) * load_wide(passes.predicted, j)
                store(backward, j, none)
            cell = histories.origin[history] * n_classes + k
            initial_counts[cell] += total(people, passes.scratch)
        start = stop
    log_density[0] += sum_logs(passes.totals, passes.mass, len(passes.mass))
    for cell in range(np.uint64(len(counts))):
        people = none
        for j in range(cell * run, cell * run + run, STEP):
            people = people + load_wide(by_node.counts, j)
        counts[cell] = total(people, passes.scratch)


@kernel
def smooth(
    histories: Histories, passes: Passes, items: Floats, by_wave: Floats, log_likelihood: Floats
) -> None:
    """Fill each history's log-likelihood, and add to waves × classes × histories ``by_wave``.

    If ``by_wave`` is empty, there is no backward pass.
    """
    (n_classes, run, size), last = _sizes(passes), len(passes.predicted) - 1
    for i in range(len(passes.order)):
        history = passes.order[i]
        log_likelihood[history] = _forward(histories, passes, items, history, passes.shared[i])
        for t in range(len(by_wave) - 1, -1, -1):
            kind = _kind(histories, min(t, last - 1), history)
            here, there = np.uint64(t) * size, histories.seen[t, history] * size
            for a in range(n_classes):
                people = zeros(passes.weights)
                for q in range(ZERO, run, STEP):
                    j, gradient = a * run + q, zeros(passes.weights) + 1.0 * (t == last)
                    for b in range(n_classes if t < last else ZERO):
                        later = load_wide(passes.backward, here + size + b * run + q)
                        gradient = gradient + histories.moves[a, b, kind] * later
                    gradient = gradient * passes.scale[t]
                    store(passes.backward, here + j, gradient * load_wide(items, there + j))
                    people = people + gradient * load_wide(passes.filtered, here + j)
                by_wave[t, a, history] += total(people, passes.scratch)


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
