"""A time to an event, from the table to the report."""

import io

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayeslca as bl
from bayeslca.cli import main
from tests.helpers import fit
from tests.models.items.survival.cohorts import DEATH, ITEMS, followed, visited

TABLE, VISITS = followed(400), visited(150)
CURVES = {"id": "id", "time": "time", "degree": 1, "survival": DEATH}


@pytest.fixture(scope="module")
def idata():
    return fit(bl.lca(TABLE, 2, survival=DEATH), 200)


@pytest.fixture(scope="module")
def joint():
    return fit(bl.trajectories(VISITS, 2, random_slopes=0, autocorrelation=False, **CURVES), 50)


def holds(estimate, truth):
    return abs(estimate["mean"] - truth) < 3 * estimate["sd"]


def test_the_summary_recovers_the_population_before_entry(idata):
    result = bl.summary(idata)
    assert holds(result.prevalence.loc["Class 1"], 0.6)
    assert holds(result.hazard_ratios.loc["smokes"], 2)
    assert holds(result.hazard_ratios.loc["Class 2 against Class 1"], 3**1.5)
    for name, scale in (("Class 1", 12), ("Class 2", 4)):
        lasting = np.exp(-((4 / scale) ** 1.5) * np.array([1, 2])).mean()
        assert holds(result.survival.loc[4, name], lasting)
    assert "Class 1 against Class 2" in bl.summary(idata, reference=1).hazard_ratios.index


def test_the_check_holds_the_follow_up_and_finds_an_item_that_the_event_depends_on(idata):
    checked = bl.check(idata, n_replicates=100)
    assert checked.passed
    assert list(checked.items.index.unique("item")) == ITEMS
    assert ("q0", "died") in checked.pairs.index
    telling = TABLE.assign(
        q4=TABLE["died"].where(TABLE.index % 2 == 0, TABLE["smokes"][::-1].array)
    )
    other = bl.check(fit(bl.lca(telling, 2, survival=DEATH), 50), n_replicates=100)
    assert other.flagged.index[0] == ("q4", "died")


def test_predictive_draws_have_events_and_times_like_the_tables(idata):
    model = bl.lca(TABLE, 2, survival=DEATH)
    drawn = pm.sample_posterior_predictive(
        idata.isel(draw=slice(20)), model, progressbar=False, random_seed=1
    ).posterior_predictive["responses"]
    assert (drawn.sel(item="years") >= TABLE["entry"].to_numpy() - 1e-9).all()
    means = drawn.sel(item=["years", "died"]).mean(["chain", "draw", "row"])
    np.testing.assert_allclose(means, TABLE[["years", "died"]].mean(), rtol=0.06)


def test_new_people_need_no_follow_up(idata):
    new = TABLE.head(20)
    pd.testing.assert_frame_equal(
        bl.class_probabilities(idata, new), bl.class_probabilities(idata).head(20)
    )
    bare, blank = new.drop(columns=["years", "died"]), new.assign(years=np.nan, died=np.nan)
    pd.testing.assert_frame_equal(*(bl.class_probabilities(idata, t) for t in (bare, blank)))
    pd.testing.assert_frame_equal(bl.risk(idata, bare, times=6), bl.risk(idata, times=6).head(20))
    later = bl.risk(idata, bare.drop(columns="entry"), times=[6, 50], since=5)
    assert later["extrapolated"].tolist() == [False, True] * 20
    assert (later.xs(6, level="time")["mean"] < bl.risk(idata, bare, times=6)["mean"].array).all()


def test_a_risk_counts_from_the_last_visit(joint):
    early = VISITS[VISITS["id"] < 5].groupby("id").head(2)
    risks = bl.risk(joint, early, times=9)
    np.testing.assert_allclose(risks["since"], early.groupby("id")["time"].max())
    pd.testing.assert_frame_equal(risks, bl.risk(joint, early, times=9, since="time"))
    higher = bl.risk(joint, early.assign(score=early["score"] + 3), times=9)
    assert (higher["mean"] > risks["mean"]).all()


def test_visits_on_another_scale_need_a_landmark_and_draw_no_warning():
    table = VISITS.assign(time=VISITS["time"] + 1990)
    other = fit(bl.trajectories(table, 1, random_intercept=False, **CURVES), 10, tune=10, chains=1)
    with pytest.raises(bl.InputError, match="another scale than 'years'"):
        bl.risk(other, times=5)


