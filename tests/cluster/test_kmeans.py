import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.metrics import adjusted_rand_score

import bayeslca as bl
from bayeslca.cluster._sparse import bounded_weights


def test_kmeans_finds_the_best_partition_of_a_tiny_frequency_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(0, 99, 8), "y": list("abcabcaa"), "z": [1, 2, 9, 9] * 2})
    counts = rng.integers(1, 4, 8)
    people = table.loc[table.index.repeat(counts)]
    numbers = people[["x"]].assign(z=people["z"].rank(method="dense"))
    points = np.hstack([numbers / numbers.std(ddof=0), pd.get_dummies(people["y"], dtype=float)])

    def within(labels):
        labels = np.repeat(labels, counts)
        return sum(points[labels == k].var(axis=0).sum() * sum(labels == k) for k in set(labels))

    result = bl.cluster.kmeans(table, 2, counts=counts, ordinal=["z"], random_seed=1)
    best = min(map(within, itertools.product([0, 1], repeat=8)))
    assert result.within_sum_of_squares == pytest.approx(best)
    assert within(result.labels.cat.codes) == pytest.approx(best)
    assert result.variance_accounted_for == pytest.approx(100 - 100 * best / within([0] * 8))


@pytest.mark.parametrize("between", [[5, 4, 2, 1, 0.1], [3, 3, 3, 1, 0]])
@pytest.mark.parametrize("bound", [1, 1.3, 1.8, 3])
def test_the_weights_solve_their_constrained_problem(between, bound):
    limits = {"type": "ineq", "fun": lambda w: [1 - w @ w, bound - w.sum()]}
    best = optimize.minimize(
        lambda w: -w @ between, np.full(5, 0.1), bounds=[(0, 1)] * 5, constraints=limits
    )
    weights = bounded_weights(np.array(between, float), bound)
    assert min(*limits["fun"](weights), *weights) > -1e-9
    assert weights @ between == pytest.approx(-best.fun, abs=1e-4)


def test_sparse_kmeans_finds_classes_that_noise_hides_from_kmeans():
    truth = np.arange(60) % 2
    table = np.random.default_rng(0).normal(np.outer(truth, np.arange(200) < 5) * 2.0)
    result = bl.cluster.sparse_kmeans(table, 2, random_seed=1)
    assert set(result.item_weights.nlargest(5).index) == set(range(5))
    assert len(result.clustering_items) < 40
    assert result.item_weights.sum() == pytest.approx(result.bound)
    plain = bl.cluster.kmeans(table, 2, random_seed=1)
    assert (
        adjusted_rand_score(truth, result.labels) > 0.85 > adjusted_rand_score(truth, plain.labels)
    )
