import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from tests.helpers import fit, simulate


def test_probabilities_are_bayes_rule_averaged_over_draws(votes, votes_fit):
    posterior, row = votes_fit.posterior, votes.loc[183].dropna()
    given = posterior["item_probability"].sel(response=[f"{k}={v}" for k, v in row.items()])
    joint = posterior["prevalence"] * given.prod("response")
    exact = (joint / joint.sum("latent_class")).mean(("chain", "draw"))
    np.testing.assert_allclose(bl.class_probabilities(votes_fit).loc[183], exact)


def test_classes_recover_the_parties(votes_fit):
    party = bl.datasets.load("house_votes")["party"]
    assert (bl.classify(votes_fit).eq("Class 1") == party.eq("democrat")).mean() > 0.85


@pytest.mark.parametrize("rows", [[], [5], [0, 1], list(range(434, -1, -1))])
def test_new_rows_score_as_fitted_rows_in_any_number_and_column_order(votes, votes_fit, rows):
    new = votes.iloc[rows, ::-1].assign(other=1)
    expected = bl.class_probabilities(votes_fit).iloc[rows]
    pd.testing.assert_frame_equal(bl.class_probabilities(votes_fit, new), expected)
    assert bl.classify(votes_fit, new).index.equals(new.index)


def test_new_rows_may_be_an_array_a_series_or_blank(votes, votes_fit):
    expected = bl.class_probabilities(votes_fit).iloc[[3]].to_numpy()
    for new in (votes.iloc[[3]].to_numpy(), votes.iloc[3]):
        np.testing.assert_allclose(bl.class_probabilities(votes_fit, new), expected)
    blank = bl.class_probabilities(votes_fit, votes.head(1).map(lambda _: np.nan))
    np.testing.assert_allclose(blank.iloc[0], bl.summary(votes_fit).prevalence["mean"])


def test_new_rows_use_the_fits_missing_codes_and_levels():
    table = simulate(100)[0].replace({0: 274, 1: 1747})
    table.iloc[0, 0] = -9
    idata = fit(bl.lca(table, 2, missing=-9), 50)
    new = table.head(1).astype(float)
    np.testing.assert_allclose(
        bl.class_probabilities(idata, new), bl.class_probabilities(idata)[:1]
    )


def test_results_keep_the_users_own_index():
    index = pd.MultiIndex.from_product([["north", "south"], [1, 2, 2, 3, 4] * 4], names=["s", "i"])
    idata = fit(bl.lca(simulate(40)[0].set_axis(index), 2), 20)
    pd.testing.assert_index_equal(bl.classify(idata).index, index)


def test_bad_new_rows_name_their_cause(votes, votes_fit):
    with pytest.raises(bl.InputError, match=r"'crime' has 1 level that the fit never saw: 'maybe'"):
        bl.classify(votes_fit, votes.assign(crime="maybe"))
    with pytest.raises(bl.InputError, match="no column 'crime'"):
        bl.classify(votes_fit, votes.drop(columns="crime"))
    with pytest.raises(bl.InputError, match="each of the 16 items"):
        bl.classify(votes_fit, np.zeros((2, 3)))
    with pytest.raises(bl.InputError, match=r"bl\.sample"):
        bl.classify(bl.lca(votes, 2))


@pytest.mark.parametrize(
    ("selection", "cause"),
    [
        ({"row": slice(None, None, -1)}, "'row'.*reordered"),
        ({"row": slice(50)}, "'row'.*cut"),
        ({"response": slice(None, None, -1)}, "'response'"),
        ({"latent_class": [1, 0]}, "relabel.reorder"),
        ({"chain": 0}, r"chain=\[0\]"),
        ({"draw": slice(0)}, "No chains or draws"),
    ],
)
def test_only_chains_and_draws_may_be_selected(votes_fit, selection, cause):
    assert len(bl.classify(votes_fit.isel(chain=[1], draw=slice(None, None, 7)))) == 435
    with pytest.raises(bl.InputError, match=cause):
        bl.classify(votes_fit.isel(**selection))
