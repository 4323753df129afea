"""The plots of rows: heatmap, co-clustering and states."""

import numpy as np
import pandas as pd

import bayeslca as bl
from tests.helpers import fit, simulate
from tests.plots.reading import assert_inside, labels, legend, note


def cells(ax):
    return np.ma.filled(ax.images[0].get_array().astype(float), np.nan)


def test_the_heatmap_holds_the_data_by_class_with_correlated_items_together():
    data = simulate(50)[0].astype(float)
    data.iloc[::7, 1] = np.nan
    idata = fit(bl.lca(data, 2), 20, tune=10)
    figure, chances = bl.plots.heatmap(idata), bl.class_probabilities(idata)
    ax, rows = figure.axes[0], np.lexsort([-chances.max(axis=1), chances.to_numpy().argmax(axis=1)])
    np.testing.assert_array_equal(cells(ax), data.iloc[rows][labels(ax.xaxis)])
    assert set(labels(ax.xaxis)[:3]) in ({"q0", "q2", "q4"}, {"q1", "q3", "q5"})
    assert labels(ax.yaxis)[0] == f"Class 1 (n = {(bl.classify(idata) == 'Class 1').sum()})"
    assert legend(figure) == ["0", "1", "Missing"]
    assert_inside(figure)


def test_a_frequency_table_is_drawn_in_proportion_to_its_people():
    table = pd.DataFrame({"a": [0, 1, 1, 0], "b": [0, 1, 0, 1], "n": [3000, 900, 100, 0]})
    figure = bl.plots.heatmap(fit(bl.lca(table, 2, counts="n"), 10, tune=0))
    totals = cells(figure.axes[0]).sum(axis=1).astype(int)
    assert np.bincount(totals).tolist() == [300, 10, 90]
    assert "400 of the 4,000 rows" in note(figure)


def test_numeric_items_are_standardised(saved):
    values = cells(bl.plots.heatmap(saved("mixture")).axes[0])
    np.testing.assert_allclose(
        [values.mean(axis=0), values.std(axis=0)], [[0, 0], [1, 1]], atol=1e-9
    )


def test_coclustering_is_ordered_by_the_partition():
    idata = fit(bl.lca(simulate(20)[0].set_axis(list("abcdefghijklmnopqrst")), 2), 20, tune=10)
    ax = bl.plots.coclustering(idata).axes[0]
    rows = labels(ax.xaxis)
    np.testing.assert_allclose(cells(ax), bl.coclustering(idata, rows))
    assert bl.partition(idata)[rows].cat.codes.is_monotonic_increasing


def test_coclustering_of_many_rows_names_its_subset(votes_fit):
    figure = bl.plots.coclustering(votes_fit)
    assert cells(figure.axes[0]).shape == (400, 400)
    assert "400 of the 435 rows" in note(figure)


def test_the_states_panel_lines_up_data_states_and_q(saved):
    idata, result = saved("states"), bl.summary(saved("states"))
    data, states, q, _ = bl.plots.states(idata).axes
    items, names = labels(q.xaxis), labels(q.yaxis)
    np.testing.assert_allclose(cells(q).T, result.q_probability.loc[items, names])
    np.testing.assert_array_equal(q.lines[0].get_data(), np.nonzero(result.q.loc[items, names]))
    answers = idata["observed_data"]["responses"].sel(item=items).values
    rows = np.hstack([answers, bl.state_probabilities(idata)[names]])
    shown = np.hstack([np.nan_to_num(cells(data), nan=-1), cells(states)])
    assert sorted(shown.round(9).tolist()) == sorted(rows.round(9).tolist())
