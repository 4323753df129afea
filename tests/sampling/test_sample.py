import logging
import os
import subprocess
import sys
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayeslca as bl
from tests.helpers import TINY, fit, simulate


def loo(idata):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = az.loo(idata)
    return float(result.elpd if hasattr(result, "elpd") else result.elpd_loo)


@pytest.mark.parametrize("known", [None, {0: 0}], ids=["threads", "processes"])
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_one_seed_gives_one_result_on_any_number_of_cores(votes, context, known):
    model = bl.lca(votes, 3, known_classes=known)
    serial, parallel = fit(model, 50), fit(model, 50, cores=2, mp_ctx=context)
    for name in ("prevalence", "allocation"):
        np.testing.assert_array_equal(serial.posterior[name], parallel.posterior[name])
    other = fit(model, 50, random_seed=2)
    assert not np.allclose(serial.posterior["prevalence"], other.posterior["prevalence"])


def test_an_extended_model_is_repeatable_on_any_number_of_cores():
    with bl.lca(TINY, 2) as model:
        pm.Potential("lean", model["allocation"].sum() ** 2 / 30)
    serial, parallel = (fit(model, 30, tune=30, cores=cores) for cores in (1, 2))
    np.testing.assert_array_equal(serial.posterior["prevalence"], parallel.posterior["prevalence"])


@pytest.mark.slow
def test_the_result_has_the_type_and_variables_of_a_plain_pm_sample(votes, votes_fit):
    plain = pm.sample(
        5, tune=5, chains=1, model=bl.lca(votes, 2), progressbar=False,
        compute_convergence_checks=False,
    )  # fmt: skip
    assert type(votes_fit) is type(plain)
    for name, values in plain.posterior.data_vars.items():
        ours = votes_fit.posterior[name]
        assert (ours.dims, ours.dtype) == (values.dims, values.dtype)
    with pytest.warns(bl.FitWarning, match="not been relabelled"):
        bl.class_probabilities(plain)


def test_classes_are_ordered_by_size_and_no_false_alarm_is_raised(caplog):
    table, classes = simulate(600, (0.2, 0.5, 0.3), n_items=9, strength=0.9)
    with caplog.at_level(logging.WARNING):
        idata = fit(bl.lca(table, 3), 500, chains=4)
    assert not caplog.records
    assert len(np.unique(idata.sample_stats["class_permutation"][:, 0], axis=0)) > 1
    assert (bl.classify(idata).cat.codes == np.array([2, 0, 1])[classes]).mean() > 0.95


def test_a_real_problem_is_logged(votes, caplog):
    fit(bl.lca(votes, 2), 20)
    assert "effective sample size" in caplog.text


def test_classes_without_known_rows_are_still_relabelled():
    table, classes = simulate(600, (0.2, 0.5, 0.3), n_items=9, strength=0.9)
    known = np.where((classes == 0) & (np.arange(600) < 100), 0, -1)
    idata = fit(bl.lca(table, 3, known_classes=known), 300, chains=6)
    result = bl.summary(idata)
    np.testing.assert_allclose(result.prevalence["mean"], np.bincount(classes) / 600, atol=0.02)
    assert (idata.posterior["allocation"].values[:, :, known == 0] == 0).all()


@pytest.mark.parametrize("marginalize", [False, True])
def test_the_pointwise_log_likelihood_sums_the_classes_out(marginalize):
    idata = fit(bl.lca(TINY.set_axis(list("stuvwxyz")), 2, marginalize=marginalize), 20)
    draw = idata.posterior.isel(chain=1, draw=7)
    given = draw["item_probability"].sel(response=["a=1", "c=0"]).prod("response")
    exact = np.log((draw["prevalence"] * given).sum())
    assert idata.log_likelihood["responses"].sel(row="x")[1, 7] == pytest.approx(exact)


