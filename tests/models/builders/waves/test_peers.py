"""Real cohorts, against LMest, flexmix, tidySEM and Mplus."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from tests.helpers import assert_same_mean, fit, shared, shared_table

USE = {"waves": {"use": [f"use_{wave}" for wave in range(1, 6)]}, "counts": "freq"}
HEALTH = {"id": "id", "time": "t", "items": ["srhs"]}
PSID = {"id": "id", "time": "year", "items": ["birth", "employed"]}
EDUCATION = {"initial_formula": "education", "transition_formula": "education"}
CHICKS = {"id": "Chick", "time": "Time", "items": ["weight"], "families": "normal"}
CASES = {
    "marijuana_2": ("marijuana", 2, USE),
    "marijuana_3": ("marijuana", 3, USE),
    "self_rated_health_3": ("self_rated_health", 3, HEALTH),
    "psid_2": ("psid", 2, PSID),
    "psid_2_education": ("psid", 2, PSID | EDUCATION),
    "chicks_3": (
        "chicks",
        3,
        CHICKS | {"degree": 2, "variances": "class", "random_intercept": False},
    ),
}


def peer(name):
    answers = json.loads(shared("reference/peers.json").read_text())
    return (answers["transitions"] | answers["trajectories"])[name]


@pytest.mark.parametrize("name", CASES)
def test_maximum_likelihood_reaches_the_peers(name):
    (table, n_classes, options), theirs = CASES[name], peer(name)
    ours = bl.cluster.em(shared_table(table), n_classes, random_seed=1, **options)
    assert ours.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=0.05)
    assert ours.n_parameters == theirs["n_parameters"]
    if "leaving_1_logit" in theirs:  # Their first class is our second.
        effects = ours.transition_effects.xs("Class 2", level="from")
        np.testing.assert_allclose(effects, theirs["leaving_1_logit"], atol=0.01)
    if "coefficients" in theirs:
        curves = ours.curve_coefficients.to_numpy().reshape(3, 3).T
        np.testing.assert_allclose(curves[[1, 0, 2]], theirs["coefficients"], atol=0.02)


def published(name, n_classes):
    entry = json.loads(shared("studies/published.json").read_text())[name]
    return pd.read_csv(shared(f"studies/{entry['data']}")), entry["fits"][str(n_classes)]


@pytest.mark.parametrize("n_classes", [1, 3, pytest.param(5, marks=pytest.mark.slow)])
def test_variances_by_wave_reach_tidysem(n_classes):
    table, theirs = published("lcga_variances_by_wave", n_classes)
    options = {"waves": {"scl": list(table)}, "degree": 1, "knots": [2], "random_intercept": False}
    options |= {"n_starts": 4 * n_classes, "random_seed": 1}
    ours = bl.cluster.em(table, n_classes, variances_by_wave=True, **options)
    assert ours.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=0.05)
    assert ours.n_parameters == theirs["n_parameters"]


@pytest.mark.parametrize("n_classes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_growth_mixture_with_variances_by_wave_reaches_mplus(n_classes):
    """Mplus's classes share two variances that ours have for themselves."""
    table, theirs = published("gmm_random_slope", n_classes)
    options = {"waves": {"sci": [f"sci{grade}" for grade in range(7, 13)]}, "time": range(6)}
    options |= {"degree": 1, "autocorrelation": False, "variances": "class", "n_starts": 2}
    ours = bl.cluster.em(table, n_classes, variances_by_wave=True, random_seed=1, **options)
    assert ours.log_likelihood > theirs["log_likelihood"] - 0.05
    assert ours.n_parameters == theirs["n_parameters"] + 2 * (n_classes - 1)
    if n_classes == 1:
        mplus = {k: v[0] for k, v in theirs["estimates_and_se"]["latent class 1"].items()}
        residual = [mplus[f"residual variances sci{grade}"] for grade in range(7, 13)]
        np.testing.assert_allclose(ours.residual_variances, residual, atol=0.02)
        growth = [mplus[name] for name in ("variances i", "variances s", "s with i")]
        np.testing.assert_allclose(ours.growth_variances, growth, atol=0.02)


@pytest.mark.slow
def test_self_rated_health_converges_near_lmest():
    model = bl.lta(shared_table("self_rated_health"), 3, **HEALTH)
    result, theirs = bl.summary(fit(model, 1000, chains=4, cores=2)), peer("self_rated_health_3")
    assert result.warnings == []
    np.testing.assert_allclose(
        result.transitions["mean"], np.ravel(theirs["transition"]), atol=0.01
    )
    np.testing.assert_allclose(result.initial["mean"], theirs["initial"], atol=0.01)


def test_long_and_wide_tables_give_one_posterior():
    wide = shared_table("marijuana")
    people = wide.loc[wide.index.repeat(wide["freq"])].drop(columns="freq").reset_index(drop=True)
    long = (
        people.reset_index()
        .melt("index", var_name="wave", value_name="use")
        .sample(frac=1, random_state=0)
    )
    models = bl.lta(wide, 2, **USE), bl.lta(long, 2, id="index", time="wave")
    fits = [fit(model, 1000).posterior for model in models]
    for name in ("transition_probability", "item_probability", "wave_prevalence"):
        assert_same_mean(*(posterior[name].values for posterior in fits))
