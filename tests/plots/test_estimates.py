"""The plots of estimates show the summary's numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayeslca as bl
from tests.helpers import fit, simulate
from tests.plots.reading import BOUNDS, assert_inside, intervals, labels, legend, note


def by_class(table):
    """Rows of the summary's profiles, class by class."""
    classes = table.index.get_level_values("latent_class")
    return np.vstack([table[classes == name][BOUNDS] for name in classes.unique()])


def test_binary_profiles_follow_the_chosen_items(votes_fit):
    items = ["crime", "immigration", "mx_missile"]
    figure = bl.plots.profiles(votes_fit, items=items, ci_prob=0.8)
    table = bl.summary(votes_fit, ci_prob=0.8).profiles.xs("yes", level="level").loc[items]
    (ax,) = figure.axes
    np.testing.assert_allclose(intervals(ax, upright=True), by_class(table))
    assert labels(ax.xaxis) == items
    assert "“yes”" in ax.get_ylabel()
    assert "80% credible" in note(figure)


def test_mixed_items_show_levels_and_their_own_units(saved):
    figure, table = bl.plots.profiles(saved("rlca")), bl.summary(saved("rlca")).profiles
    strip, level, visits = figure.axes
    assert labels(strip.xaxis) == ["q0: 1", "q1: 1", "q2: 1", "grade: a", "grade: b", "grade: c"]
    shown = table.iloc[[2, 3, 6, 7, 10, 11, *range(12, 18)]]
    np.testing.assert_allclose(intervals(strip, upright=True), by_class(shown))
    np.testing.assert_allclose(intervals(level, upright=False), table.iloc[18:20][BOUNDS])
    np.testing.assert_allclose(intervals(visits, upright=False), table.iloc[22:][BOUNDS])


def test_a_rating_scale_has_a_panel_for_each_level():
    data = pd.DataFrame(np.random.default_rng(0).choice(list("abc"), (40, 3)), columns=list("xyz"))
    idata = fit(bl.lca(data, 2), 10, tune=0)
    panels, table = bl.plots.profiles(idata).axes, bl.summary(idata).profiles
    assert [ax.get_title("left") for ax in panels] == list("abc")
    expected = by_class(table.xs("b", level="level"))
    np.testing.assert_allclose(intervals(panels[1], upright=True), expected)


def test_a_multivariate_mixture_shows_spreads_and_correlations(saved):
    *singles, correlation = bl.plots.profiles(saved("mixture")).axes
    table = bl.summary(saved("mixture")).profiles[BOUNDS].to_numpy()
    shown = np.vstack([intervals(ax, upright=False) for ax in singles])
    np.testing.assert_allclose(shown, table[[0, 1, 4, 5, 2, 3, 6, 7]])
    np.testing.assert_allclose(intervals(correlation, upright=True), table[8:])


def test_many_classes_get_a_panel_each_and_many_measures_are_standardised():
    data = pd.DataFrame(np.random.default_rng(0).normal(50, np.arange(1, 8), (40, 7)))
    idata = fit(bl.lca(data, 7), 10, tune=0, chains=1)
    panels, table = bl.plots.profiles(idata).axes, bl.summary(idata).profiles
    means = table.xs(("mean", "Class 7"), level=["level", "latent_class"])[BOUNDS]
    scores = means.sub(data.mean(), axis=0).div(data.std(ddof=0), axis=0)
    assert len(panels) == 7
    np.testing.assert_allclose(intervals(panels[6], upright=True), scores)


def test_of_too_many_items_the_noise_is_left_out_and_the_figure_says_so(wide_fit):
    figure = bl.plots.profiles(wide_fit)
    named = [label for ax in figure.axes for label in labels(ax.xaxis)]
    assert named == [f"item_{m}" for m in range(6, 206)]
    assert "The 200 of 205 items" in note(figure)
    assert_inside(figure)