def test_a_frequency_table_has_the_loo_of_its_people():
    people, _ = simulate(400, n_items=4)
    table = people.value_counts().rename("n").reset_index()
    table.loc[len(table)] = [0, 1, 1, 0, 0]
    from_table, from_people = fit(bl.lca(table, 2, counts="n"), 1000), fit(bl.lca(people, 2), 1000)
    assert from_table.log_likelihood["responses"].shape == (2, 1000, 400)
    assert loo(from_table) == pytest.approx(loo(from_people), abs=0.7)
    assert bl.summary(from_table).entropy == pytest.approx(
        bl.summary(from_people).entropy, abs=0.01
    )
    assert bl.class_probabilities(from_table).index.equals(table.index)


def test_a_census_sized_table_fits_and_says_what_was_left_out(caplog):
    table = simulate(4000, n_items=4)[0].value_counts().rename("n").reset_index()
    idata = fit(bl.lca(table.assign(n=table.n * 100_000), 2, counts="n"), 100)
    assert "log_likelihood=True" in caplog.text
    result = bl.summary(idata)
    assert result.n_rows == 400_000_000
    assert result.prevalence["mean"].iloc[0] == pytest.approx(0.6, abs=0.03)


def test_a_thousand_items_do_not_underflow():
    table, classes = simulate(60, n_items=1500, strength=0.6)
    idata = fit(bl.lca(table, 2), 30, tune=20)
    assert np.isfinite(idata.log_likelihood["responses"]).all()
    assert pd.crosstab(bl.classify(idata), classes).max(axis=1).sum() == 60


@pytest.mark.slow
def test_sparse_priors_and_more_classes_than_rows_stay_finite():
    idata = fit(bl.lca(TINY, 12, prevalence_prior=0.001, item_prior=0.001), 50, tune=20)
    assert np.isfinite(idata.posterior["item_probability"]).all()
    np.testing.assert_allclose(bl.class_probabilities(idata).sum(axis=1), 1)


def test_pymcs_options_are_passed_on(votes):
    idata = fit(
        bl.lca(votes, 2),
        30,
        tune=7,
        sweeps=3,
        var_names=["prevalence"],
        discard_tuned_samples=False,
    )
    assert set(idata.posterior.data_vars) == {"prevalence", "item_probability"}
    assert (idata.sample_stats["sweeps"] == 3).all()
    assert idata.warmup_posterior.sizes["draw"] == 7
    assert bl.summary(idata).n_rows == 434  # One member cast no vote.


def test_initial_values_are_used():
    table, classes = simulate(200, n_items=20, strength=0.95)
    yes = np.array([[0.05, 0.95] * 10, [0.95, 0.05] * 10])
    start = {"item_probability_2": np.stack([1 - yes, yes], axis=-1)}
    idata = fit(bl.lca(table, 2), 5, tune=0, chains=5, relabel=None, initvals=start)
    assert (idata.posterior["allocation"] == 1 - classes).all()


@pytest.mark.slow
def test_the_progress_bar_is_shown():
    # In a process of its own, because PyMC 5 writes to a stream that pytest cannot capture.
    code = "import bayeslca as bl; bl.sample(bl.lca([[0, 1], [1, 0]], 2), 10, chains=1)"
    env = os.environ | {"PYTHONIOENCODING": "utf-8", "COLUMNS": "120"}
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, env=env, check=True)
    assert b"Progress" in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"relabel": "apv"}, "Did you mean 'avp'"),
        ({"draws": 0}, "draws must"),
        ({"sweeps": 0}, "sweeps must"),
        ({"chains": 0}, "chains must"),
        ({"random_seed": -3}, "random_seed must"),
        ({"target_accept": 0.9}, "nuts_sampler='pymc'"),
        ({"nuts_sampler": "nutpie"}, "marginalize=True"),
        ({"var_names": ["prevalance"]}, "Did you mean 'prevalence'"),
        ({"return_inferencedata": False}, "return_inferencedata"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.sample(bl.lca(TINY, 2), **options)


def test_another_model_is_pointed_to_the_relabellers():
    with pytest.raises(bl.InputError, match="relabel"):
        bl.sample(pm.Model())
