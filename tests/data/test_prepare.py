import json
import uuid

import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.data.labels import pack_index, unpack_index
from bayeslca.data.prepare import prepare
from bayeslca.data.rows import Rows

TABLE = pd.DataFrame({"a": [0, 1, 1, 0] * 5, "b": ["x", "y", "y", "y"] * 5})


@pytest.mark.parametrize(
    ("column", "levels", "codes"),
    [
        ([2, 1, 2], (1, 2), [1, 0, 1]),
        ([1747, 274, 320], (274, 320, 1747), [2, 0, 1]),
        ([1.0, np.nan, 0.0], (0, 1), [1, -1, 0]),
        ([True, False, True], (False, True), [1, 0, 1]),
        (pd.array([True, None, False], dtype="boolean"), (False, True), [1, -1, 0]),
        (pd.array([3, None, -1], dtype="Int8"), (-1, 3), [1, -1, 0]),
        (["10 always", "2 often", " "], ("2 often", "10 always"), [1, 0, -1]),
        (["None", None, "Some"], ("None", "Some"), [0, -1, 1]),
        (pd.Categorical(["hi", "lo", "hi"], ["lo", "mid", "hi"]), ("lo", "mid", "hi"), [2, 0, 2]),
        (pd.cut([1, 7, 2], [0, 5, 10]), ("(0, 5]", "(5, 10]"), [0, 1, 0]),
    ],
)
def test_answers_are_coded_as_users_code_them(column, levels, codes):
    table = prepare(pd.DataFrame({"q": column}), 2)
    assert table.items[0].levels == levels
    assert table.rows.values[:, 0].tolist() == codes


def test_an_item_can_have_hundreds_of_levels():
    table = prepare(pd.DataFrame({"q": np.tile(np.arange(300), 2)}), 2, families="categorical")
    assert table.rows.values[:300, 0].tolist() == list(range(300))


def test_missing_codes_apply_to_all_items_or_by_item():
    frame = pd.DataFrame({"a": [1, -9, 2, 9], "b": ["-9", "x", "9", "?"]})
    assert prepare(frame, 2, missing=-9).rows.answered.sum(axis=0).tolist() == [3, 3]
    by_item = prepare(frame, 2, missing={"a": [-9, 9], "b": "?"})
    assert [item.levels for item in by_item.items] == [(1, 2), ("-9", "9", "x")]


def test_a_code_is_found_whatever_it_did_to_the_columns_type():
    frame = pd.DataFrame({"x": [".", *map(str, np.arange(19) / 4)], "k": ["?", "a", "?", "b"] * 5})
    frame["y"] = np.float32([99.9, *np.arange(19) / 4])
    table = prepare(frame, 2, missing=[".", 99.9, "?"], known_classes="k")
    assert [item.family for item in table.items] == ["normal", "normal"]
    assert (table.rows.answered.sum(), table.classes) == (38, ("a", "b"))
    assert "found nowhere" not in " ".join(table.notes)
    assert prepare(
        frame.drop(columns="k"), 2, missing=".", class_formula="x", drop_incomplete=True
    ).covariates.terms == ("x",)


def test_oddities_are_kept_and_mentioned():
    frame = pd.DataFrame({"a": [0, 1, None], "same": [1, 1, None], "b": ["Yes", "yes ", None]})
    table = prepare(frame, 2, missing=99)
    assert table.rows.values.shape == (3, 3)
    notes = " ".join(table.notes)
    assert all(
        words in notes for words in ("'same'", "1 row with no answers", "99", "only in case")
    )


def test_the_callers_table_is_not_changed():
    frame = TABLE.assign(c=[1, -9, 2, 2] * 5, n=2, k=[0, None, None, 1] * 5)
    before = frame.copy(deep=True)
    bl.lca(frame, 2, missing=-9, counts="n", known_classes="k")
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("given", "known", "classes"),
    [
        ([1, -1, np.nan, 0], [1, -1, -1, 0], ("Class 1", "Class 2", "Class 3")),
        (["Class 3", None, None, None], [2, -1, -1, -1], ("Class 1", "Class 2", "Class 3")),
        (["well", None, "ill", None], [1, -1, 0, -1], ("ill", "well", "Class 3")),
        (["1", "-1", None, "0"], [1, -1, -1, 0], ("Class 1", "Class 2", "Class 3")),
        ({"z": 2, "w": 0}, [0, -1, -1, 2], ("Class 1", "Class 2", "Class 3")),
        (pd.Series([1, 2], ["y", "x"]), [-1, 2, 1, -1], ("Class 1", "Class 2", "Class 3")),
    ],
)
def test_known_classes_by_position_name_or_row_label(given, known, classes):
    table = prepare(TABLE.head(4).set_axis(list("wxyz")), 3, known_classes=given)
    assert (table.rows.known.tolist(), table.classes) == (known, classes)