def test_prevalences_are_given_the_likeliest_number_of_clusters(mfm_fit):
    figure, result = bl.plots.prevalence(mfm_fit), bl.summary(mfm_fit)
    np.testing.assert_allclose(intervals(figure.axes[0], False), result.prevalence[BOUNDS])
    assert f"Given {result.n_clusters.idxmax()} cluster" in note(figure)


def test_the_bars_are_the_numbers_of_clusters(mfm_fit):
    bars = bl.plots.n_clusters(mfm_fit).axes[0].patches
    shown = {round(bar.get_center()[0]): bar.get_height() for bar in bars}
    assert shown == bl.summary(mfm_fit).n_clusters.to_dict()


@pytest.mark.parametrize("kind", ["states", "profiles"])
def test_restricted_estimates_are_the_summarys(saved, kind):
    idata, result = saved(kind), bl.summary(saved(kind))
    profiles = result.prevalence.sort_values("mean", ascending=False)
    expected = pd.concat([result.state_prevalence[result.q.any()], profiles])[BOUNDS]
    np.testing.assert_allclose(intervals(bl.plots.prevalence(idata).axes[0], False), expected)
    chances = result.profiles.droplevel("level").swaplevel().loc[profiles.index][BOUNDS]
    np.testing.assert_allclose(intervals(bl.plots.profiles(idata).axes[0], True), chances)
    rates = pd.concat([result.sensitivity[result.q.any(axis=1)], result.specificity])[BOUNDS]
    shown = intervals(bl.plots.error_rates(idata).axes[0], False)
    np.testing.assert_allclose(shown, rates if kind == "states" else rates.iloc[[0, -1]])


def test_many_profiles_and_an_item_with_no_state():
    study = bl.simulate.rlcm(60, 14, 5, random_seed=1)
    q = study.q.copy()
    q.iloc[-1] = 0
    idata = fit(bl.rlcm(study.data, q=q), 10, tune=0, chains=1)
    result, figure = bl.summary(idata), bl.plots.prevalence(idata)
    assert labels(figure.axes[0].yaxis)[5:21] == list(result.prevalence.nlargest(16, "mean").index)
    assert "The 16 commonest of 32 profiles" in note(figure)
    rates = pd.concat([result.sensitivity[q.any(axis=1)], result.specificity])[BOUNDS]
    figure = bl.plots.error_rates(idata)
    np.testing.assert_allclose(intervals(figure.axes[0], upright=True), rates)
    assert "has no sensitivity" in note(figure)


def test_odds_ratios_are_against_the_reference_on_a_log_axis(saved):
    (ax,) = bl.plots.odds_ratios(saved("rlca"), reference="Class 2").axes
    table = bl.summary(saved("rlca"), reference="Class 2").class_effects.iloc[1:]
    np.testing.assert_allclose(intervals(ax, upright=False), table.filter(like="odds_ratio"))
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio of Class 1 against Class 2")
    assert labels(ax.yaxis)[-1] == "sex: m vs f"


def test_direct_effects_are_ratios_except_on_a_mean(saved):
    panels = bl.plots.odds_ratios(saved("rlca"), effects="items").axes
    shown = [(intervals(ax, upright=False), ax.get_xscale()) for ax in panels]
    logs = np.vstack([np.log(rows) if scale == "log" else rows for rows, scale in shown])
    table = bl.summary(saved("rlca")).item_effects.sort_values("mean")
    np.testing.assert_allclose(logs[logs[:, 0].argsort()], table[BOUNDS])
    assert {ax.get_xlabel(): ax.get_xscale() for ax in panels}["Change in the mean"] == "linear"


