"""A time to an event, against hand-written likelihoods and lcmm."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeslca as bl
from bayeslca.core.graphs import uncompiled
from bayeslca.core.numerics.kaplan_meier import kaplan_meier
from tests.helpers import fit, shared
from tests.models.items.survival.cohorts import (
    DEATH,
    followed,
    log_likelihoods,
    log_weights,
    weibulls,
)


def estimates(table, found):
    table.attrs["mean"] = table["smokes"].mean()
    log_ratio = np.log(found.hazard_ratios["smokes"])
    shape, log_scale = (found.weibull[name].to_numpy() for name in ("shape", "log scale"))
    yes = found.profiles.xs(1, level="level").drop("died").to_numpy().T
    return found.prevalence.to_numpy(), yes, weibulls(table, shape, log_scale, log_ratio)


@pytest.mark.parametrize("around", [None, (-0.5, 0.5), (-1, 0)], ids=["exact", "nearest", "up"])
def test_the_likelihood_is_the_hand_written_one(around):
    table = followed(300).query("entry > 1").reset_index(drop=True)
    table.loc[:5, ["years", "died"]] = np.nan
    table["years"] = np.ceil(table["years"]) if around else table["years"]
    table["entry"] = np.floor(table["entry"]) if around == (-1, 0) else table["entry"]
    found = bl.cluster.em(table, 2, survival=DEATH, n_starts=3, random_seed=1)
    by_hand = log_likelihoods(table, *estimates(table, found), around)
    assert found.log_likelihood == pytest.approx(by_hand.sum(), abs=1e-5)
    assert found.n_parameters == 1 + 8 + 4 + 1


def test_one_class_has_scipys_estimates():
    table = followed(200).drop(columns=["entry", "smokes"])
    found = bl.cluster.em(table, 1, survival=bl.Survival("years", "died"), random_seed=1)
    times = stats.CensoredData.right_censored(table["years"], table["died"] == 0)
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    np.testing.assert_allclose(found.weibull, [shape, np.log(scale)], rtol=1e-3)


def test_the_allocations_sum_to_the_marginal_density():
    table, rng = followed(5), np.random.default_rng(0)
    whole, summed = (bl.lca(table, 2, survival=DEATH, marginalize=flag) for flag in (False, True))
    point = {k: v + rng.normal(0, 0.5, v.shape) for k, v in summed.initial_point().items()}
    densities = [uncompiled(model.value_vars, [model.logp()]) for model in (whole, summed)]
    each = (
        densities[0](*((point | {"allocation": np.array(z)})[v.name] for v in whole.value_vars))
        for z in itertools.product(range(2), repeat=5)
    )
    marginal = densities[1](*(point[v.name] for v in summed.value_vars))
    assert special.logsumexp(list(each)) == pytest.approx(marginal[0])


def test_risks_follow_from_the_draws():
    table = followed(150)
    idata = fit(bl.lca(table, 2, survival=DEATH), 10, tune=50, chains=1)
    draws, new = idata.posterior.isel(chain=0), table.head(6).copy()
    new.attrs["mean"], typical = table["smokes"].mean(), stats.gmean(table.query("died == 1").years)
    risks = []
    for draw in (draws.isel(draw=t) for t in range(10)):
        shape = np.exp(draw["survival_log_shape"].values)
        log_scale = np.log(typical) + (np.log(shape) - draw["survival_log_hazard"].values) / shape
        weibull = weibulls(new, shape, log_scale, draw["survival_effect"].values / 0.5)
        yes, since = draw["item_probability"].values[:, 1::2], new[["entry"]].to_numpy()
        prior = log_weights(new, draw["prevalence"].values, yes, weibull, table["entry"].min())
        lasting = [(np.exp(prior) * weibull.sf(time)).sum(axis=1) for time in (since, 7)]
        risks.append(1 - lasting[1] / lasting[0])
    found = bl.risk(idata, new, times=[0, 7])
    np.testing.assert_allclose(found.xs(7, level="time")["mean"], np.mean(risks, axis=0))
    np.testing.assert_allclose(found.xs(7, level="time")["median"], np.median(risks, axis=0))
    assert (found.xs(0, level="time")["upper"] == 0).all()


def test_the_kaplan_meier_estimate_is_scipys_and_counts_late_entrants_once_they_enter():
    table = followed(60).round({"years": 0}).query("years > 0")
    time, died, ones = table["years"].to_numpy(), table["died"].to_numpy(), np.ones(len(table))
    theirs = stats.ecdf(stats.CensoredData.right_censored(time, died == 0)).sf
    times, ours = kaplan_meier(0 * time, time, died, ones)
    np.testing.assert_allclose(ours, theirs.evaluate(times))
    late = kaplan_meier(*np.array([[0, 0, 1.5], [1, 2, 3], [1, 1, 0], [1, 3, 1]]))[1]
    np.testing.assert_allclose(late, [3 / 4, 3 / 16, 3 / 16])


@pytest.mark.parametrize("n_classes", [1, 2, 3])
def test_maximum_likelihood_reaches_lcmms_joint_model(n_classes):
    published = json.loads(shared("studies/published.json").read_text())
    theirs = published["paquid_joint_survival"]["fits"][str(n_classes)]
    table = pd.read_csv(shared("studies/paquid.csv")).query("agedem > age_init")
    ours = bl.cluster.em(
        table, n_classes, id="ID", time="age65", items=["normMMSE"], degree=2, item_formula="CEP",
        autocorrelation=False, survival=bl.Survival("agedem", "dem", "age_init", "CEP + male"),
        n_starts=10, random_seed=1,
    )  # fmt: skip
    assert ours.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=0.05)
    assert ours.n_parameters == theirs["n_parameters"]
