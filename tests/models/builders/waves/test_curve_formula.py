"""Covariates that change each class's level and slope."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeslca as bl
from bayeslca.models.provenance import examine
from tests.helpers import fit
from tests.models.builders.waves.growth_studies import cohort, prior_draw, reported_covariance
from tests.models.builders.waves.studies import LAYOUT, growers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")
LEVEL = {"items": ["level"], "degree": 1, **LAYOUT}


def reported_predictor(result, long, item, name):
    """At each visit, from the coefficients at the mean age, and the effects of a year more."""
    coefficients = result.curve_coefficients["mean"].loc[item].xs(name, level=-1)
    level, slope = result.curve_effects["mean"].loc[item, "age"].xs(name, level=-1)
    older = long["age"] - long["age"].mean()
    return np.polyval(coefficients[::-1], long["wave"]) + older * (level + slope * long["wave"])


def log_likelihood_at(model, tree):
    state = (made := examine(model)).description.bind(made.rows)
    state.load({name: tree["posterior"][name].values[0, 0] for name in state.parameters})
    return state.classify()


def test_the_normal_likelihood_is_scipys_with_the_reported_effects():
    long = growers(23).eval("age = 40 + 9 * age")
    model = bl.trajectories(long, 2, items=["level"], curve_formula="age", **LAYOUT)
    result, expected = bl.summary(tree := prior_draw(model)), 0
    means = {k: reported_predictor(result, long, "level", k) for k in result.prevalence.index}
    for _, visits in long.groupby("id"):
        covariance = reported_covariance(result, "Class 1", visits["wave"].to_numpy())
        normals = (stats.multivariate_normal(m[visits.index], covariance) for m in means.values())
        logs = [normal.logpdf(visits["level"]) for normal in normals]
        expected += special.logsumexp(logs, b=result.prevalence["mean"])
    assert log_likelihood_at(model, tree) == pytest.approx(expected, rel=1e-8)


def test_the_discrete_likelihoods_are_scipys_with_the_reported_effects():
    long = growers(23).eval("age = 40 + 9 * age")
    options = {"items": ["visits", "q0"], "families": {"visits": "poisson"}, "effect_sd": 0.3}
    options |= {"random_intercept": False, "curve_prior": 0.5}
    model = bl.trajectories(long, 2, curve_formula="age", **options, **LAYOUT)
    result, logs = bl.summary(tree := prior_draw(model)), []
    for name in result.prevalence.index:
        rate, odds = (np.exp(reported_predictor(result, long, i, name)) for i in options["items"])
        each = stats.poisson.logpmf(long["visits"], rate) + long["q0"] * np.log(odds)
        logs.append(np.bincount(long["id"], each - np.log1p(odds)))
    expected = special.logsumexp(np.transpose(logs), axis=1, b=result.prevalence["mean"]).sum()
    assert log_likelihood_at(model, tree) == pytest.approx(expected, rel=1e-8)


def test_one_class_without_random_effects_is_least_squares():
    long = cohort(40).eval("wave = wave + 2001")
    options = {"curve_formula": "dose + arm", "item_formula": "stress", "random_intercept": False}
    found, since = bl.cluster.em(long, 1, **options, **LEVEL), long["wave"] - 2001
    terms = [long["dose"], long["arm"] == "b", long["arm"] == "c", since**0]
    design = np.column_stack([*(x * since**p for x in terms for p in (0, 1)), long["stress"]])
    coefficients = np.linalg.lstsq(design, long["level"])[0]
    assert found.curve_coefficients_from_start.index[1][1] == "(wave - 2001)"
    np.testing.assert_allclose(found.curve_effects, coefficients[:6], atol=2e-3)
    np.testing.assert_allclose(found.item_effects, coefficients[-1], atol=2e-3)
    assert found.n_parameters == len(coefficients) + 1
    assert f"are at dose = {long['dose'].mean():.6g}, arm" in " ".join(found.notes)


def test_a_flat_curve_has_effects_on_its_level_alone():
    found = bl.cluster.em(cohort(20), 1, curve_formula="dose", **LEVEL | {"degree": 0})
    assert list(found.curve_effects.index) == [("level", "dose", "level", "Class 1")]


def test_classes_that_differ_only_in_an_effect_are_found():
    long = cohort(100)
    noise = np.random.default_rng(1).normal(size=len(long))
    long["level"] = (2 * long["true"] - 1) * (long["dose"] - 5) + noise
    found = bl.cluster.em(long, 2, curve_formula="dose", n_starts=3, random_seed=1, **LEVEL)
    np.testing.assert_allclose(found.curve_effects, [-1, 1, 0, 0], atol=0.15)


def test_a_fit_recovers_reports_and_keeps_effects_and_variances(tmp_path):
    long = cohort(150)
    options = {"random_slopes": 0, "autocorrelation": False, "variances_by_wave": True}
    idata = fit(bl.trajectories(long, 2, curve_formula="dose", **options, **LEVEL), 150)
    result = bl.summary(idata)
    truths = {
        "curve_effects": [2, 0, 0, 0.5],
        "residual_variances": np.repeat([4, 4, 9, 16, 36], 2),
    }
    for name, truth in truths.items():
        table = getattr(result, name)
        assert (abs(table["mean"] - truth) < 3.5 * table["sd"]).all()
    assert f"at dose = {long['dose'].mean():.6g}" in " ".join(result.notes)
    page = " ".join(
        bl.report(idata, tmp_path / "report.html", check=False).read_text("utf-8").split()
    )
    assert "dose changes the slope of level by 0." in page
    assert "level and linear slope depended on dose" in page
    assert "with a variance for each wave" in page
    bl.save(idata, tmp_path / "fit.nc")
    loaded = bl.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bl.summary(loaded).curve_effects, result.curve_effects)
    swapped = bl.summary(bl.relabel.reorder(idata, [1, 0])).curve_effects["mean"]
    np.testing.assert_allclose(swapped, result.curve_effects["mean"].iloc[[1, 0, 3, 2]])
    with pytest.raises(bl.InputError, match=r"'dose' is in curve_formula.*id 0 has both"):
        bl.class_probabilities(loaded, long.head(2).assign(dose=[1, 2]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"curve_formula": "stress"}, "'stress' is in curve_formula.*id 0 has both"),
        ({"curve_formula": "dose:wave"}, "'wave' is in curve_formula, so it must be constant"),
        ({"curve_formula": "dose", "item_formula": "dose"}, "'dose' acts on 'level' through both"),
        ({"curve_formula": "dose", "item_formula": "stress + I(2 * dose)"}, r"'I\(2 \* dose\)'"),
        ({"curve_formula": "dose", "item_formula": "wave:dose"}, "'wave:dose' acts on 'level'"),
        ({"curve_formula": "weight"}, "'weight', named in curve_formula"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.trajectories(cohort(12), 2, **options, **LEVEL)
