"""What all the methods promise alike."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import bayeslca as bl
from tests.helpers import mixed_study, simulate

METHODS = {
    "em": {"random_seed": 1},
    "kmodes": {"random_seed": 1},
    "kmeans": {"random_seed": 1},
    "sparse_kmeans": {"random_seed": 1, "bound": 2.5, "n_starts": 4},
    "alternate_kmeans": {"random_seed": 1, "select_items": False},
    "hierarchical": {},
    "kmedoids": {"random_seed": 1},
    "spectral": {"random_seed": 1},
}


def run(name, *arguments, **options):
    return getattr(bl.cluster, name)(*arguments, **METHODS[name], **options)


@pytest.mark.parametrize("name", METHODS)
def test_plain_classes_are_found_and_carried_to_new_rows(name):
    table, truth = simulate(120, (0.3, 0.7), n_items=10, strength=0.93)
    table = table.map(["<i>no", "yes"].__getitem__).rename(
        columns={"q0": "<b>"}, index="r{}".format
    )
    fitted, new, before = table[:80], table[80:].iloc[:, ::-1], table.copy()
    result = run(name, fitted, 2)
    assert result.labels.index.equals(fitted.index)
    assert adjusted_rand_score(truth[:80], result.labels) > 0.9
    assert result.sizes.tolist() == result.labels.value_counts().tolist()
    assert (result.classify(fitted) == result.labels).mean() > 0.97
    assert (result.outcome(truth[:80]).predict(new) == truth[80:]).all()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(run(name, fitted, 2))
    assert "<b>" not in result._repr_html_()
    assert "<i>" not in result._repr_html_()
    assert result.classify(new[:0]).empty
    assert table.equals(before)


@pytest.mark.parametrize("name", METHODS)
def test_more_classes_than_distinct_rows_are_refused(name):
    with pytest.raises(bl.InputError, match=r"more than the table's 2 distinct rows.*bl\.lca"):
        run(name, [[0, 1], [1, 0]] * 10, 3)


@pytest.mark.parametrize("name", ["kmeans", "sparse_kmeans", "alternate_kmeans"])
def test_missing_answers_point_to_a_method_that_takes_them(name):
    with pytest.raises(bl.InputError, match=r"'q0', 'level', 'visits' have some.*bl\.cluster\.em"):
        run(name, mixed_study(60), 2)


@pytest.mark.parametrize("name", ["alternate_kmeans", "hierarchical", "kmedoids", "spectral"])
def test_counts_point_to_a_method_that_takes_them(name):
    with pytest.raises(bl.InputError, match=r"cannot take counts.*bl\.cluster\.em"):
        run(name, simulate(20)[0], 2, counts=np.ones(20))


def test_dropped_rows_leave_the_labels_and_the_outcome():
    table, truth = simulate(80)
    table["age"] = np.r_[np.nan, np.linspace(20.5, 60, 79)]
    result = run("em", table, 2, class_formula="age", drop_incomplete=True, n_starts=3)
    assert result.labels.index.tolist() == list(range(1, 80))
    assert result.classify(table).isna().tolist() == [True] + [False] * 79
    expected = pd.crosstab(result.labels, truth[1:], normalize="index").to_numpy()
    for values in (truth, np.asarray(truth)[1:]):
        assert result.outcome(values).table.to_numpy() == pytest.approx(expected)
