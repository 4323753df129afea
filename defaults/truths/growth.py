"""Growth mixtures: differences between the people of one population must not become classes."""

from typing import Any

import numpy as np
import pandas as pd

import bayeslca as bl
from defaults.cases import Score, case, coverage, fit, success

LINE = np.array([50.0, 2.0, 0.0])  # the coefficients of 1, time and its square


def cohort(rng: np.random.Generator, scores: Any, times: Any, dropout: float = 0.0) -> pd.DataFrame:
    """Return people × waves scores as a long table. After a low score, more people drop out."""
    is_low = scores < np.median(scores, axis=0)
    leaves = rng.random(scores.shape) < dropout * (0.5 + is_low)
    stays = leaves.cumsum(axis=1) - leaves == 0
    time = np.broadcast_to(times, scores.shape)[stays]
    return pd.DataFrame({"id": np.nonzero(stays)[0], "time": time, "score": scores[stays]})


def own_lines(
    rng: np.random.Generator, n_people: int, times: Any, slope_sd: float = 1.5, error_sd: Any = 3
) -> Any:
    """Return scores about `LINE`, with an sd of 5 between people at the start."""
    covariance = np.outer([5, slope_sd], [5, slope_sd]) * [[1, 0.2], [0.2, 1]]
    level, slope = rng.multivariate_normal(LINE[:2], covariance, (n_people, 1)).transpose(2, 0, 1)
    return rng.normal(level + slope * times, error_sd)


def wandering(rng: np.random.Generator, n_people: int, n_waves: int) -> Any:
    """Return scores about `LINE`, with errors of sd 6 that correlate 0.7 from wave to wave."""
    lags = abs(np.arange(n_waves) - np.arange(n_waves)[:, None])
    return rng.multivariate_normal(LINE[0] + LINE[1] * lags[0], 36 * 0.7**lags, n_people)


def analysed(
    rng: np.random.Generator, table: pd.DataFrame, truth: Any, by_probability: bool = True
) -> dict[str, Score]:
    """Score the choice between one class and two, and the classes × terms curves of the truth.

    This is what `compare_classes` does, without the long fit of the wrong number.
    """
    right, wrong, options = len(truth), 3 - len(truth), {"id": "id", "time": "time", "degree": 2}
    bic = {n: bl.cluster.em(table, n, n_starts=6, random_seed=rng, **options).bic for n in (1, 2)}
    idata = fit(bl.trajectories(table, right, **options), rng)
    curves = bl.summary(idata).curve_coefficients
    scores = {
        "growth coefficients": coverage(curves, np.transpose(truth).ravel()),
        "right number by BIC": success(bic[right] < bic[wrong]),
    }
    if by_probability:
        model = bl.trajectories(table, wrong, **options)
        other = bl.sample(model, 10, tune=10, chains=1, cores=1, quiet=True, random_seed=rng)
        is_likelier = log_evidence(idata, rng) > log_evidence(other, rng)
        scores["right number by probability"] = success(is_likelier)
    return scores


def log_evidence(idata: Any, rng: np.random.Generator) -> float:
    """Return the log marginal likelihood, or NaN if it cannot be estimated."""
    try:
        return float(bl.marginal_likelihood(idata, random_seed=rng).log_value)
    except bl.InputError:
        return np.nan


@case
def growth_random_slopes(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 200 with its own levels and slopes, at five waves with dropout."""
    times = np.arange(5)
    return analysed(rng, cohort(rng, own_lines(rng, 200, times), times, dropout=0.08), [LINE])


@case
def growth_autocorrelation(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 200 with AR(1) errors, at six waves."""
    return analysed(rng, cohort(rng, wandering(rng, 200, 6), np.arange(6)), [LINE])


@case
def growth_three_waves(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 200 with its own levels and slopes, seen three times each, off schedule."""
    times = 2 * np.arange(3) + rng.uniform(-0.5, 0.5, (200, 3))
    table = cohort(rng, own_lines(rng, 200, times), times)
    return analysed(rng, table, [LINE], by_probability=False)


@case
def growth_two_classes(rng: np.random.Generator) -> dict[str, Score]:
    """Of 200 people at five waves, 30% fall by 3 a wave and the rest rise by 2, give or take 1."""
    times, falls = np.arange(5), rng.random((200, 1)) < 0.3
    scores = own_lines(rng, 200, times, slope_sd=1) - 5 * falls * times
    return analysed(rng, cohort(rng, scores, times), [LINE, LINE - [0, 5, 0]])


@case
def growth_widening_errors(rng: np.random.Generator) -> dict[str, Score]:
    """One population of 200 with its own lines, whose errors' sd grows from 2 to 8 in six waves."""
    times, sds = np.arange(6), np.linspace(2, 8, 6)
    table = cohort(rng, own_lines(rng, 200, times, error_sd=sds), times)
    model = bl.trajectories(table, 1, id="id", time="time", variances_by_wave=True)
    variances = bl.summary(fit(model, rng)).residual_variances
    scores = analysed(rng, table, [LINE], by_probability=False)
    return scores | {"variances, with `variances_by_wave`": coverage(variances, sds**2)}


@case
def growth_treatment_and_forecast(rng: np.random.Generator) -> dict[str, Score]:
    """Of 300 people, 30% fall by 5 a wave. Treatment adds 2 to that slope, and 3 to others' level.

    Five waves are fitted. The forecasts are of a sixth, and of new people's second visits.
    """
    times, falls, treated = np.arange(6), rng.random((400, 1)) < 0.3, np.arange(400)[:, None] % 2
    scores = own_lines(rng, 400, times, slope_sd=1)
    scores += np.where(falls, (2 * treated - 7) * times, 3 * treated)
    table = cohort(rng, scores, times).eval("treated = id % 2")
    fitted, new = table.query("id < 300 and time < 5"), table.query("id >= 300 and time == 0")
    idata = fit(bl.trajectories(fitted, 2, id="id", time="time", curve_formula="treated"), rng)
    return {
        "effects on the curves": coverage(bl.summary(idata).curve_effects, [3, 0, 0, 2]),
        "the next visit": coverage(bl.forecast(idata), scores[:300, 5]),
        "new people's second visit": coverage(bl.forecast(idata, new), scores[300:, 1]),
    }