def test_the_report_and_a_saved_fit_have_the_survival(joint, tmp_path):
    bl.save(joint, tmp_path / "fit.nc")
    loaded = bl.load(tmp_path / "fit.nc")
    assert str(bl.summary(loaded)) == str(bl.summary(joint))
    bl.report(loaded, tmp_path / "report.html", check=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("Kaplan-Meier", "Hazard ratios", "Weibull hazard in each class", "by entry"):
        assert text in page
    lines = bl.plots.survival(loaded).axes[0].lines
    assert len(lines) == 4
    assert all(
        (np.diff(line.get_ydata()[np.isfinite(line.get_ydata())]) <= 0).all() for line in lines
    )


def test_a_wide_table_and_one_row_of_follow_up_give_the_same_model():
    long = VISITS.assign(time=VISITS.groupby("id").cumcount())
    once = long.copy()
    once.loc[once["time"] > 0, ["years", "died", "entry"]] = np.nan
    wide = long.groupby("id").first().join(long.pivot(index="id", columns="time", values="score"))
    options = {"degree": 1, "survival": DEATH, "n_starts": 1, "random_seed": 1}
    found = [bl.cluster.em(table, 1, id="id", time="time", **options) for table in (long, once)]
    wide = wide.drop(columns=["time", "score"])
    found += [bl.cluster.em(wide, 1, waves={"score": range(5)}, time=range(5), **options)]
    assert np.ptp([result.log_likelihood for result in found]) < 1e-4


def test_the_command_line_fits_it_and_predicts_risks_and_visits(tmp_path, capsys):
    VISITS.to_csv(file := str(tmp_path / "cohort.csv"), index=False)
    flags = "--classes 1 --id id --time time --degree 1 --draws 50 --chains 1 --no-random-intercept"
    flags += " --survival years died --entry entry --survival-formula smokes --out"
    folder = str(tmp_path / "out")
    assert main(["fit", file, *flags.split(), folder]) == 0
    assert "Hazard ratios" in capsys.readouterr().out
    saved, table = bl.load(tmp_path / "out/fit.nc"), pd.read_csv(file)
    for flags, expected in {
        "--risk 6 8 --since time": bl.risk(saved, table, times=[6, 8]),
        "--forecast 9": bl.forecast(saved, table, [9]),
    }.items():
        assert main(["predict", folder, file, *flags.split()]) == 0
        written = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert written["id"].tolist() == expected.index.get_level_values("id").tolist()
        np.testing.assert_allclose(written["mean"], expected["mean"], atol=1e-4)


def changed(name, value, table=TABLE, row=3):
    table = table.astype({name: object})
    table.loc[table.index[row], name] = value
    return table.infer_objects()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed("years", 0.0), r"'years' has a time before the entry in 'entry'.* row 3 \(0"),
        (changed("died", 2), r"'died' has an event code other than 0 and 1.* row 3 \(2\)"),
        (changed("died", "yes"), r"'died' has an event code other than 0 and 1.*'yes'"),
        (changed("years", -1), r"'years' has a value that is no time.* row 3 \(-1"),
        (changed("years", np.nan), "'years' is missing where 'died' is not.* row 3"),
        (changed("died", np.nan), "'died' is missing where 'years' is not.* row 3"),
        (changed("entry", np.nan), "'entry' is missing.* row 3"),
        (changed("smokes", np.nan), "Covariates are missing.*drop_incomplete"),
        (TABLE.assign(died=0), "Nobody has the event"),
        (TABLE.assign(years=20), "the same time in 'years'"),
        (TABLE.assign(years=pd.Timestamp("2020-01-01")), "'years' holds dates"),
        (TABLE.drop(columns="died"), "no column 'died'"),
    ],
)
def test_bad_follow_up_is_refused(table, message):
    with pytest.raises(bl.InputError, match=message):
        bl.lca(table, 2, survival=DEATH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bl.lca(TABLE, 2, survival="years"), "must be a bl.Survival"),
        (lambda: bl.Survival("years", "years"), "one column twice"),
        (lambda: bl.Survival(TABLE["years"], "died"), "must be a column's name"),
        (lambda: bl.lca(TABLE, 2, items=["q0", "died"], survival=DEATH), "both items and survival"),
        (lambda: bl.lca(TABLE, bl.MFM(), survival=DEATH), "not available for"),
        (lambda: bl.cluster.em(VISITS, 2, id="id", time="time", survival=DEATH), "needs degree"),
        (
            lambda: bl.trajectories(changed("years", 9.5, VISITS, 1), 2, **CURVES),
            "'years' is in survival, so it must be constant within a person, but id 0 has both",
        ),
        (
            lambda: bl.trajectories(changed("smokes", 5, VISITS, 1), 2, **CURVES),
            "'smokes' is in survival's formula, so it must be constant",
        ),
    ],
)
def test_a_misuse_is_refused(call, message):
    with pytest.raises(bl.InputError, match=message):
        call()


def test_other_spellings_of_the_follow_up_give_the_same_table():
    spelt = TABLE.assign(died=TABLE["died"] == 1, years=TABLE["years"].map(repr))
    models = [bl.lca(table, 2, survival=DEATH) for table in (TABLE, spelt)]
    np.testing.assert_allclose(*(m.rvs_to_values[m["responses"]].data for m in models))


def test_visits_after_the_event_draw_a_warning():
    last = VISITS[VISITS["died"] == 1].head(1)
    late = pd.concat([VISITS, last.assign(time=last["years"] + 1)])
    with pytest.warns(
        bl.FitWarning, match=f"visits after the event for 1 person: id {last.id.iloc[0]}"
    ):
        bl.trajectories(late, 2, **CURVES)


def test_tied_times_make_no_class():
    table = followed(300).assign(years=lambda frame: np.ceil(frame["years"]))
    found = bl.cluster.em(table, 3, survival=DEATH, n_starts=8, random_seed=1)
    assert found.bic > bl.cluster.em(table, 2, survival=DEATH, n_starts=3, random_seed=1).bic
