import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import AgglomerativeClustering
from sklearn.datasets import make_circles
from sklearn.metrics import adjusted_rand_score

import bayeslca as bl
from tests.helpers import mixed_study, simulate


def test_gowers_distance_follows_its_definition():
    table = mixed_study(25).drop(columns=["q2", "visits"]).assign(rating=[1, 2, 4, 9, 9] * 5)
    table["grade"] = pd.Categorical(table["grade"], list("cab"), ordered=True)
    graded = table[["level", "age"]].assign(
        grade=table["grade"].cat.codes, rating=table["rating"].rank(method="dense")
    )
    graded = (graded / (graded.max() - graded.min())).to_numpy()
    nominal = table[["q0", "q1"]].assign(sex=table["sex"] == "m").to_numpy(float)
    assert np.isnan(graded).any()
    assert np.isnan(nominal).any()
    expected = [
        np.nanmean(abs(np.r_[graded[i] - graded[j], np.sign(nominal[i] - nominal[j])]))
        for i, j in np.ndindex(25, 25)
    ]
    found = bl.cluster.distances(table, ordinal=["rating"])
    assert found.to_numpy().ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("linkage", "reduce"), [("single", np.min), ("complete", np.max), ("average", np.mean)]
)
def test_each_linkage_matches_scikit_learn_and_places_new_rows(linkage, reduce):
    points, new = np.random.default_rng(0).random((2, 40, 3))
    result = bl.cluster.hierarchical(points, 4, linkage=linkage)
    span = np.ptp(points, axis=0)
    peer = AgglomerativeClustering(4, metric="cityblock", linkage=linkage).fit(points / span)
    assert adjusted_rand_score(peer.labels_, result.labels) == 1
    apart, codes = cdist(new / span, points / span, "cityblock"), result.labels.cat.codes
    expected = np.argmin([reduce(apart[:, codes == k], axis=1) for k in range(4)], axis=0)
    assert (result.classify(new).cat.codes == expected).all()


def test_tied_distances_still_give_the_classes_asked_for():
    table = simulate(50, n_items=4)[0]
    for n_classes in (1, 3, 7):
        assert (
            bl.cluster.hierarchical(table, n_classes, linkage="single").labels.nunique()
            == n_classes
        )


def test_kmedoids_finds_the_best_medoids():
    table = mixed_study(14).drop(columns="visits").set_axis(list("abcdefghijklmn"))
    apart = bl.cluster.distances(table)
    best = min(
        itertools.combinations(table.index, 3), key=lambda m: apart[list(m)].min(axis=1).sum()
    )
    result = bl.cluster.kmedoids(table, 3, random_seed=1)
    assert result.mean_distance == pytest.approx(apart[list(best)].min(axis=1).mean())
    assert (
        result.medoids[result.labels].to_numpy() == apart[list(result.medoids)].idxmin(axis=1)
    ).all()


def test_kmedoids_says_how_to_get_its_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "kmedoids", None)
    with pytest.raises(ImportError, match=r"bayeslca\[kmedoids\]"):
        bl.cluster.kmedoids(simulate(10)[0], 2)


def test_spectral_clustering_parts_two_rings():
    points, truth = make_circles(200, noise=0.03, factor=0.3, random_state=0)
    assert adjusted_rand_score(truth, bl.cluster.spectral(points, 2, random_seed=1).labels) == 1


def test_rows_with_little_in_common():
    table = pd.DataFrame({"a": [0, 1, None, 1, None], "b": [None, 1, 0, 1, None]})
    assert np.isnan(bl.cluster.distances(table).loc[0, 2])
    with pytest.raises(bl.InputError, match=r"no distances: 4\. .*bl\.cluster\.em"):
        bl.cluster.hierarchical(table, 2)
    result = bl.cluster.hierarchical(table[:4], 2)
    assert result.notes[-1].endswith("mean distance: 1.")
    assert result.classify(table).isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("ordinal", "cause"),
    [(["grade"], "ordered=True"), (["age"], "taken as numbers"), (["grad"], "mean 'grade'")],
)
def test_no_order_is_guessed(ordinal, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.cluster.distances(mixed_study(20), ordinal=ordinal)
