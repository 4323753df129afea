import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayeslca as bl
from bayeslca.data.prepare import prepare

COLUMNS = {
    "word": ["b", None, "a", "B"],
    "scale": ["hi", "lo", None, "hi"],
    "code": [1, None, 2, 2],
    "flag": [True, None, False, True],
    "size": [0.5, None, 1.5, 2.0],
    "n": [3, 1, 2, 5],
}


def polars(table):
    return pl.DataFrame(table.astype(object).where(table.notna(), None).to_dict("list"))


def stored(model):
    return {variable.name: variable.eval().tolist() for variable in model.data_vars}


def test_names_nulls_and_enum_order_are_kept_without_polars_own_conversion(monkeypatch):
    monkeypatch.delattr(pl.DataFrame, "to_pandas")
    scale = ["lo", "mid", "hi"]
    frame = pl.DataFrame(
        COLUMNS, schema_overrides={"scale": pl.Enum(scale), "word": pl.Categorical}
    )
    twin = pd.DataFrame(COLUMNS).astype({"scale": pd.CategoricalDtype(scale)})
    ours, theirs = prepare(frame, 2, counts=frame["n"]), prepare(twin, 2, counts="n")
    assert ours.items == theirs.items
    assert ours.items[1].levels == ("lo", "mid", "hi")
    np.testing.assert_array_equal(ours.rows.values, theirs.rows.values)
    assert ours.rows.counts.tolist() == COLUMNS["n"]


def test_a_series_is_matched_by_position():
    frame = pd.DataFrame({"q": [0, 1, 1]}, index=[2, 0, 1])
    known = prepare(frame, 2, known_classes=pl.Series(["a", None, "b"])).rows.known
    assert known.tolist() == [0, -1, 1]
    with pytest.raises(bl.InputError, match="needs 3 rows"):
        prepare(frame, 2, counts=pl.Series([1, 2]))
    with pytest.raises(bl.InputError, match="collect"):
        prepare(pl.LazyFrame(COLUMNS), 2)


def test_a_restricted_model_takes_polars_for_every_table():
    data = pd.DataFrame({"a": [0, 1, 1, 0], "b": [1, 1, 0, 0], "c": [0, 1, 0, 1]})
    q = pd.DataFrame({"s": [1, 0, 1], "t": [0, 1, 1]}, list("cab"))
    known, link = pd.DataFrame({"t": [None, 1, None, None]}), [5, None, 5, None]
    ours = bl.rlcm(
        polars(data),
        q=polars(q.reset_index()),
        known_states=polars(known),
        must_link=pl.Series(link),
    )
    assert stored(ours) == stored(bl.rlcm(data, q=q, known_states=known, must_link=link))


def test_a_mixture_takes_a_series():
    assert bl.mixture(pl.Series("kg", [1.5, None, 2.5, 9.0]), 2).coords["item"] == ("kg",)


def test_results_take_polars(votes, votes_fit):
    frame, party = polars(votes), bl.datasets.load("house_votes")["party"]
    expected = bl.class_probabilities(votes_fit, votes)
    pd.testing.assert_frame_equal(bl.class_probabilities(votes_fit, frame), expected)
    series = pl.Series("party", party.tolist())
    assert bl.outcome(votes_fit, series).table.equals(bl.outcome(votes_fit, party).table)
    assert bl.cluster.kmodes(frame, 2, random_seed=1).labels.equals(
        bl.cluster.kmodes(votes, 2, random_seed=1).labels
    )
