"""Growth mixtures: random slopes and autocorrelation, and what is chosen and shown by default."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayeslca as bl
from bayeslca.cli import main
from bayeslca.compat import group
from bayeslca.core.graphs import uncompiled
from bayeslca.models.items.curves import normal_block
from bayeslca.models.provenance import examine
from tests.helpers import fit, shared
from tests.models.builders.waves.growth_studies import (
    cohort,
    prior_draw,
    reported_covariance,
    reported_curve,
)
from tests.models.builders.waves.studies import LAYOUT, growers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")
BY_WAVE = {"variances_by_wave": True}


def balanced(times, n_people=30):
    rng = np.random.default_rng(0)
    person, wave = np.repeat(np.arange(n_people), len(times)), np.tile(times, n_people)
    return pd.DataFrame({"id": person, "wave": wave, "level": rng.normal(size=len(wave))})


@pytest.mark.parametrize("by_wave", [False, True])
@pytest.mark.parametrize("variances", ["item", "class"])
def test_the_likelihood_is_scipys_with_the_reported_coefficients_and_variances(variances, by_wave):
    long = cohort(23, [3] * 6).eval("wave = wave**2") if by_wave else growers(23, spread=4)
    long["level"] = long["level"].mask((long.index % 7 == 0) | (long["id"] == 5))
    options = {"items": ["level"], "variances": variances, "variances_by_wave": by_wave, **LAYOUT}
    model = bl.trajectories(long, 2, random_slopes=2, autocorrelation=True, **options)
    made, tree = examine(model), prior_draw(model)
    result, state, expected = bl.summary(tree), made.description.bind(made.rows), 0
    for _, visits in long.dropna().groupby("id"):
        times, logs = visits["wave"].to_numpy(), []
        for name in result.prevalence.index:
            mean = reported_curve(result, name, times)
            normal = stats.multivariate_normal(mean, reported_covariance(result, name, times))
            logs.append(normal.logpdf(visits["level"]))
        expected += special.logsumexp(logs, b=result.prevalence["mean"])
    state.load({name: tree["posterior"][name].values[0, 0] for name in state.parameters})
    # With waves, the tables' sum leaves out that the white noise's lower bound is not scaled.
    assert state.classify() == pytest.approx(expected, rel=1e-4 if by_wave else 1e-8)
    for name in ("growth_variances", "autocorrelation", *["residual_variances"] * by_wave):
        first, second = getattr(result, name)["mean"].to_numpy().reshape(-1, 2).T
        assert ((first != second) == (variances == "class")).all()


@pytest.mark.parametrize("by_wave", [False, True])
def test_simulated_people_have_the_reported_covariance_in_any_order_of_waves(by_wave):
    times, waves = np.array([4.0, 0, 1, 9, 2, 7]), {"level": list("abcdef")}
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(8000, 6)), columns=waves["level"])
    model = bl.trajectories(wide, 1, waves=waves, time=times, variances_by_wave=by_wave)
    tree = prior_draw(model)
    tree["posterior"]["normal_serial_logit"].values[:] = 2
    drawn = pm.sample_posterior_predictive(
        group(tree, "posterior"), model, random_seed=1, progressbar=False
    )
    answers = drawn.posterior_predictive["responses"].values[0, 0]
    expected = reported_covariance(bl.summary(tree), "Class 1", times)
    sds = np.sqrt(np.diag(expected))
    assert (abs(np.cov(answers.T) - expected) < 0.05 * np.outer(sds, sds)).all()
    assert np.var(answers[:, 1] - answers[:, 2]) == pytest.approx(
        expected[1, 1] + expected[2, 2] - 2 * expected[1, 2], rel=0.05
    )


def test_the_order_of_a_wide_tables_waves_does_not_matter():
    wide = balanced(range(6)).pivot(index="id", columns="wave", values="level").cumsum(axis=1)
    first, second = (
        bl.cluster.em(wide, 1, waves={"level": order}, time=order, degree=1).log_likelihood
        for order in ([0, 1, 2, 3, 4, 5], [3, 0, 5, 1, 4, 2])
    )
    assert first == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize(
    ("n_waves", "options", "n_effects", "is_serial"),
    [
        (2, {"degree": 1}, 1, False),
        (3, {}, 2, False),
        (3, {"degree": 1}, 2, False),
        (4, {}, 3, False),
        (4, {"degree": 1}, 2, True),
        (4, {"autocorrelation": True}, 2, True),
        (5, {}, 3, True),
        (40, {"degree": 3}, 3, True),
        (5, {"degree": 0}, 1, True),
        (5, {"random_intercept": True}, 3, True),
        (5, {"random_intercept": False}, 0, False),
        (5, {"random_intercept": False, "autocorrelation": True}, 0, True),
        (5, {"random_slopes": 0, "autocorrelation": False}, 1, False),
        (2, {"degree": 1, **BY_WAVE}, 1, False),
        (3, BY_WAVE, 2, False),
        (4, BY_WAVE, 3, False),
        (4, {"degree": 1, **BY_WAVE}, 2, True),
        (5, BY_WAVE, 3, True),
        (40, BY_WAVE, 3, True),
        (3, {"random_intercept": False, **BY_WAVE}, 0, False),
    ],
)
def test_the_default_has_all_that_the_visits_identify(n_waves, options, n_effects, is_serial):
    model = bl.trajectories(balanced(range(n_waves)), 1, **options, **LAYOUT)
    description, n_terms = examine(model).description, 1 + options.get("degree", 2)
    n_variances = 1 + n_effects * (n_effects + 1) // 2 + 2 * is_serial
    n_variances += (n_waves - 1) * ("variances_by_wave" in options)
    assert description.n_parameters == n_terms + n_variances
    title = "Growth mixture model" if n_effects else "Latent class growth analysis"
    assert description.title == title


def test_each_item_has_what_its_own_visits_identify():
    long = balanced(range(5))
    long["twice"] = long["level"].where(long["wave"] % 4 == 0) ** 3
    long["once"] = long["level"].where(long["wave"] == long["id"] % 5) ** 3
    found = bl.cluster.em(long, 1, degree=1, **LAYOUT)
    assert found.growth_variances.groupby("item").size().to_dict() == {"level": 3, "twice": 1}
    assert list(found.autocorrelation.index.unique("item")) == ["level"]


def test_one_faithful_person_does_not_bring_in_a_random_slope_by_default():
    long = balanced(range(3)).query("wave < 2 or id == 0")
    models = (bl.trajectories(long, 1, degree=1, random_slopes=n, **LAYOUT) for n in (None, 1))
    assert ["normal_log_slope_sd" in model.named_vars for model in models] == [False, True]


@pytest.mark.parametrize(
    ("n_waves", "options", "cause"),
    [
        (2, {"degree": 1, "random_slopes": 1}, "identify random_slopes=1 for 'level'.*2 answers"),
        (2, {"degree": 1, "random_intercept": True, "autocorrelation": True}, "cannot identify"),
        (3, {"random_slopes": 2}, "cannot identify random_slopes=2.*times 0, 1, 2"),
        (3, {"random_slopes": 1, "autocorrelation": True}, "=1 with autocorrelation=True"),
        (5, {"random_slopes": 3, "degree": 3}, "at most 2"),
        (5, {"random_slopes": 2, "degree": 1}, "degree, here 1"),
        (5, {"random_slopes": True}, "random_slopes must be a whole number"),
        (5, {"autocorrelation": "ar1"}, "autocorrelation must be True or False"),
        (5, {"random_slopes": 1, "random_intercept": False}, "does not go with"),
        (5, {"variances_by_wave": "yes"}, "variances_by_wave must be True or False"),
    ],
)
def test_what_cannot_be_fitted_is_refused(n_waves, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.trajectories(balanced(range(n_waves)), 2, **options, **LAYOUT)


@pytest.mark.parametrize(
    ("long", "cause"),
    [
        (growers(30), r"times that people share.*in column 'wave', with 1 answer at wave 0\.\d"),
        (
            balanced(range(3), 400).eval("wave = 40 * wave + id % 40"),
            "times that people share.*120 different times in column 'wave'",
        ),
        (
            balanced(range(4)).query("wave < 3 or id < 2"),
            "at least 5 answers at each time in column 'wave', but 'level' has 2 answers at wave 3",
        ),
        (
            balanced(pd.date_range("2020-03-01", periods=3, freq="MS")).query(
                "index % 3 or id < 1"
            ),
            "1 answer at wave 2020-03-01",
        ),
    ],
)
def test_variances_by_wave_need_waves_with_answers(long, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.trajectories(long, 2, items=["level"], **BY_WAVE, **LAYOUT)


def test_variances_by_wave_leave_less_for_the_visits_to_identify():
    """Four waves have ten covariances, for nine parameters or with these variances twelve."""
    long, both = balanced([0, 1, 3, 7]), {"random_slopes": 2, "autocorrelation": True}
    models = (bl.trajectories(long, 1, variances_by_wave=b, **LAYOUT) for b in (False, True))
    assert ["normal_serial_logit" in model.named_vars for model in models] == [True, False]
    with pytest.raises(bl.InputError, match=r"variances_by_wave=True for 'level'.*0, 1, 3, 7"):
        bl.trajectories(long, 1, **both, **BY_WAVE, **LAYOUT)


def test_each_item_has_variances_at_its_own_waves():
    long = balanced(range(4)).assign(
        other=lambda table: table["level"].sample(frac=1, random_state=0).to_numpy()
    )
    long["other"] = long["other"].where(long["wave"] % 3 == 0)
    found = bl.cluster.em(long, 1, degree=0, random_intercept=False, **BY_WAVE, **LAYOUT)
    means = found.curve_coefficients.droplevel([1, 2])
    squares = ((long[means.index] - means) ** 2).groupby(long["wave"]).mean().unstack().dropna()
    assert list(found.residual_variances.droplevel(2).index) == list(squares.index)
    np.testing.assert_allclose(found.residual_variances, squares, rtol=1e-3)


def test_a_wave_with_no_error_variance_is_degenerate_only_without_random_effects():
    for has_intercept in (True, False):
        options = {"degree": 0, "random_intercept": has_intercept, "autocorrelation": False}
        made = examine(bl.trajectories(balanced(range(2)), 1, **options, **BY_WAVE, **LAYOUT))
        state = made.description.bind(made.rows)
        state.load(state.values() | {"normal_log_sd": -10, "normal_wave_contrast": 14})
        assert state.is_degenerate != has_intercept


def test_variances_by_wave_are_a_remedy_only_where_people_share_times():
    tables = {"shared": balanced(range(4)), "own": growers(9)}
    for times, options in (("shared", {}), ("own", {}), ("shared", BY_WAVE)):
        model = bl.trajectories(tables[times], 1, items=["level"], **options, **LAYOUT)
        description = examine(model).description
        is_named = "variances_by_wave=True" in description.families[0].remedies(description)
        assert is_named == (times == "shared" and not options)


@pytest.mark.parametrize(("n_waves", "degree", "warns"), [(2, 1, 1), (3, 2, 1), (3, 1, 0)])
def test_too_few_waves_to_tell_classes_from_slopes_draw_a_warning(n_waves, degree, warns):
    table, options = balanced(range(n_waves)), {"degree": degree, **LAYOUT}
    found = bl.cluster.em(table, 2, n_starts=1, max_iterations=5, random_seed=1, **options)
    for result in (found, bl.summary(prior_draw(bl.trajectories(table, 2, **options)))):
        assert sum("too few answers" in text for text in result.warnings) == warns


@pytest.mark.parametrize("n_classes", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_maximum_likelihood_reaches_lcmm(n_classes):
    published = json.loads(shared("studies/published.json").read_text())
    theirs = published["paquid_random_quadratic"]["fits"][str(n_classes)]
    options = {"id": "ID", "time": "age65", "items": ["normMMSE"], "item_formula": "CEP"}
    options |= {"degree": 2, "autocorrelation": False, "random_seed": 1}
    ours = bl.cluster.em(pd.read_csv(shared("studies/paquid.csv")), n_classes, **options)
    assert ours.log_likelihood > theirs["log_likelihood"] - 0.05
    assert ours.n_parameters == theirs["n_parameters"]
    if n_classes == 2:
        upper = [dict(theirs["estimates"])[f"varcov {n}"] for n in (1, 3, 6, 2, 4, 5)]
        np.testing.assert_allclose(ours.growth_variances[::2], upper, rtol=0.01)


def test_a_curve_is_shown_only_while_its_class_has_data(tmp_path):
    long = balanced(range(6), 40)
    falls = long["id"] < 12
    long["level"] += 60 - 20 * falls * (1 + long["wave"])
    long = long[~falls | (long["wave"] < 3)]
    options = {"degree": 1, "random_intercept": False, **LAYOUT}
    result = bl.summary(idata := fit(bl.trajectories(long, 2, **options), 50, chains=1))
    late = [("level", wave, "Class 2") for wave in (3, 4, 5)]
    assert list(result.curves.index[result.curves["extrapolated"]]) == late
    assert list(bl.cluster.em(long, 2, n_starts=3, **options).curves.isna()) == list(
        result.curves["extrapolated"]
    )
    drawn = [line.get_xydata() for line in bl.plots.curves(idata).axes[0].lines[-2:]]
    ends = [points[~np.isnan(points[:, 1]), 0].max() for points in drawn]
    assert ends == pytest.approx([5, 2], abs=0.15)
    page = bl.report(idata, tmp_path / "report.html", check=False).read_text("utf-8")
    assert "at 2 in Class 2" in page
    assert "Bayesian latent class growth analysis" in page
    beyond = f"{result.curves.loc[late[-1], 'mean']:.2f} ["
    assert beyond not in page + str(result)


@pytest.mark.parametrize(
    ("flags", "variables"),
    [
        ("--no-random-intercept", set()),
        ("--no-random-intercept --autocorrelation", {"normal_serial_logit"}),
        ("--random-slopes 0 --no-autocorrelation", {"normal_log_intercept_sd"}),
    ],
)
def test_the_command_line_chooses_the_covariance(flags, variables, tmp_path, monkeypatch):
    def stop(model, **_):
        optional = {"normal_log_intercept_sd", "normal_log_slope_sd", "normal_serial_logit"}
        raise SystemExit(optional & set(model.named_vars))

    monkeypatch.setattr(bl, "sample", stop)
    balanced(range(5)).to_csv(data := tmp_path / "data.csv", index=False)
    with pytest.raises(SystemExit) as stopped:
        main(["fit", str(data), *f"--classes 2 --id id --time wave --degree 1 {flags}".split()])
    assert stopped.value.code == variables


def test_the_command_line_names_its_flags_when_the_visits_are_too_few(tmp_path, capsys):
    balanced(range(3)).to_csv(data := tmp_path / "data.csv", index=False)
    flags = "--classes 2 --id id --time wave --degree 1 --random-slopes 1 --autocorrelation"
    assert main(["fit", str(data), *flags.split()]) != 0
    assert "--random-slopes 1 with --autocorrelation for" in " ".join(
        capsys.readouterr().err.split()
    )


def test_coefficients_are_also_given_from_the_start_if_time_zero_is_far():
    long, options = growers(60, spread=4), {"items": ["level"], "degree": 2, **LAYOUT}
    near = bl.cluster.em(long, 1, **options)
    far = bl.cluster.em(long.assign(wave=long["wave"] + 1990), 1, **options)
    assert far.curve_coefficients_from_start.index[1][1] == "(wave - 1990)"
    np.testing.assert_allclose(far.curve_coefficients_from_start, near.curve_coefficients, 1e-3)
    np.testing.assert_allclose(far.growth_variances, near.growth_variances, 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("variances", ["item", "class"])
def test_the_gradient_is_the_one_that_pymc_derives(variances):
    options = {"items": ["level"], "variances": variances, "marginalize": True, **LAYOUT}
    long = growers(7)
    if variances == "item":
        long = cohort(9, [3] * 6).drop([0, 8, 9, 53]).eval("wave = wave**2")
        options |= {"curve_formula": "dose", **BY_WAVE}
    model = bl.trajectories(long, 2, random_slopes=2, autocorrelation=True, **options)
    objective = (made := examine(model)).description.bind(made.rows).objective
    objective.position[:] = np.random.default_rng(0).normal(0, 0.5, len(objective.position))
    objective.evaluate()
    point, gradient = objective.point(objective.position), objective.point(objective.gradient)
    names = [value.name for value in model.value_vars]
    (theirs,) = uncompiled(model.value_vars, [model.dlogp()])(*(point[name] for name in names))
    ours = np.concatenate([gradient[name].ravel() for name in names])
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"variances": "class", "variances_by_wave": True}])
def test_a_table_that_is_filtered_in_pieces_has_the_same_density_and_gradient(options, monkeypatch):
    table = cohort(90).sample(frac=0.8, random_state=0)
    made = examine(bl.trajectories(table, 2, items=["level"], degree=1, **options, **LAYOUT))
    found = []
    for most in (10**6, 0):
        monkeypatch.setattr(normal_block, "MOST_WHOLE", most)
        monkeypatch.setattr(normal_block, "PIECE", 70)
        objective = made.description.bind(made.rows).objective
        objective.position[:] = np.random.default_rng(0).normal(0, 0.5, objective.size)
        found.append([objective.evaluate(), *objective.gradient])
    np.testing.assert_allclose(*found, rtol=1e-9)