def test_counts_passed_as_the_tables_own_column_are_not_an_item():
    frame = TABLE.assign(n=[3, 0, 1, 2] * 5)
    assert [item.name for item in prepare(frame, 2, counts=frame["n"]).items] == ["a", "b"]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (TABLE.head(0), {}, "empty"),
        (pd.DataFrame(), {}, "empty"),
        (np.zeros((2, 2, 2)), {}, "not a table"),
        ([0, 1, 1], {}, "two dimensions"),
        ("survey.csv", {}, "file name"),
        (TABLE, {"items": ["a", "B"]}, "no column 'B'.*Did you mean 'b'"),
        (TABLE, {"items": ["a", "a"]}, "'a' more than once"),
        (TABLE, {"items": []}, "no items"),
        (TABLE[["a", "b", "a"]], {}, "2 columns named 'a'"),
        (TABLE.assign(c=np.nan), {}, "'c' has no answers"),
        (TABLE.assign(c=-9), {"missing": -9}, "'c' has no answers"),
        (TABLE.assign(id=range(20)), {}, "'id'.*identifier"),
        (TABLE.assign(id=[f"p{i}" for i in range(20)]), {}, "'id'.*identifier"),
        (TABLE.assign(age=[*range(15), 1, 2, 3, 4, 5]), {}, "'age'.*families="),
        (TABLE.assign(freq=[1, 2, 3, 4] * 5), {}, "counts='freq'"),
        (TABLE.assign(c=[np.inf, 1] * 10), {}, "'c' has an infinite"),
        (TABLE.assign(c=[1, "1"] * 10), {}, "'c' mixes numbers and text"),
        (TABLE.assign(c=[[1]] * 20), {}, "'c' holds lists"),
        (TABLE.assign(n=-1), {"counts": "n"}, "'n' is negative in row 0"),
        (TABLE.assign(n=1.5), {"counts": "n"}, "fractional"),
        (TABLE.assign(n=np.nan), {"counts": "n"}, "missing"),
        (TABLE.assign(n=0), {"counts": "n"}, "All counts are zero"),
        (TABLE, {"counts": [1, 2]}, "counts must .* each of the 20 rows"),
        (TABLE, {"counts": "a", "items": ["a", "b"]}, "both items and counts"),
        (TABLE, {"n_classes": 0}, "n_classes must"),
        (TABLE, {"n_classes": 2.5}, "n_classes must"),
        (TABLE, {"known_classes": [1, 2] * 10}, "count from 1"),
        (TABLE, {"known_classes": list("pqrs") * 5}, "do not fit n_classes=2"),
        (TABLE, {"known_classes": {99: 0}}, "row labels that the data lacks: 99"),
        (TABLE, {"missing": {"c": -9}}, "missing names 'c'"),
        (TABLE, {"families": {"a": "gamma"}}, "'gamma' for 'a'"),
        (TABLE, {"prevalence_prior": [1, 1, 1]}, "prevalence_prior must"),
        (TABLE, {"item_prior": 0}, "item_prior must be positive"),
        (TABLE, {"item_prior": {"b": [1, 1, 1]}}, "item_prior for 'b'"),
        (TABLE, {"marginalize": "yes"}, "marginalize must"),
    ],
)
def test_bad_input_names_its_cause(data, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.lca(data, **{"n_classes": 2} | options)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 11, 2, name="n"),
        pd.Index([7, 7, 2]),
        pd.Index(["b", "a", "b"], name="who"),
        pd.Index([1.0, 2.5, np.nan]),
        pd.Index([1, "a", (2, 3)], tupleize_cols=False),
        pd.to_datetime(["2020-01-01", "2021-05-06"]).tz_localize("Europe/Paris"),
        pd.Index(pd.date_range("2020", periods=3).date),
        pd.Index([uuid.UUID(int=1), uuid.UUID(int=7)]),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.CategoricalIndex(["x", "y"], ["y", "x", "z"], ordered=True),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["site", "id"]),
    ],
)
def test_row_labels_survive_being_stored(index):
    pd.testing.assert_index_equal(unpack_index(json.loads(json.dumps(pack_index(index)))), index)


def test_patterns_rebuild_the_rows_even_with_many_items():
    rng = np.random.default_rng(0)
    values = rng.integers(-1, 3, size=(30, 200))[rng.integers(30, size=60)]
    values[0, 0] = 9
    rows = Rows.of(values, rng.integers(-1, 1, size=60), rng.integers(3, size=60))
    patterns, pattern_of_row = rows.patterns()
    assert len(patterns) == len(np.unique(np.column_stack([values, rows.known]), axis=0))
    assert np.array_equal(patterns.values[pattern_of_row], values)
    assert np.array_equal(patterns.known[pattern_of_row], rows.known)
    assert np.array_equal(patterns.counts, np.bincount(pattern_of_row, rows.counts))
