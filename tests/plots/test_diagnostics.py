"""Traces, comparisons and predictive checks."""

import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from tests.helpers import fit, simulate
from tests.plots.reading import assert_inside, labels, note


def traced(ax, n_series):
    values = np.column_stack([line.get_ydata() for line in ax.lines[:n_series]])
    return values[~np.isnan(values[:, 0])]


def test_the_traces_before_relabelling_are_the_samplers_own():
    raw = fit(bl.lca(simulate(60, (0.5, 0.3, 0.2))[0], 3), 20, tune=10, permute=True, relabel=None)
    relabelled = bl.relabel.avp(raw, random_seed=1)
    before, after = bl.plots.traces(relabelled).axes[:2]
    for ax, idata in ((before, raw), (after, relabelled)):
        expected = idata["posterior"]["prevalence"].values.reshape(-1, 3)
        np.testing.assert_array_equal(traced(ax, 3), expected)
    assert bl.plots.traces(raw).axes[0].get_title("left") == "As sampled"


def test_an_unknown_number_of_clusters_has_label_free_traces(mfm_fit):
    panels = {ax.get_ylabel(): traced(ax, 1).ravel() for ax in bl.plots.traces(mfm_fit).axes}
    np.testing.assert_array_equal(panels["Clusters"], np.ravel(mfm_fit["posterior"]["n_clusters"]))
    expected = np.ravel(mfm_fit["sample_stats"]["total_log_likelihood"])
    np.testing.assert_array_equal(panels["Log-likelihood"], expected)


@pytest.mark.slow
def test_a_comparison_rings_each_choice_and_names_a_failure():
    options = {"draws": 30, "tune": 10, "chains": 1, "progressbar": False, "random_seed": 1}
    result = bl.compare_classes(simulate(60, n_items=3)[0], [1, 2, 9], **options)
    figure = bl.plots.comparison(result)
    loo, criteria = figure.axes
    np.testing.assert_array_equal(loo.lines[0].get_ydata(), result.table["elpd_diff"])
    np.testing.assert_array_equal(criteria.lines[2].get_ydata(), result.table["bic"])
    rings = [line for line in (*loo.lines, *criteria.lines) if line.get_fillstyle() == "none"]
    assert [ring.get_xdata()[0] for ring in rings] == list(result.best)
    assert "could not be fitted: 9" in note(figure)


def test_the_scree_shows_matches_and_gains():
    table = pd.DataFrame({"matches_accounted_for": [50.0, 75.0, 77.5]}, index=[1, 2, 4])
    (ax,) = bl.plots.scree(table).axes
    assert ax.lines[0].get_xydata().tolist() == [[1, 50], [2, 75], [4, 77.5]]
    assert [text.get_text() for text in ax.texts] == ["+25.0", "+2.5"]


def test_the_check_marks_the_flagged_pairs_and_the_counts_outside_their_intervals(votes_fit):
    result = bl.check(votes_fit, n_replicates=100)
    figure = bl.plots.check(result)
    pairs, items, scores = figure.axes[:3]
    across, down = labels(pairs.xaxis), labels(pairs.yaxis)
    dotted = {
        frozenset((across[x], down[y])) for x, y in zip(*pairs.lines[0].get_data(), strict=True)
    }
    assert dotted == set(map(frozenset, result.flagged.index)) != set()
    (first, second), r = result.pairs.index[-1], result.pairs["residual_correlation"].iloc[-1]
    assert pairs.images[0].get_array()[down.index(second), across.index(first)] == r
    np.testing.assert_allclose(items.lines[0].get_xdata(), result.items.eval("observed - expected"))
    outside = result.sum_scores.query("observed < lower or observed > upper")["observed"]
    assert dict(scores.lines[1].get_xydata()) == outside.to_dict()
    assert_inside(figure)
