import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import bayeslca as bl
from tests.helpers import simulate


def test_any_functions_subsamples_are_scored_against_the_whole():
    table = pd.DataFrame({"x": np.random.default_rng(0).normal(size=50)}, index=[7] * 50)
    seen = []

    def by_quantile(data, n_classes, column):
        seen.append(pd.qcut(data[column], n_classes, labels=False))
        return seen[-1].to_numpy()

    result = bl.cluster.stability(by_quantile, table, 3, share=0.6, column="x", random_seed=1)
    whole, *parts = seen
    assert [len(part) for part in parts] == [30] * 20
    expected = [adjusted_rand_score(whole[part.index], part) for part in parts]
    assert result.adjusted_rand.tolist() == pytest.approx(expected)
    middle = [(whole[part.index] == 1, part == 1) for part in parts]
    assert result.jaccard[1] == pytest.approx(np.mean([sum(a & b) / sum(a | b) for a, b in middle]))


def test_real_classes_are_stable_and_imposed_ones_are_not():
    tally = simulate(400, strength=0.9)[0].value_counts().reset_index()
    options = {"n_subsamples": 4, "share": 0.5, "n_starts": 3, "random_seed": 1}
    real = bl.cluster.stability(bl.cluster.em, tally, 2, counts="count", **options)
    noise = bl.cluster.stability(bl.cluster.kmodes, simulate(200, strength=0.5)[0], 3, **options)
    assert real.mean > 0.9 > 0.5 > noise.mean
    again = bl.cluster.stability(bl.cluster.em, tally, 2, counts=tally["count"], **options)
    assert repr(again) == repr(real)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("em", {}, "must be a function"),
        (bl.cluster.em, {"share": 80}, "between 0 and 1"),
        (lambda data, n_classes: None, {}, "one label for each row"),
    ],
)
def test_bad_arguments_are_refused(method, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.cluster.stability(method, simulate(20)[0], 2, **options)
