"""Times to an event: late entry, whole years, rare events, and hazards that are not Weibull."""

from typing import Any

import numpy as np
import pandas as pd

import bayeslca as bl
from defaults.cases import Score, case, coverage, fit, success
from defaults.tables import binary_answers, block_profiles, matched

PROFILES, SHARES, HAZARD_RATIO = block_profiles(2, 5, 0.8), np.array([0.6, 0.4]), 1.6


def population(rng: np.random.Generator, n_people: int) -> tuple[pd.DataFrame, Any, Any]:
    """Return answers with a column ``smokes``, the classes, and each cumulative hazard at death."""
    classes, smokes = rng.choice(2, n_people, p=SHARES), rng.random(n_people) < 0.4
    table = binary_answers(rng, PROFILES[classes]).assign(smokes=smokes.astype(int))
    return table, classes, rng.exponential(size=n_people) / HAZARD_RATIO**smokes


def analysed(
    rng: np.random.Generator, table: pd.DataFrame, classes: Any, time: int, cumulative: Any
) -> dict[str, Score]:
    """Score the estimates, given non-smokers' cumulative hazard in each class up to this time."""
    death = bl.Survival("time", "died", "entry" if "entry" in table else None, "smokes")
    idata = fit(bl.lca(table, 2, survival=death), rng)
    summary, names = bl.summary(idata), matched(idata, classes)
    lasting = np.exp(-np.outer(cumulative, [1, HAZARD_RATIO])) @ [0.6, 0.4]
    return {
        "prevalence": coverage(summary.prevalence.loc[names[0]], SHARES[0]),
        "hazard ratio": coverage(summary.hazard_ratios.loc["smokes"], HAZARD_RATIO),
        "survival": coverage(summary.survival.loc[time].loc[names], lasting),
    }


@case
def survival_by_age(rng: np.random.Generator) -> dict[str, Score]:
    """500 people who survived to enter at ages 60 to 85, with Gompertz hazards 3 times apart."""
    table, classes, spent = population(rng, 1500)
    rates, entry = np.array([0.006, 0.018]), rng.uniform(60, 85, len(table))
    age = 60 + np.log1p(0.09 * spent / rates[classes]) / 0.09
    table = table.assign(entry=entry, time=np.minimum(age, entry + 10), died=age < entry + 10)
    seen = np.flatnonzero(age > entry)[:500]
    return analysed(rng, table.iloc[seen], classes[seen], 80, rates * np.expm1(0.09 * 20) / 0.09)


@case
def survival_in_whole_years(rng: np.random.Generator) -> dict[str, Score]:
    """400 people followed for eight years, with each death recorded at the end of its year."""
    table, classes, spent = population(rng, 400)
    rates = np.array([0.05, 0.2])
    year = np.ceil(spent / rates[classes])
    table = table.assign(time=np.minimum(year, 8), died=year <= 8)
    return analysed(rng, table, classes, 6, 6 * rates)


@case
def survival_rare_events(rng: np.random.Generator) -> dict[str, Score]:
    """600 people followed for five to ten years, of whom about 25 die."""
    table, classes, spent = population(rng, 600)
    rates, end = np.array([0.002, 0.009]), rng.uniform(5, 10, len(table))
    time = spent / rates[classes]
    table = table.assign(time=np.minimum(time, end), died=time < end)
    return analysed(rng, table, classes, 6, 6 * rates)


@case
def survival_not_weibull(rng: np.random.Generator) -> dict[str, Score]:
    """Two classes of 400 people, with lognormal times that are rounded to a month."""
    table, classes, _ = population(rng, 400)
    time = np.ceil(rng.lognormal(np.log([60, 20])[classes], 0.9))
    end = rng.integers(48, 97, len(table))
    table = table.drop(columns="smokes").assign(time=np.minimum(time, end), died=time <= end)
    options = {"survival": bl.Survival("time", "died"), "n_starts": 10, "random_seed": rng}
    bic = [bl.cluster.em(table, n, **options).bic for n in (1, 2, 3)]
    return {"right number by BIC": success(np.argmin(bic) == 1)}
