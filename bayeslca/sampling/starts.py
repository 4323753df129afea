"""Starting points for steps that cannot find their own."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslca.arrays import ALLOCATION, Point, barred_moves, exchange
from bayeslca.engine.starts import start_from_em
from bayeslca.errors import InputError
from bayeslca.models.provenance import Provenance
from bayeslca.models.symmetry import Symmetry
from bayeslca.numerics.assignment import best_orders
from bayeslca.numerics.random import new_stream


def em_starts(
    model: pm.Model, provenance: Provenance, rngs: Sequence[np.random.Generator]
) -> list[Point]:
    """Each chain's own best of several short EM runs, with labels matched to the first chain's."""
    state = provenance.description.bind(provenance.rows)
    groups = provenance.description.exchangeable(provenance.rows)
    barred = barred_moves(groups)
    values = {value.name: value for value in model.value_vars}
    starts: list[Point] = []
    for rng in rngs:
        start_from_em(state, rng, labels_matter=bool(barred.any()))
        state.classify()
        if not starts:
            first = state.weights * state.counts
        state.permute(best_orders(np.einsum("ai,bi->ab", first, state.weights)[None] + barred)[0])
        point: Point = {}
        state.write(point)
        if ALLOCATION in values and not provenance.as_built:
            point[ALLOCATION] = np.empty(len(provenance.rows), values[ALLOCATION].dtype)
            state.classify()
            state.draw_allocations(new_stream(rng), point[ALLOCATION])
        starts.append({k: v.astype(values[k].dtype) for k, v in point.items() if k in values})
    return starts


def chain_starts(
    provenance: Provenance, default: Point, rngs: Sequence[np.random.Generator]
) -> list[Point]:
    """Where the builder's own chain would start, for a model whose labels cannot switch."""
    chain, starts = provenance.description.chain(provenance.rows), []
    for rng in rngs:
        point = dict(default)
        chain.start(rng)
        chain.write(point, rng)
        starts.append({k: point[k] for k, value in default.items() if point[k] is not value})
    return starts


def fit_to_extension(
    start: Point, default: Point, symmetry: Symmetry, rng: np.random.Generator
) -> Point:
    """Relabel an EM start to suit what the user added, or drop it if no labelling is possible."""
    n_classes = symmetry.n_classes
    best = default | start
    height = symmetry.log_density(best)
    for _ in range(200 if height == -np.inf else 0):
        best = symmetry.permuted(default | start, rng.permutation(n_classes), ())
        if (height := symmetry.log_density(best)) > -np.inf:
            break
    if height == -np.inf:
        return {}
    for pair in list(itertools.combinations(range(n_classes), 2)) * n_classes:
        other = symmetry.permuted(best, exchange(n_classes, pair), ())
        if (value := symmetry.log_density(other)) > height + 1e-6:
            best, height = other, value
    return {name: best[name] for name in start}


def starts_by_chain(options: dict[str, Any], n_chains: int) -> list[Any]:
    """The user's ``initvals``, one for each chain."""
    given = options.get("initvals") or {}
    each = [given] * n_chains if isinstance(given, dict) else list(given)
    if len(each) != n_chains:
        raise InputError(f"initvals has {len(each)} entries for {n_chains} chains.")
    return each


def use_starts(options: dict[str, Any], starts: list[Point]) -> None:
    """The user's ``initvals`` take precedence, variable by variable."""
    each = starts_by_chain(options, len(starts))
    # Some transforms cannot undo a bare array.
    starts = [{name: pt.as_tensor(value) for name, value in start.items()} for start in starts]
    # PyMC reads each dictionary in order, and the last value for a variable stands.
    options["initvals"] = [start | (own or {}) for start, own in zip(starts, each, strict=True)]
