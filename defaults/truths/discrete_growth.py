"""Curves of counts and ordered answers: people's own levels must not become classes."""

from typing import Any

import numpy as np

import bayeslca as bl
from defaults.cases import Score, case, coverage, fit, success
from defaults.truths.growth import cohort, log_evidence

TIMES = np.arange(6)
CUTS = {"categorical": [0.0], "ordinal": [-2.0, 0.0, 2.0]}


def analysed(
    rng: np.random.Generator, family: str, lines: Any, sd: float, classes: Any
) -> dict[str, Score]:
    """Score the choice between one class and two, given each class's level and slope."""
    level, slope = np.array(lines)[classes].T[..., None]
    eta = rng.normal(level, sd) + slope * TIMES
    if family == "poisson":
        scores = rng.poisson(np.exp(eta))
    else:
        scores = np.digitize(rng.logistic(eta), CUTS[family])
    table, right, wrong = cohort(rng, scores, TIMES, dropout=0.05), len(lines), 3 - len(lines)
    options = {"id": "id", "time": "time", "degree": 2, "families": family}
    bic = {n: bl.cluster.em(table, n, n_starts=6, random_seed=rng, **options).bic for n in (1, 2)}
    result = bl.summary(idata := fit(bl.trajectories(table, right, **options), rng))
    model = bl.trajectories(table, wrong, **options)
    other = bl.sample(model, 10, tune=10, chains=1, cores=1, quiet=True, random_seed=rng)
    is_likelier = log_evidence(idata, rng) > log_evidence(other, rng)
    truth = np.append(np.transpose(lines), np.zeros(right))
    return {
        "growth coefficients": coverage(result.curve_coefficients, truth),
        "sd of the intercepts": coverage(result.random_intercepts, sd),
        "right number by BIC": success(bic[right] < bic[wrong]),
        "right number by probability": success(is_likelier),
    }


@case
def growth_binary(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 300 says yes or no at six waves, with intercepts of sd 3 and dropout."""
    return analysed(rng, "categorical", [(-2, 0.3)], 3, np.zeros(300, int))


@case
def growth_counts(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 200 has counts near 5 at six waves, with intercepts of sd 0.8."""
    return analysed(rng, "poisson", [(1, 0.1)], 0.8, np.zeros(200, int))


@case
def growth_ratings(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 200 gives one of four ratings at six waves, with intercepts of sd 2."""
    return analysed(rng, "ordinal", [(-0.5, 0.3)], 2, np.zeros(200, int))


@case
def growth_two_binary_classes(rng: np.random.Generator) -> dict[str, Score]:
    """Of 400 people with intercepts of sd 1.5, 30% come to say yes and the rest to say no."""
    return analysed(rng, "categorical", [(0, -0.4), (-2, 0.9)], 1.5, 1 * (rng.random(400) < 0.3))


@case
def growth_two_count_classes(rng: np.random.Generator) -> dict[str, Score]:
    """Of 200 people with intercepts of sd 0.6, 30% have rising counts and the rest falling."""
    return analysed(rng, "poisson", [(1, -0.1), (0.5, 0.25)], 0.6, 1 * (rng.random(200) < 0.3))
