"""Models that the user has extended, against enumeration and against NUTS."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeslca as bl
from bayeslca.steps.allocation import AllocationStep
from tests.helpers import (
    TINY,
    assert_mean,
    assert_same_mean,
    enumerate_lca,
    expectation,
    fit,
    simulate,
    together,
)

TABLE, CLASSES = simulate(120, (0.7, 0.3), n_items=4, strength=0.9)
OUTCOME = np.random.default_rng(1).normal(2.0 * CLASSES)


def marginal_reference(extend):
    """NUTS on a hand-written model with the classes summed out, started in the right mode."""
    with pm.Model():
        prevalence = pm.Dirichlet("prevalence", np.ones(2))
        yes = pm.Uniform("yes", shape=(2, 4))
        answers = TABLE.to_numpy()
        by_class = pt.log(prevalence) + answers @ pt.log(yes).T + (1 - answers) @ pt.log1p(-yes).T
        extra, start = extend(prevalence)
        pm.Potential("rows", pt.logsumexp(by_class + extra, axis=1))
        idata = pm.sample(
            1000, tune=400, chains=2, cores=1, initvals=start, init="adapt_diag", random_seed=1,
            progressbar=False, compute_convergence_checks=False,
        )  # fmt: skip
    return idata.posterior


LARGE_FIRST = np.array([[0.9, 0.1, 0.9, 0.1], [0.1, 0.9, 0.1, 0.9]])


@pytest.mark.parametrize("marginalize", [False, True])
def test_a_potential_on_one_prevalence_matches_nuts_and_pins_the_labels(marginalize):
    def lean(prevalence):
        pm.Potential("lean", pm.logp(pm.Beta.dist(10, 60), prevalence[0]))
        return 0, {"yes": LARGE_FIRST[::-1]}

    with bl.lca(TABLE, 2, marginalize=marginalize) as model:
        lean(model["prevalence"])
    idata = fit(model, 1000, tune=400)
    reference = marginal_reference(lean)
    assert "sweeps" not in idata.sample_stats
    assert_same_mean(idata.posterior["prevalence"], reference["prevalence"])
    assert_same_mean(idata.posterior["item_probability"][..., 1::2], reference["yes"])
    assert bl.class_probabilities(idata, TABLE.head(3)).shape == (3, 2)


@pytest.mark.parametrize("shape", [{"dims": "latent_class"}, {"shape": 2}], ids=["named", "bare"])
def test_an_outcome_matches_nuts_and_is_relabelled_with_the_classes(shape):
    with bl.lca(TABLE, 2) as model:
        mean = pm.Normal("mean", 0, 3, **shape)
        pm.Deterministic("gap", mean[1] - mean[0])
        pm.Normal("outcome", mean[model["allocation"]], 1, observed=OUTCOME)
    # Start the chains with opposite labels, so that relabelling has work to do.
    starts = [{"allocation": classes.astype("int8")} for classes in (CLASSES, 1 - CLASSES)]
    for start, yes in zip(starts, (LARGE_FIRST, LARGE_FIRST[::-1]), strict=True):
        start["item_probability_2"] = np.stack([1 - yes, yes], axis=-1)
    idata = fit(model, 1000, tune=400, initvals=starts)

    def outcome(_):
        mean = pm.Normal("mean", 0, 3, shape=2)
        return pm.logp(pm.Normal.dist(mean, 1), OUTCOME[:, None]), {"yes": LARGE_FIRST}

    reference = marginal_reference(outcome)
    assert len(np.unique(idata.sample_stats["class_permutation"][:, 0, 0])) == 2
    assert_same_mean(idata.posterior["prevalence"], reference["prevalence"])
    assert_same_mean(idata.posterior["mean"], reference["mean"])
    np.testing.assert_allclose(idata.posterior["gap"], np.diff(idata.posterior["mean"])[..., 0])

    from_allocations = idata.posterior["allocation"].mean(("chain", "draw"))
    np.testing.assert_allclose(bl.class_probabilities(idata)["Class 2"], from_allocations)
    assert not hasattr(idata, "log_likelihood")
    with pytest.raises(bl.InputError, match="extended"):
        bl.class_probabilities(idata, TABLE)


LAGGED = np.array([0.1, 2.2, 1.7, -0.4, 0.3, 2.5, 0.2])


def test_rows_that_depend_on_each_other_match_enumeration():
    # The term has one entry a row, so its shape does not give the dependence away.
    with bl.lca(TINY, 2) as model:
        previous = pt.roll(model["allocation"], 1)
        pm.Potential("sticky", 1.2 * pt.eq(previous, model["allocation"]) + 0.3 * previous)
    idata = fit(model, 2500, tune=200)
    allocations, p, _ = enumerate_lca(
        TINY, 2, extra=lambda z: 1.2 * (np.roll(z, 1) == z).sum() + 0.3 * z.sum()
    )
    assert_mean(idata.posterior["allocation"], expectation(p, allocations))
    assert_mean(together(idata.posterior["allocation"]), expectation(p, together(allocations)))


def lagged_outcome(z):
    return -0.5 * (LAGGED - 2.0 * z[:-1]) ** 2


@pytest.mark.parametrize(
    ("term", "interact"),
    [
        (lagged_outcome, False),
        (lambda z: lagged_outcome(z[::-1]).sum(), False),
        (lambda z: -0.3 * (z.sum() - 6.0) ** 2, True),
        (lambda z: -60.0 * z[1:] * z[:-1], True),  # All rows in class 1 looks impossible.
    ],
    ids=["lagged", "reversed and summed", "total", "neighbours"],
)
def test_the_allocation_step_alone_matches_enumeration(term, interact):
    with bl.lca(TINY, 2, prevalence_prior=[1, 2]) as model:
        pm.Potential("term", term(model["allocation"]))
    point = model.initial_point() | {"allocation": np.zeros(8, "int8")}
    # One case runs on Numba, PyMC 6's default backend, under both generations.
    backend = {"mode": "NUMBA"} if term is lagged_outcome else {}
    step = AllocationStep(model, point, backend, rng=1)
    draws = []
    for _ in range(4000):
        point, _ = step.step(point)
        draws.append(point["allocation"])
    # At the initial point the classes' profiles are equal, so only the prior and the term count.
    allocations = enumerate_lca(TINY, 2)[0]
    p = np.array([np.exp(np.sum(term(z))) for z in allocations])
    p *= stats.bernoulli(2 / 3).pmf(allocations).prod(axis=1)
    assert step.rows_interact == interact
    assert_mean(np.array(draws)[None], expectation(p / p.sum(), allocations))


def test_labels_swap_between_modes_in_proportion_under_plain_pm_sample():
    table, classes = simulate(40, (0.75, 0.25), n_items=12, strength=0.999)
    with bl.lca(table, 2) as model:
        pm.Potential("lean", pt.log(model["prevalence"][0]))
        idata = pm.sample(
            1200, tune=200, chains=1, cores=1, random_seed=1, progressbar=False,
            compute_convergence_checks=False,
        )  # fmt: skip
    sizes = np.bincount(classes)
    odds = (sizes[0] + 1) / (sizes[1] + 1)
    assert_mean(idata.posterior["allocation"][:, :, classes.argmin()] == 0, odds / (1 + odds))


def test_a_hard_constraint_is_met_from_the_start():
    with bl.lca(TABLE, 2, marginalize=True) as model:
        pm.Potential("small", pt.switch(model["prevalence"][0] < 0.45, 0, -np.inf))
    prevalence = fit(model, 100, tune=100, chains=4).posterior["prevalence"][:, :, 0]
    np.testing.assert_allclose(prevalence.mean("draw"), (CLASSES == 1).mean(), atol=0.05)


def test_a_fixed_prevalence_is_respected_and_summarised():
    model = pm.do(bl.lca(TABLE, 2, marginalize=True), {"prevalence": np.array([0.3, 0.7])})
    idata = fit(model, 200, tune=200)
    assert bl.summary(idata).prevalence["mean"].tolist() == pytest.approx([0.3, 0.7])
    assert (bl.classify(idata).cat.codes == 1 - CLASSES).mean() > 0.9


def test_nuts_can_be_asked_for():
    model = bl.lca(TABLE, 2, marginalize=True)
    by_nuts = fit(model, 600, tune=300, nuts_sampler="pymc", target_accept=0.85)
    assert "diverging" in by_nuts.sample_stats
    for name in ("prevalence", "item_probability"):
        assert_same_mean(by_nuts.posterior[name], fit(model, 600).posterior[name])
