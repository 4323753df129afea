"""Simulated people with a time to an event, and their likelihood written out by hand."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayeslca as bl
from tests.helpers import simulate

ITEMS = [f"q{m}" for m in range(4)]
DEATH = bl.Survival("years", "died", "entry", "smokes")


def followed(n_people, seed=0):
    """Those who survived to enter. The second class, and smokers, die sooner."""
    rng, (table, classes) = np.random.default_rng(seed), simulate(4 * n_people, n_items=4)
    smokes, entry = rng.integers(2, size=len(table)), rng.uniform(0, 4, len(table))
    time = np.array([12, 4])[classes] * (rng.exponential(size=len(table)) / 2**smokes) ** (1 / 1.5)
    end = entry + rng.uniform(3, 8, len(table))
    table = table.assign(smokes=smokes, entry=entry, years=np.minimum(time, end), died=time < end)
    return table[time > entry].head(n_people).astype({"died": int}).reset_index(drop=True)


def visited(n_people, seed=0):
    """Yearly visits until the event, with a score that is higher in those who answered 1 to q1."""
    people = followed(n_people, seed).rename_axis("id").reset_index()
    visits = people.merge(pd.DataFrame({"visit": range(5)}), how="cross")
    visits = visits.assign(time=visits["entry"] + visits["visit"]).query("time < years")
    noise = np.random.default_rng(seed).normal(size=len(visits))
    return visits.assign(score=3 * visits["q1"] + noise).drop(columns=[*ITEMS, "visit"])


def weibulls(table, shape, log_scale, log_ratio):
    """People × classes distributions, from the scales at the mean of ``smokes``."""
    linear = (table["smokes"].to_numpy()[:, None] - table.attrs["mean"]) * log_ratio
    return stats.weibull_min(shape, scale=np.exp(log_scale - linear / shape))


def log_weights(table, prevalence, yes, weibull, origin):
    """People × classes log probabilities of a class and its answers, given survival to origin."""
    answers = stats.bernoulli.logpmf(table[ITEMS].to_numpy()[:, None], yes).sum(axis=2)
    return np.log(prevalence) + answers - weibull.logsf(origin)


def log_likelihoods(table, prevalence, yes, weibull, around=None):
    time, died, entry = (table[name].to_numpy()[:, None] for name in ("years", "died", "entry"))
    failing = weibull.logpdf(time)
    if around:
        ends = np.maximum(time + around[0], entry), time + around[1]
        failing = np.log(weibull.sf(ends[0]) - weibull.sf(ends[1]))
    timing = np.where(died == 1, failing, weibull.logsf(np.where(np.isnan(time), entry, time)))
    joint = log_weights(table, prevalence, yes, weibull, entry.min()) + timing
    entering = np.log(prevalence) + weibull.logsf(entry) - weibull.logsf(entry.min())
    return special.logsumexp(joint, axis=1) - special.logsumexp(entering, axis=1)
