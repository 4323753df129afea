"""Long and wide tables, in and out of order."""

import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.data.wave_order import read_times
from bayeslca.models.provenance import examine
from tests.models.builders.waves.studies import LAYOUT, growers, movers, wide

LONG = movers(20, 3)
WIDE, WAVES = wide(LONG, ["q0", "q1", "stress"])
ITEMS = {"items": ["q0", "q1"]}


def made(builder=bl.lta, table=LONG, **options):
    layout = {} if "waves" in options else LAYOUT | ITEMS
    return examine(builder(table, 2, **layout | options))


def assert_same_rows(first, second):
    for name in ("values", "covariates", "counts", "group", "weight"):
        np.testing.assert_equal(getattr(first.rows, name), getattr(second.rows, name))


@pytest.mark.parametrize("builder", [bl.lta, bl.trajectories])
def test_the_order_of_rows_does_not_matter(builder):
    options = {"item_formula": {"q0": "stress"}, "groups": "site", "weights": "wt"}
    shuffled = LONG.sample(frac=1, random_state=0)
    assert_same_rows(made(builder, **options), made(builder, shuffled, **options))


@pytest.mark.parametrize("builder", [bl.lta, bl.trajectories])
def test_the_index_may_say_who_and_when(builder):
    assert_same_rows(made(builder), made(builder, LONG.set_index(["id", "wave"])))


def test_a_wide_table_is_its_long_one():
    options = {"transition_formula": "stress"}
    assert_same_rows(made(**options), made(table=WIDE, waves=WAVES, **options))


def test_a_missed_wave_is_one_without_answers_and_keeps_the_last_covariates():
    gone = (LONG["id"] < 2) & (LONG["wave"] == 2 - LONG["id"])
    blanked = LONG.assign(**LONG[["q0", "q1", "stress"]].mask(gone))
    absent, blank = (
        made(table=table, transition_formula="stress") for table in (LONG[~gone], blanked)
    )
    assert_same_rows(absent, blank)
    rows = absent.rows
    assert rows.values[0, 2:4].tolist() == rows.values[1, :2].tolist() == [-1, -1]
    assert (rows.covariates[:2, 0] == rows.covariates[:2, 1]).all()


def test_an_item_may_not_have_been_asked_at_a_wave():
    rows = made(table=WIDE, waves={"q0": WAVES["q0"], "q1": ["q1_1", None, "q1_3"]}).rows
    assert rows.answered.all(axis=0).tolist() == [True, True, True, False, True, True]


@pytest.mark.parametrize(
    "waves",
    [
        ["w1", "w2", "w10"],
        ["Wave 2", "wave 9", "WAVE 11"],
        ["baseline", "month 3", "month 12"],
        ["pre", "mid", "post", "follow-up"],
        ["2019-11-02", "2020-01-15", "2020-10-01"],
        ["28/11/2019", "03/02/2020", "01/10/2020"],
        ["Nov 2019", "Apr 2020", "Feb 2021"],
        ["Q4 2019", "Q1 2020", "Q3 2020"],
        ["-6", "0", "1.5", "12"],
        list(pd.to_datetime(["2019-11-02", "2020-01-15"], utc=True)),
        list(pd.period_range("2019-11", periods=3, freq="M")),
        list(pd.to_timedelta([2, 10], unit="D")),
        pd.Categorical(["spring", "fall"], ["spring", "fall"], ordered=True),
    ],
    ids=lambda case: str(case[0]),
)
def test_waves_are_ordered_as_a_person_would(waves):
    backwards = pd.Series(waves, name="when")[::-1]
    assert read_times(backwards).wave.tolist() == list(range(len(waves)))[::-1]


@pytest.mark.parametrize(
    ("homogeneous", "last", "is_noted"), [(True, 9, 1), (False, 9, 0), (True, 3, 0)]
)
def test_unequal_gaps_are_noted_when_one_matrix_serves_all(homogeneous, last, is_noted):
    table = LONG.assign(wave=LONG["wave"].map({1: "w1", 2: "w2", 3: f"w{last}"}))
    notes = made(table=table, homogeneous=homogeneous).description.notes
    assert sum("unequal" in note for note in notes) == is_noted


def test_dates_count_as_days_for_curves():
    dates = LONG.assign(wave=pd.Timestamp("2020-03-01") + pd.to_timedelta(7 * LONG["wave"], "D"))
    description = made(bl.trajectories, dates).description
    assert description.covariates.centre == (7.0,)
    assert "Time is in days since 2020-03-08." in description.notes


