import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayeslca as bl
from tests.helpers import fit, simulate

TABLE, CLASSES = simulate(3000, n_items=5, strength=0.76)
rng = np.random.default_rng(1)
SCORE = pd.Series(rng.normal(10 + 2 * CLASSES, 1 + CLASSES), name="score")
ILL = pd.Series(np.where(rng.random(3000) < 0.2 + 0.5 * CLASSES, "ill", "well"), name="status")


@pytest.fixture(scope="module")
def blurred_fit():
    return fit(bl.lca(TABLE, 2), 300)


def test_the_cut_posterior_matches_integration_on_a_grid():
    table, classes = simulate(25, n_items=3)
    ill = (classes == 1) ^ (np.arange(25) % 5 == 0)
    idata = fit(bl.lca(table, 2), 1000)
    result = bl.outcome(idata, ill)

    p = idata.posterior["item_probability"].values.reshape(2000, 2, 3, 2)[::4]
    joint = idata.posterior["prevalence"].values.reshape(2000, 2, 1)[::4]
    joint = joint * p[:, :, np.arange(3), table.to_numpy()].prod(axis=3)
    grid = np.stack(np.meshgrid(*[(np.arange(30) + 0.5) / 30] * 2), axis=-1).reshape(-1, 2)
    given_class = np.where(ill, grid[:, :, None], 1 - grid[:, :, None])
    weights = special.softmax(
        np.log(np.einsum("tki,gki->tgi", joint, given_class)).sum(axis=2), axis=1
    )
    mean, square = ((weights @ grid**power).mean(axis=0) for power in (1, 2))
    ours = result.table.loc[True]
    assert (
        np.abs(ours["mean"] - mean) < 4.5 * ours["sd"] / np.sqrt(ours["ess_bulk"]) + 0.005
    ).all()
    np.testing.assert_allclose(ours["sd"], np.sqrt(square - mean**2), rtol=0.08)


def test_differences_are_not_shrunk_and_the_fit_is_untouched(blurred_fit):
    before = bl.class_probabilities(blurred_fit)
    by_likeliest = SCORE.groupby(before.idxmax(axis=1)).mean().diff().iloc[1]
    result = bl.outcome(blurred_fit, SCORE)
    difference = result.differences.loc["Class 2", "Class 1"]
    assert abs(difference["mean"] - 2) < 3 * difference["sd"] < 2 - by_likeliest
    np.testing.assert_allclose(result.spread["mean"], [1, 2], rtol=0.1)
    ill = bl.outcome(blurred_fit, ILL).differences.loc["ill", "Class 2", "Class 1"]
    assert abs(ill["mean"] - 0.5) < 3 * ill["sd"]
    pd.testing.assert_frame_equal(bl.class_probabilities(blurred_fit), before)


def test_prediction_weights_each_class_by_its_probability(blurred_fit):
    new = TABLE.iloc[[7, 3, 11], ::-1]
    p = bl.class_probabilities(blurred_fit, new)
    status, score = (bl.outcome(blurred_fit, values) for values in (ILL, SCORE))
    expected = p @ status.table["mean"].unstack(0)
    np.testing.assert_allclose(status.predict_proba(new), expected, atol=0.005)
    assert status.predict(new).tolist() == expected.idxmax(axis=1).tolist()
    np.testing.assert_allclose(score.predict(new), p @ score.table["mean"], atol=0.02)
    assert status.predict().index.equals(TABLE.index)
    assert "ill" in repr(status)
    assert "Differences" in score._repr_html_()
    with pytest.raises(bl.InputError, match="Use predict"):
        score.predict_proba(new)


def test_a_series_is_matched_by_label_and_may_have_gaps(blurred_fit):
    gaps = ILL.where(ILL.index % 3 > 0)
    shuffled = bl.outcome(blurred_fit, gaps.dropna().sample(frac=1, random_state=0))
    assert shuffled.n_rows == 2000
    assert "the prior decides" in " ".join(bl.outcome(blurred_fit, ILL.head(12)).warnings)
    pd.testing.assert_frame_equal(shuffled.table, bl.outcome(blurred_fit, gaps.to_numpy()).table)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (ILL.to_numpy()[:10], {}, "each of the 3,000 rows"),
        ("status", {}, "one outcome for each row"),
        (np.full(3000, np.nan), {}, "no answers"),
        (np.arange(3000) % 50, {}, "Pass family='normal'"),
        (SCORE.mask(SCORE.index == 2, np.inf), {}, "infinite"),
        (ILL, {"family": "normal"}, "not a number"),
        (ILL, {"family": "survival"}, "no family 'survival'"),
    ],
)
def test_bad_input_names_its_cause(blurred_fit, values, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.outcome(blurred_fit, values, **options)
