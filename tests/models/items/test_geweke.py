"""Every compiled move against the PyMC model's own joint distribution (Geweke 2004).

Parameters and data drawn from the model are one draw from the posterior given those data. A move
that leaves that posterior invariant changes the mean of no function of parameters and data. The
replicates are independent, so the standard errors are exact.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeslca as bl
from bayeslca.core.numerics.random import new_stream
from bayeslca.core.numerics.regression import SAMPLE
from bayeslca.inference.sweep import Sweep
from bayeslca.models.items.categorical.fast_path import WithOffsets
from bayeslca.models.items.categorical.tabled import TabledBlock
from bayeslca.models.provenance import examine
from tests.models.builders.waves.studies import LAYOUT
from tests.small_models import ALL_FAMILIES, KINDS, MOVERS, RARE, TABLE, WITH_MOVES, WITHOUT_MOVES

rng = np.random.default_rng(0)
# Enough rows for the over-relaxed move.
RATINGS = pd.DataFrame(
    {"four": np.arange(130) % 4, "two": np.arange(130) % 2, "x": rng.normal(size=130)}
)
MODELS = WITH_MOVES | {
    "ordinal, many rows": lambda: bl.rlca(
        RATINGS, 2, families="ordinal", item_formula={"four": "x"}
    ),
    "ordinal, many rows, in SIMD": lambda: bl.lca(
        RATINGS[["four", "two"]], 2, families="ordinal", item_prior=0.8
    ),
    "items that may differ by group": lambda: bl.rlca(
        pd.concat([TABLE] * 2, ignore_index=True), 2, groups="g", invariant="auto",
        **ALL_FAMILIES | {"item_formula": {"other": "x", "plain": "x"}},
    ),
    "items that may differ by wave": lambda: bl.lta(
        MOVERS, 2, items=["q0", "pain", "level", "visits"], wave_invariant="auto",
        transition_prior=0.8, variance_prior=(3, 2), rate_prior=(2, 1), **KINDS, **LAYOUT,
    ),
    "rare logit items that may differ by group": lambda: bl.rlca(
        RARE, 2, groups="g", invariant="auto", item_formula="x"
    ),
}  # fmt: skip


def joint_draws(model, n):
    """Points, on PyMC's unconstrained scale, each with data simulated from it.

    Only the responses are replaced, so draws that contradict any other observed fact are rejected.
    """
    free = {}
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        value = rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        free[model.rvs_to_values[rv].name] = value
    free.pop("allocation", None)
    facts = [rv for rv in model.observed_RVs if rv.name != "responses"]
    agree = pt.all([pt.eq(rv, model.rvs_to_values[rv]).all() for rv in facts] or [True])
    outputs = [*free.values(), model["responses"], agree]
    *drawn, agrees = pm.draw(outputs, n * 3 ** len(facts), 1, mode="FAST_COMPILE")
    *values, data = (draws[agrees][:n] for draws in drawn)
    # Under a small shape, NumPy's Dirichlet now and then gives exactly 0.
    kept = [i for i in range(n) if all(np.isfinite(v[i]).all() for v in values)]
    assert len(kept) > 0.99 * n
    return [({k: v[i] for k, v in zip(free, values, strict=True)}, data[i]) for i in kept]


def before_and_after(model, n, move):
    """The points and log-likelihoods of so many joint draws, before and after ``move``."""
    provenance, stream = examine(model), new_stream(np.random.default_rng(1))
    points, log_densities = [], []
    for point, data in joint_draws(model, n):
        state = provenance.description.bind(replace(provenance.rows, values=data))
        state.read(point)
        before, moved = state.classify(), {}
        move(state, stream)
        state.write(moved)
        state.to_model(moved, rng)
        log_densities.append([before, state.classify()])
        points.append([np.concatenate([p[k].ravel() for k in point]) for p in (point, moved)])
    return points, log_densities


def sweeps(state, stream):
    state.swap_labels(stream, (0, 1))
    state.sweep(stream, 6, SAMPLE)


def trajectories(size, state, stream):
    sweep = Sweep(state)
    # A mass matrix made at the start would depend on it, and spoil the invariance.
    sweep.nuts.start_with(size * sweep.nuts.objective.scales)
    sweep.run(stream, 6, SAMPLE)


def beside_gibbs(size, state, stream):
    """Only the blocks that have no move of their own go to NUTS, as in a large model."""
    state.summed = [block for block in state.blocks if not block.has_moves]
    assert state.swept
    trajectories(size, state, stream)


def with_offsets(state, stream):
    items = next(block for block in state.blocks if isinstance(block, TabledBlock))
    state.fast_path = WithOffsets(items, state)
    state.sweep(stream, 6, SAMPLE)


# Between them, these make every Gibbs move.
EACH_MOVE = [
    "transitions",
    "normal by class",
    "multivariate, unknown scale",
    "class regression",
    "logit items",
    "binary logit items",
    "categorical sets",
    "normal sets, shared",
    "pooled groups",
    "group classes",
    "items by group",
    "poisson effects",
    "items that may differ by group",
]


def short_and_slow(names, short, n_short, n_slow):
    """All ``names`` as slow tests, and the ``short`` ones with fewer replicates as quick ones."""
    slow = [pytest.param(name, n_slow, marks=pytest.mark.slow) for name in names]
    return pytest.mark.parametrize(("name", "n"), [(name, n_short) for name in short] + slow)


@short_and_slow(MODELS, EACH_MOVE, 250, 1500)
def test_sweeps_preserve_the_joint_distribution(name, n):
    is_discrete = "group classes" in name or "may differ" in name  # Such values often stay.
    assert_unchanged(*before_and_after(MODELS[name](), n, sweeps), 0.7 if is_discrete else 0.999)


@short_and_slow(WITHOUT_MOVES, ["shared loading"], 200, 700)
def test_trajectories_preserve_the_joint_distribution(name, n):
    move = partial(trajectories, 0.1 if "curves" in name else 0.4)  # Those can be narrow.
    assert_unchanged(*before_and_after(WITHOUT_MOVES[name](), n, move), least_moved=0.85)


@short_and_slow(
    [
        "predicted and forbidden transitions",
        "curves and a formula",
        "groups and a formula",
        "group classes and a formula",
        "shared loading",
        "survival from a late entry",
        "general rule",
        "tests in two populations",
    ],
    ["groups and a formula"],
    200,
    500,
)
def test_trajectories_beside_gibbs_moves_preserve_the_joint_distribution(name, n):
    move = partial(beside_gibbs, 0.1 if "curves" in name else 0.4)
    assert_unchanged(*before_and_after(WITHOUT_MOVES[name](), n, move), least_moved=0.85)


@pytest.mark.slow
def test_the_simd_kernel_beside_other_blocks_preserves_the_joint_distribution():
    table = pd.concat([TABLE] * 2, ignore_index=True)  # Some patterns then hold several people.
    options = {"families": {"visits": "poisson"}, "rate_prior": (0.7, 0.2), "class_formula": "g"}
    model = bl.rlca(table, 2, items=["binary", "three", "visits"], **options)
    assert_unchanged(*before_and_after(model, 1000, with_offsets))


def assert_unchanged(points, log_densities, least_moved=0.999):
    # Ranks keep heavy-tailed priors from hiding an error in a large variance.
    values = np.concatenate([points, np.array(log_densities)[:, :, None]], axis=2)
    ranks = stats.rankdata(values.reshape(-1, values.shape[2]), axis=0)
    ranks = ranks.reshape(values.shape) / len(ranks) - 0.5
    a, b = np.triu_indices(ranks.shape[2])
    change = np.diff(np.concatenate([ranks, ranks[..., a] * ranks[..., b]], axis=2), axis=1)[:, 0]
    change = change[:, (change != 0).any(axis=0)]  # An evenly split indicator's square is constant.
    z = change.mean(axis=0) / change.std(axis=0) * np.sqrt(len(change))
    assert np.abs(z).max() < 4.3
    assert (np.diff(values, axis=1) != 0).mean() > least_moved