def test_prevalence_by_a_number_or_a_category_is_prevalence_at(saved):
    idata = saved("rlca")
    figure = bl.plots.prevalence_by(idata, "age")
    ages, means = figure.axes[0].lines[1].get_data()
    table = bl.prevalence_at(idata, {"age": ages}).xs("Class 2", level="latent_class")
    band = figure.axes[0].collections[1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(means, table["mean"])
    np.testing.assert_allclose(np.unique(band), np.unique(table[["lower", "upper"]]))
    assert legend(figure) == ["Class 1", "Class 2"]
    (ax,) = bl.plots.prevalence_by(idata, "sex").axes
    table = bl.prevalence_at(idata, {"sex": ["f", "m"]})
    np.testing.assert_allclose(intervals(ax, upright=True), by_class(table))


def test_inclusion_runs_from_the_likeliest_item_down(saved):
    (ax,) = bl.plots.inclusion(saved("selection")).axes
    ranked = bl.summary(saved("selection")).inclusion.sort_values(ascending=False, kind="stable")
    np.testing.assert_allclose(intervals(ax, upright=True)[:, 0], ranked)
    assert labels(ax.xaxis) == list(ranked.index)


def test_a_class_looks_the_same_in_every_plot(saved):
    def second_class(figure):
        points = [line for line in figure.axes[0].lines if line.get_marker() != "None"]
        return points[min(1, len(points) - 1)].get_color(), points[-1].get_marker()

    idata = saved("rlca")
    plots = (bl.plots.profiles, bl.plots.prevalence, bl.plots.odds_ratios)
    figures = [*(plot(idata) for plot in plots), bl.plots.prevalence_by(idata, "age")]
    assert len(set(map(second_class, figures))) == 1


@pytest.mark.parametrize(
    ("plot", "kind", "options", "message"),
    [
        ("states", "lca", {}, "use bl.plots.heatmap"),
        ("error_rates", "lca", {}, "use bl.plots.profiles"),
        ("n_clusters", "lca", {}, "bl.plots.comparison"),
        ("inclusion", "lca", {}, "use bl.plots.profiles"),
        ("odds_ratios", "lca", {}, "use bl.plots.prevalence"),
        ("odds_ratios", "states", {"effects": "items"}, "use bl.plots.prevalence"),
        ("odds_ratios", "rlca", {"effects": "item"}, "effects must be"),
        ("odds_ratios", "rlca", {"effects": "items", "reference": 1}, "Leave reference out"),
        ("odds_ratios", "rlca", {"reference": "Class 9"}, "reference must be"),
        ("prevalence_by", "lca", {"covariate": "age"}, "use bl.plots.prevalence"),
        ("prevalence_by", "rlca", {"covariate": "Age"}, "Did you mean 'age'"),
        ("comparison", "lca", {}, "bl.compare_classes"),
        ("scree", "lca", {}, "kmodes_scree"),
        ("check", "lca", {}, r"bl.check\(idata\)"),
        ("profiles", "lca", {"items": ["Q1"]}, "Did you mean 'q1'"),
        ("profiles", "lca", {"items": "q1"}, "must be a list"),
        ("profiles", "lca", {"items": ["q1", "q1"]}, "more than once"),
        ("heatmap", "lca", {"items": []}, "items is empty"),
        ("profiles", "rlca", {"ax": Figure().subplots()}, "ax holds one panel"),
        ("prevalence", "lca", {"ax": Figure()}, "ax must be one"),
        ("prevalence", "lca", {"ci_prob": 95}, "ci_prob must be"),
    ],
)
def test_an_error_names_the_way_out(saved, plot, kind, options, message):
    with pytest.raises(bl.InputError, match=message):
        getattr(bl.plots, plot)(saved(kind), **options)


def test_a_ratio_too_large_to_hold_is_written_as_a_bound():
    data, classes = simulate(80)
    dose = 1e-6 * (classes + np.random.default_rng(0).normal(0, 0.5, 80))
    idata = fit(bl.rlca(data.assign(dose=dose), 2, class_formula="dose"), 10, tune=20, chains=1)
    (ax,) = bl.plots.odds_ratios(idata).axes
    assert ax.texts[0].get_text() == ">1e+30 [>1e+30, >1e+30]"
