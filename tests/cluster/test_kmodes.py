import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeslca as bl
from tests.helpers import shared_table, simulate

BEST_KNOWN = np.array([34.64, 50.01, 56.10, 60.60, 63.59, 66.50])


def test_swaps_reach_the_best_known_figures_and_plain_alternation_does_not():
    table = shared_table("election")[["EDUC", "GENDER", "PARTY"]]
    scree = bl.cluster.kmodes_scree(table, range(1, 7), random_seed=1)
    assert scree["matches_accounted_for"].tolist() == pytest.approx(BEST_KNOWN, abs=0.2)
    assert scree["gain"][1:].tolist() == pytest.approx(np.diff(BEST_KNOWN), abs=0.2)
    plain = bl.cluster.kmodes_scree(table, range(1, 7), swaps=False, random_seed=1)
    assert (BEST_KNOWN - plain["matches_accounted_for"]).max() > 1


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_it_finds_the_best_modes_of_a_tiny_table(seed, n_classes):
    rng = np.random.default_rng(seed)
    codes, counts = rng.integers(3, size=(12, 3)), rng.integers(1, 5, 12)
    table = pd.DataFrame(codes).where(codes > 0)
    result = bl.cluster.kmodes(table, n_classes, counts=counts, random_seed=seed)
    matches = (np.array(list(itertools.product(range(3), repeat=3)))[:, None] == codes).sum(axis=2)
    choices = np.array(list(itertools.combinations(range(27), n_classes)))
    best = (matches[choices].max(axis=1) @ counts).max()
    assert result.matches_accounted_for == pytest.approx(100 * best / counts.sum() / 3)
    modes = result.modes.loc[result.labels].map(lambda level: level or 0).to_numpy()
    assert (modes == codes).sum(axis=1) @ counts == best
    assert result.sizes.is_monotonic_decreasing
    assert result.sizes.min() > 0


def test_more_items_than_a_byte_can_count():
    table, truth = simulate(40, n_items=300, strength=0.95)
    assert (pd.factorize(bl.cluster.kmodes(table, 2).labels)[0] == pd.factorize(truth)[0]).all()


def test_numbers_are_refused():
    with pytest.raises(bl.InputError, match=r"takes 'x' as numbers.*bl\.cluster\.em"):
        bl.cluster.kmodes({"x": [0.5, 1.5, 2.5], "y": list("aab")}, 2)
