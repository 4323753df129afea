import multiprocessing
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.comparison.loo import Loo
from bayeslca.comparison.result import Candidate, assemble
from bayeslca.data.rows import Rows
from tests.helpers import simulate

QUICK = {"draws": 300, "chains": 2, "cores": 1, "n_starts": 5, "random_seed": 1}
TABLE = simulate(200)[0].astype(float)
TABLE.iloc[0] = np.nan


@pytest.fixture(scope="module")
def comparison():
    return bl.compare_classes(TABLE, [3, 1, 2, 99], progressbar=False, **QUICK)


def test_the_criteria_find_two_classes_and_a_failure_loses_nothing(comparison):
    assert comparison.table.index.tolist() == [1, 2, 3, 99]
    assert comparison.best[["loo", "bic"]].tolist() == [2, 2]
    assert list(comparison.fits) == [1, 2, 3]
    assert "distinct rows" in comparison.failures[99]
    assert comparison.table.loc[99].drop("converged").isna().all()
    assert "99 classes failed" in repr(comparison)
    row, result = comparison.table.loc[2], bl.summary(comparison.fits[2])
    assert row["bic"] == pytest.approx(bl.cluster.em(TABLE, 2).bic)
    logs = comparison.table["log_marginal_likelihood"].dropna()
    assert logs[2] == pytest.approx(bl.marginal_likelihood(comparison.fits[2]).log_value, abs=0.15)
    assert row["probability"] == pytest.approx(1 / np.exp(logs - logs[2]).sum())
    assert row["smallest_class"] == result.prevalence["mean"].min()


def test_loo_and_its_differences_are_arvizs(comparison):
    pointwise = {}
    for n, idata in comparison.fits.items():
        idata = idata.isel(
            row=slice(1, None), **{"missing_dims": "ignore"} if hasattr(idata, "children") else {}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loo = az.loo(idata, pointwise=True)
        pointwise[n] = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    pointwise, table = pd.DataFrame(pointwise), comparison.table.drop(99)
    assert table["elpd_loo"].tolist() == pytest.approx(pointwise.sum().tolist(), abs=0.05)
    gaps = pointwise.sub(pointwise[pointwise.sum().idxmax()], axis=0)
    assert table["elpd_diff"].tolist() == pytest.approx(gaps.sum().tolist(), abs=0.05)
    assert table["diff_se"].tolist() == pytest.approx(
        np.sqrt(199 * gaps.var(ddof=0)).tolist(), abs=0.05
    )


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_an_executor_gives_the_serial_result(comparison, kind, capsys):
    if kind == "processes" and "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("Fresh processes would compile for too long.")
    pool = (
        ThreadPoolExecutor(2)
        if kind == "threads"
        else ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    )
    with pool:
        result = bl.compare_classes(TABLE, [1, 2, 99], executor=pool, **QUICK)
    same = result.table.columns.drop(["elpd_diff", "diff_se", "probability"])
    assert result.table[same].equals(comparison.table.drop(3)[same])
    assert bl.classify(result.fits[2]).equals(bl.classify(comparison.fits[2]))
    assert "Fitted 2 classes (" in capsys.readouterr().err


def test_the_builders_options_reach_both_fits():
    table = TABLE[1:].assign(sex=["f", "m"] * 99 + ["f"]).value_counts().reset_index()
    options = {"counts": "count", "class_formula": "sex", "effect_sd": 0.001}
    result = bl.compare_classes(table, [2], progressbar=False, **options, **QUICK)
    assert result.table.loc[2, "n_parameters"] == 14
    assert bl.summary(result.fits[2]).class_effects["sd"].max() < 0.01


def test_it_says_where_the_criteria_disagree():
    def candidate(elpd, aic, bic):
        figures = {"aic": aic, "bic": bic, "adjusted_bic": bic, "converged": True}
        rows = Rows.of(np.zeros((2, 1), int), counts=np.array([50, 50]))
        return Candidate(None, Loo(np.array(elpd), rows, 0), figures, [], [])

    close = [candidate([-2, -2], 9, 1), candidate([-1.2, -1], 5, 2), candidate([-1, -1.19], 4, 3)]
    result = assemble(dict(enumerate(close, 1)), {}, [])
    assert result.table["diff_se"][2] == pytest.approx(0.195 * 10)
    assert result.best.to_dict() == {"loo": 2, "aic": 3, "bic": 1, "adjusted_bic": 1}
    assert "disagree: 1 class by BIC and adjusted BIC; 2 classes by LOO; 3" in result.verdict[0]
    assert "LOO is highest at 3 classes" in result.verdict[2]
    assert "more classes might do better" in result.verdict[3]


@pytest.mark.parametrize(
    ("n_classes", "options", "cause"),
    [
        (3, {}, r"such as range\(1, 7\)"),
        ([2, 2], {}, "each once"),
        ([0, 1], {}, "at least 1"),
        ([1, 2], {"item": ["q0"]}, "Did you mean 'items'"),
        ([1, 2], {"items": ["nope"]}, "no column 'nope'"),
        ([1, 2], {"executor": 2}, "concurrent.futures"),
    ],
)
def test_bad_input_is_refused(n_classes, options, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.compare_classes(TABLE, n_classes, progressbar=False, **options)


def test_a_cancelled_fit_is_a_failure_and_not_a_wait():
    class Cancelling(ThreadPoolExecutor):
        def submit(self, task):
            if task.args == (1,):
                return super().submit(task)
            (future := Future()).cancel()
            return future

    with Cancelling(1) as pool:
        result = bl.compare_classes(TABLE, [1, 2], executor=pool, **QUICK)
    assert (list(result.fits), "cancelled" in result.failures[2]) == ([1], True)
