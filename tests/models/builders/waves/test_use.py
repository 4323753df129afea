"""What a user does with a cohort."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.cli import main
from tests.helpers import fit
from tests.models.builders.waves.studies import LAYOUT, MOVES, growers, movers, wide

ITEMS = {"items": ["q0", "q1", "q2"]}
LONG = movers(600, effect=0.8)


@pytest.fixture(scope="module")
def moved():
    return fit(
        bl.lta(LONG, 2, transition_formula="stress", initial_formula="age", **ITEMS, **LAYOUT)
    )


def assert_near(table, truth):
    np.testing.assert_array_less(abs(table["mean"] - truth), 3.5 * table["sd"])


def test_a_covariate_that_changes_acts_on_the_move_into_its_wave(moved):
    result = bl.summary(moved)
    assert_near(result.transition_effects.loc["stress"], [0.8, 0])
    assert_near(result.initial, [0.75, 0.25])
    shares = LONG.groupby("wave")["true"].mean().to_numpy()
    assert_near(result.prevalence_by_wave.xs("Class 2", level="latent_class"), shares)
    assert bl.prevalence_at(moved, {"age": [25]})["mean"].iloc[0] == pytest.approx(0.75, abs=0.06)


def test_a_selection_of_histories_gives_nearly_the_averages_over_all(moved, monkeypatch):
    options = {"transition_formula": "stress", "initial_formula": "age", "groups": "site"}
    options |= {"n_starts": 2, "random_seed": 1, **ITEMS, **LAYOUT}
    whole = bl.cluster.em(LONG, 2, **options).prevalence_by_group_and_wave
    monkeypatch.setattr("bayeslca.models.membership.transitions.graphs.MOST_AVERAGED", 1000)
    some = bl.cluster.em(LONG, 2, **options).prevalence_by_group_and_wave
    assert 0 < abs(some - whole).max() < 0.02
    assert any("even selection" in note for note in bl.summary(moved).notes)


def test_parts_of_a_cohorts_table_are_not_refitted():
    with pytest.raises(bl.InputError, match="cannot go with waves"):
        bl.cluster.stability(bl.cluster.em, LONG, 2, **ITEMS, **LAYOUT)


def test_each_person_has_a_class_at_each_wave_and_one_likelihood(moved):
    classes = bl.classify(moved)
    assert classes.index.names == ["id", "wave"]
    assert (classes.cat.codes.to_numpy() == LONG["true"]).mean() > 0.93
    assert moved.log_likelihood["responses"].shape[2] == az.loo(moved).n_data_points == 600
    for refused in (bl.partition, bl.coclustering, bl.plots.heatmap, bl.plots.coclustering):
        with pytest.raises(bl.InputError, match=r"bl\.plots\.flow"):
            refused(moved)
    with pytest.raises(bl.InputError, match="waves that the fit never saw: 7"):
        bl.classify(moved, LONG.replace({"wave": {4: 7}}))


def test_an_outcome_is_by_the_class_at_one_wave(moved):
    people = LONG.groupby("id").last()
    values = 5 * people["true"] + np.random.default_rng(0).normal(size=600)
    last, first = bl.outcome(moved, values), bl.outcome(moved, values, wave=1)
    assert_near(last.differences, 5)
    assert_near(bl.outcome(moved, values, adjust="age", data=people).differences, 5)
    assert first.differences["mean"].item() < 2
    assert "at wave 4" in str(last)
    with pytest.raises(bl.InputError, match="groupby"):
        bl.outcome(moved, LONG["level"])


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0, 0.4])
def test_the_check_finds_a_second_order_chain_and_allows_for_dropout(lag):
    long = movers(700, 5, lag=lag, seed=2)
    leaves = (long["q0"] == 1) & (np.random.default_rng(0).random(len(long)) < 0.3)
    long = long[
        leaves.groupby(long["id"]).transform(lambda left: left.shift(fill_value=False).cumsum())
        == 0
    ]
    result = bl.check(fit(bl.lta(long, 2, **ITEMS, **LAYOUT), 200), n_replicates=200)
    assert result.passed == (lag == 0)
    if lag:
        gaps = [int(b[-1]) - int(a[-1]) for a, b in result.flagged.index[:5]]
        assert set(gaps) <= {2, 4}


def test_forbidden_moves_pin_the_labels():
    rng = np.random.default_rng(0)
    stage = np.minimum((rng.random((300, 5)) < 0.3).cumsum(axis=1), 2)
    table = pd.DataFrame(np.array([5.0, 0, 10])[stage] + rng.normal(size=stage.shape))
    options = {"waves": {"level": range(5)}, "forbidden": "backward"}
    result = bl.summary(idata := fit(bl.lta(table, 3, **options), 200))
    assert_near(result.profiles.loc["level", "mean"], [5, 0, 10])
    assert result.transitions["upper"].iloc[[3, 6, 7]].tolist() == [0, 0, 0]
    assert (np.diff(bl.paths(idata).apply(lambda column: column.cat.codes)) >= 0).all()
    found = bl.cluster.em(table, 3, n_starts=5, random_seed=1, **options)
    np.testing.assert_allclose(found.profiles.loc["level", "mean"], [5, 0, 10], atol=0.2)
    assert found.n_parameters == 2 + 3 + 4


def test_groups_and_steps_have_matrices_of_their_own():
    long = movers(900, 3).assign(site=lambda frame: frame["id"] % 2)
    is_turned = (long["site"] == 1) & (long["wave"] == 3)
    long.loc[is_turned, ITEMS["items"]] = 1 - long.loc[is_turned, ITEMS["items"]]
    model = bl.lta(long, 2, groups="site", homogeneous=False, **ITEMS, **LAYOUT)
    result = bl.summary(fit(model))
    assert_near(result.transitions_by_group.loc[0], MOVES.ravel())
    assert_near(result.transitions_by_step.loc[2], MOVES.ravel())
    assert_near(result.transitions_by_step.loc[3], 0.5)
    assert result.transition_differences["upper"].iloc[0] < 0


@pytest.mark.parametrize("curves", [{}, {"degree": 1}])
def test_a_weight_counts_a_whole_person_again(curves):
    long = movers(80).assign(wt=lambda frame: 1 + frame["id"] % 3)
    options = {"items": ["q0", "level"], "random_seed": 1, "n_starts": 10, **LAYOUT, **curves}
    weighted, repeated = (
        bl.cluster.em(long, 2, **{k: "wt"}, **options) for k in ("weights", "counts")
    )
    np.testing.assert_allclose(weighted.profiles, repeated.profiles, atol=1e-3)


def test_copies_of_people_in_one_unit_do_not_narrow_the_transitions():
    long = movers(250, 3)
    copies = pd.concat([long.assign(id=4 * long["id"] + n, town=long["id"]) for n in range(4)])
    plain = bl.summary(fit(bl.lta(long, 2, **ITEMS, **LAYOUT), 500))
    clustered = bl.summary(fit(bl.lta(copies, 2, psu="town", **ITEMS, **LAYOUT), 500))
    assert clustered.design_degrees_of_freedom == 249
    np.testing.assert_allclose(clustered.transitions["sd"], plain.transitions["sd"], rtol=0.2)


@pytest.mark.slow
def test_curves_of_every_family_are_recovered_at_peoples_own_times():
    long, families = growers(400, spread=4), {"visits": "poisson", "pain": "ordinal"}
    options = {"items": ["level", "visits", "q0", "pain"], "families": families, "degree": 1}
    model = bl.trajectories(
        long, 2, random_intercept=True, class_formula="age", **options, **LAYOUT
    )
    result = bl.summary(idata := fit(model))
    lines = np.array([-0.5, -1, 0, 0.3])
    truth = [*(10 * lines + [50, 50, 0, 0]), *lines, *2 * lines, *2 * lines]
    assert_near(result.curve_coefficients.loc[options["items"]], truth)
    assert_near(result.random_intercepts.loc["level"], 4)
    assert (result.random_intercepts.loc[["visits", "q0", "pain"], "lower"] < 0.3).all()
    assert_near(result.class_effects.loc["age"], 1)
    assert not any("duplicates" in text for text in result.warnings)
    new = long[long["id"] < 5].iloc[::-1]
    pd.testing.assert_frame_equal(
        bl.class_probabilities(idata, new), bl.class_probabilities(idata)[:5]
    )
    assert len(bl.plots.curves(idata).axes) == 4


def test_the_check_asks_for_a_random_intercept():
    options = {"items": ["level"], "degree": 1, **LAYOUT}
    fits = (
        fit(bl.trajectories(growers(250, 5), 2, random_intercept=asked, **options), 200)
        for asked in (False, None)
    )
    without, with_one = (bl.check(idata, n_replicates=200) for idata in fits)
    assert "random_intercept=True" in without.warnings[0]
    assert with_one.passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "options"),
    [
        (movers(150), {"items": ["q0", "q1", "q2", "level"]}),
        (growers(80), {"items": ["level"], "degree": 1}),
    ],
)
def test_the_number_of_classes_is_found(table, options):
    quick = {"draws": 200, "chains": 2, "n_starts": 10, "progressbar": False, "random_seed": 1}
    result = bl.compare_classes(table, [1, 2, 3], bootstrap=5, **options, **LAYOUT, **quick)
    assert result.best["bic"] == result.table["probability"].idxmax() == 2
    assert result.table["blrt_p"][2] == pytest.approx(1 / 6)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["long", "wide", "curves"])
def test_the_command_line_fits_reports_and_scores(shape, tmp_path, capsys):
    table, flags = movers(60, 3), "--id id --time wave --items q0 q1 q2 --no-homogeneous"
    if shape == "wide":
        table, waves = wide(table, ["q0", "pain", "stress"])
        listed = " ".join(f"{name}={','.join(columns)}" for name, columns in waves.items())
        flags = (
            f"--id id --waves {listed} --ordinal pain --transition-formula stress --forbidden 2:1"
        )
    elif shape == "curves":
        flags = "--id id --time wave --items level --degree 1 --knots 2 --random-slopes 1"
    table.to_csv(data := tmp_path / "data.csv", index=shape == "wide")
    usual = ["--classes", "2", "--draws", "50", "--chains", "1", "--seed", "1"]
    assert main(["fit", str(data), *usual, *flags.split(), "--out", str(tmp_path / "out")]) == 0
    assert "People used: 60" in capsys.readouterr().out
    assert (tmp_path / "out" / ("curves.csv" if shape == "curves" else "transitions.csv")).exists()
    assert (
        main(["predict", str(tmp_path / "out"), str(data), "--out", str(tmp_path / "new.csv")]) == 0
    )
    fitted, new = (
        pd.read_csv(tmp_path / name) for name in ("out/class_probabilities.csv", "new.csv")
    )
    pd.testing.assert_frame_equal(fitted, new)
    assert (fitted.columns[0], len(fitted)) == ("id", 60 if shape == "curves" else 180)
