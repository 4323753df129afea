"""Forecasts of people's answers along their curves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import bayeslca as bl
from bayeslca.results import forecast as forecasting
from tests.helpers import fit, simulate
from tests.models.builders.waves.growth_studies import (
    cohort,
    prior_draw,
    reported_covariance,
    reported_curve,
)
from tests.models.builders.waves.studies import LAYOUT, growers, movers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslca.FitWarning")
LEVEL = {"items": ["level"], **LAYOUT}


@pytest.fixture(autouse=True)
def _fewer_draws(monkeypatch, request):
    if "closed_form" not in request.node.name:
        monkeypatch.setattr(forecasting, "_MOST_DRAWS", 500)


@pytest.fixture(scope="module")
def drawn():
    return prior_draw(bl.trajectories(cohort(12), 2, **LEVEL))


def exact_forecast(result, visits, times):
    """The weight of each class, and classes × times means and sds, by conditioning Normals."""
    n, logs, means, sds = len(visits), [], [], []
    every = np.append(visits["wave"], times)
    for name, share in result.prevalence["mean"].items():
        mean, cov = reported_curve(result, name, every), reported_covariance(result, name, every)
        gain = np.linalg.solve(cov[:n, :n], cov[:n, n:]).T
        normal = stats.multivariate_normal(mean[:n], cov[:n, :n])
        logs.append(np.log(share) + normal.logpdf(visits["level"]))
        means.append(mean[n:] + gain @ (visits["level"] - mean[:n]))
        sds.append(np.sqrt(np.diag(cov[n:, n:] - gain @ cov[:n, n:])))
    return special.softmax(logs), np.array(means), np.array(sds)


@pytest.mark.parametrize("by_wave", [False, True])
def test_a_normal_forecast_is_the_closed_form_averaged_over_draws(by_wave):
    long, times = cohort(12, [3] * 6), [-1, 1.4, 2, 5.5, 7]
    options = {"variances": "class", "variances_by_wave": by_wave, "curve_prior": 0.3}
    model = bl.trajectories(long, 2, **options, **LEVEL)
    trees = [prior_draw(model, seed) for seed in (3, 4)]
    for tree in trees:
        tree["posterior"]["normal_serial_logit"].values[:] += 2
    results, both = list(map(bl.summary, trees)), trees[0].copy()
    draws = xr.concat([tree["posterior"].to_dataset() for tree in trees], "draw")
    both["posterior"] = draws.assign_coords(draw=[0, 1])
    new = long.loc[[0, 1, 2, 4, 7, 12, 17]].assign(wave=[0, 1, 2, 4, 2.7, 0.2, 6])
    found = bl.forecast(both, new, times, ci_prob=0.8)
    for person, visits in new.groupby("id"):
        each = zip(*(exact_forecast(result, visits, times) for result in results), strict=True)
        weights, means, sds = map(np.concatenate, each)
        ours, mean = found.loc[person, "level"], weights @ means / 2
        sd = np.sqrt(weights @ (sds**2 + (means - mean) ** 2) / 2)
        assert (abs(ours["mean"] - mean) < 0.01 * sd).all()
        np.testing.assert_allclose(ours["sd"], sd, rtol=0.06)
        for name, chance in {"lower": 0.1, "median": 0.5, "upper": 0.9}.items():
            below = weights @ stats.norm.cdf(ours[name].to_numpy(), means, sds) / 2
            np.testing.assert_allclose(
                below, chance, atol=4 * stats.bernoulli.std(chance) / 4000**0.5
            )


def test_intervals_cover_visits_that_were_held_out():
    long, options = cohort(1150), {"curve_formula": "dose", "variances_by_wave": True, "degree": 1}
    idata = fit(bl.trajectories(long.query("id < 150"), 2, **options, **LEVEL), 100)
    new = long.query("id >= 150")
    last_seen = new["id"] % 4
    found = bl.forecast(idata, new[new["wave"] <= last_seen], ci_prob=0.9)
    held = new[new["wave"] == last_seen + 1]
    assert list(found.index.droplevel("item")) == list(zip(held["id"], held["wave"], strict=True))
    truth = held["level"].to_numpy()
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() == pytest.approx(
        0.9, abs=0.04
    )
    assert ((truth - found["mean"]) / found["sd"]).std() == pytest.approx(1, abs=0.1)


def test_the_next_visit_is_the_next_wave_or_else_the_usual_gap_later():
    long = cohort(12).assign(wave=lambda table: np.array([0, 1, 3, 5, 12])[table["wave"]])
    long["level"] = long["level"].mask((long["id"] == 1) & (long["wave"] > 1) | (long["id"] == 2))
    found = bl.forecast(prior_draw(bl.trajectories(long, 2, **LEVEL)))
    assert found.index.names == ["id", "item", "time"]
    assert list(found) == ["mean", "sd", "median", "lower", "upper", "extrapolated"]
    assert found["extrapolated"].head(3).to_dict() == {
        (0, "level", 14): True, (1, "level", 3): False, (2, "level", 0): False
    }  # fmt: skip
    long = growers(12).sort_values(["id", "wave"])
    found = bl.forecast(prior_draw(bl.trajectories(long, 2, **LEVEL)))
    gap = long.groupby("id")["wave"].diff().quantile(interpolation="lower")
    expected = long.groupby("id")["wave"].max() + gap
    np.testing.assert_allclose(found.index.get_level_values("time"), expected)


def test_dates_give_the_forecast_of_the_days_between_them():
    long, start = cohort(12).eval("wave = 7 * wave"), pd.Timestamp("2021-03-01")
    dated = long.assign(wave=start + pd.to_timedelta(long["wave"], "D"))
    by_day, by_date = (prior_draw(bl.trajectories(table, 2, **LEVEL)) for table in (long, dated))
    found = bl.forecast(by_date, dated.head(2), ["2021-04-10", "2021-03-11"])
    np.testing.assert_array_equal(found, bl.forecast(by_day, long.head(2), [10, 40]))
    assert list(found.index.unique("time")) == list(pd.to_datetime(["2021-03-11", "2021-04-10"]))
    assert list(bl.forecast(by_date).index.unique("time")) == [pd.Timestamp("2021-04-05")]
    with pytest.raises(bl.InputError, match="times must be dates, like those in 'wave'"):
        bl.forecast(by_date, times=[10])


def test_covariates_stay_as_they_last_were_while_terms_in_time_go_on():
    long, options = cohort(12), {"degree": 1, "random_intercept": False, **LEVEL}
    tree = prior_draw(bl.trajectories(long, 1, item_formula="stress + dose:wave", **options))
    result, times = bl.summary(tree), np.array([1.5, 9])
    person, (stress, product) = long.query("id == 3"), result.item_effects["mean"]
    expected = reported_curve(result, "Class 1", times)
    expected += stress * (person["stress"].iloc[[1, 4]].to_numpy() - long["stress"].mean())
    expected += product * (person["dose"].iloc[0] * times - long.eval("dose * wave").mean())
    np.testing.assert_allclose(bl.forecast(tree, times=times).loc[3, "mean"], expected)
    np.testing.assert_allclose(bl.forecast(tree, person, times)["mean"], expected)


def test_a_wide_table_of_several_items_gives_what_the_long_one_does():
    long = cohort(12)
    wide = long.pivot(index="id", columns="wave", values=["level", "stress"])
    wide.columns = [f"{name}{wave}" for name, wave in wide]
    waves = {name: [f"{name}{wave}" for wave in range(5)] for name in ("level", "stress")}
    first = prior_draw(bl.trajectories(wide, 2, waves=waves, time=range(5)))
    second = prior_draw(bl.trajectories(long, 2, items=list(waves), **LAYOUT))
    pd.testing.assert_frame_equal(bl.forecast(first), bl.forecast(second))
    early = bl.forecast(first, wide[["level0", "stress0"]])
    assert list(early.index[:2]) == [(0, "level", 1), (0, "stress", 1)]


def test_new_people_who_lack_a_covariate_keep_their_rows():
    long = cohort(12)
    tree = prior_draw(bl.trajectories(long, 2, curve_formula="dose", drop_incomplete=True, **LEVEL))
    new = long.head(15).assign(dose=lambda table: table["dose"].mask(table["id"] == 1))
    assert bl.forecast(tree, new)["mean"].isna().tolist() == [False, True, False]
    assert bl.forecast(tree, new, [2, 6]).loc[1, "mean"].isna().all()


def test_a_forecast_repeats_and_does_not_depend_on_how_many_people_go_at_once(drawn, monkeypatch):
    whole = bl.forecast(drawn, times=[2.5, 5])
    pd.testing.assert_frame_equal(bl.forecast(drawn, times=[5, 2.5]), whole)
    monkeypatch.setattr(forecasting, "_MOST_HELD", 5000)
    monkeypatch.setattr(forecasting, "_AT_ONCE", 5000)
    in_pieces = bl.forecast(drawn, times=[2.5, 5])
    assert (abs(in_pieces["mean"] - whole["mean"]) < 0.05 * whole["sd"]).all()


@pytest.mark.parametrize("times", [[], [1, None], [np.inf], "soon", ["2021-03-01"], [[1]], {0: 1}])
def test_times_that_cannot_be_read_are_refused(drawn, times):
    with pytest.raises(bl.InputError, match=r"times must .*numbers, like those in 'wave'"):
        bl.forecast(drawn, times=times)


def test_other_models_refuse_what_is_for_curves(drawn):
    moving = prior_draw(bl.lta(movers(12), 2, items=["q0", "q1"], **LAYOUT))
    for name, value in {"times": [5], "ci_prob": 0.5}.items():
        with pytest.raises(bl.InputError, match=f"{name} is for trajectories"):
            bl.forecast(moving, **{name: value})
    with pytest.raises(bl.InputError, match=r"needs a fit of bl.lta or bl.trajectories"):
        bl.forecast(prior_draw(bl.lca(simulate(12)[0], 2)))
    with pytest.raises(bl.InputError, match=r"Use 0.999 or less"):
        bl.forecast(drawn, ci_prob=0.99999)