def test_people_who_lack_a_covariate_are_dropped_whole_and_only_if_asked():
    table = LONG.assign(stress=LONG["stress"].mask(LONG.index == 4))
    with pytest.raises(bl.InputError, match=r"'stress' in 1\. The first is id 1 at 2"):
        made(table=table, transition_formula="stress")
    description = made(table=table, transition_formula="stress", drop_incomplete=True).description
    assert description.dropped == (1,)
    assert description.notes[0] == "Dropped 1 person with missing covariates, of 20."


def test_columns_beside_the_waves_are_not_passed_over_in_silence():
    with pytest.warns(bl.FitWarning, match="counts='freq'"):
        description = made(table=WIDE.assign(freq=2), waves={"q0": WAVES["q0"]}).description
    assert any("not used: 'q1_1'" in note for note in description.notes)


def changed(name, value, row=4):
    return LONG.assign(**{name: LONG[name].mask(LONG.index == row, value)})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"table": changed("wave", 3)}, "two rows for id 1 at wave 3: 4, 5"),
        ({"table": changed("id", np.nan)}, "id column 'id' is missing in 1 row, the first 4"),
        ({"table": changed("wave", np.nan)}, "time column 'wave' is missing in 1 row, the first 4"),
        ({"table": LONG[LONG["wave"] == 2]}, "single wave: column 'wave'.*such as 2"),
        ({"table": WIDE, "waves": {"q0": ["q0_1"]}}, "single wave"),
        (
            {"table": WIDE, "waves": WAVES | {"q1": ["q1_1", "q1_2"]}},
            "'q1' has 2 columns.*'q0' has 3",
        ),
        ({"table": WIDE, "waves": {"q0": ["q0_1", "q0_9"]}}, "no column 'q0_9'"),
        ({"table": WIDE, "waves": {"q0": ["q0_1", "q0_1"]}}, "'q0_1' twice"),
        ({"table": WIDE, "waves": ["q0_1", "q0_2"]}, "waves must give"),
        ({"table": WIDE, "waves": WAVES, "time": "t"}, "time must list 3"),
        (
            {"table": changed("site", 9), "groups": "site"},
            "'site'.*constant.*id 1 has both 1 and 9",
        ),
        ({"table": changed("wt", 9), "weights": "wt"}, "'wt' is in weights.*constant"),
        ({"builder": bl.trajectories, "class_formula": "stress"}, "'stress'.*constant.*id 0 has"),
        ({"table": LONG.replace({"wave": {1: "x", 2: "y", 3: "z"}})}, "ordered pandas Categorical"),
        (
            {"table": LONG.replace({"wave": {t: f"0{t}/0{4 - t}/2020" for t in (1, 2, 3)}})},
            "day or",
        ),
        ({"table": growers(40), "items": ["q0"]}, "waves that people share"),
        ({"id": None}, "id= and time="),
        ({"items": ["q0", "wave"]}, "both items and time"),
        ({"forbidden": [(0, 2)]}, "forbidden names 2"),
        ({"forbidden": [("Class 1", 0)]}, "staying is always allowed"),
        ({"forbidden": (1, 0)}, "pairs"),
        ({"transition_prior": [1, 2, 3]}, "transition_prior"),
        ({"transition_formula": "wave", "homogeneous": False}, "'wave' never varies"),
        ({"transition_formula": "site", "groups": "site"}, "'site' never varies"),
        ({"groups": "site", "invariant": False}, "at least one item in invariant"),
        ({"marginalize": False}, "summed out"),
        ({"effect_sd": 1}, "effect_sd needs initial_formula"),
        ({"builder": bl.trajectories, "degree": 3}, "4 terms.*3 different times"),
        ({"builder": bl.trajectories, "knots": [7]}, "between the first and last times, 1 and 3"),
        ({"builder": bl.trajectories, "items": ["pain"]}, "'pain' has 4 unordered"),
        ({"builder": bl.trajectories, "random_slopes": 1}, "applies to Normal items"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(bl.InputError, match=cause):
        made(**options)


@pytest.mark.parametrize("function", [bl.cluster.em, bl.compare_classes])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"degree": 1}, "degree needs id="),
        (LAYOUT | {"class_formula": "age"}, "initial_formula"),
        (LAYOUT | {"random_slopes": 1}, "needs degree="),
        (LAYOUT | {"degree": 1, "homogeneous": False}, "does not go with trajectories"),
    ],
)
def test_an_option_of_another_model_is_refused(function, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        function(LONG, 2 if function is bl.cluster.em else [2], **ITEMS, **options)
