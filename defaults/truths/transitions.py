"""Latent transitions: nobody moves, many do, in many small groups, and with stable differences."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import bayeslca as bl
from defaults.cases import Score, case, coverage, figure, fit
from defaults.tables import binary_answers, block_profiles, draw_levels, yes_probabilities

PROFILES = block_profiles(3, 6, 0.85)


def fitted_moves(rng: np.random.Generator, staying: float, n_waves: int, **options: Any) -> Any:
    """Return the estimates of staying in each of three classes, of 50%, 30% and 20% at first."""
    n_people, matrix = len(options.get("groups", range(300))), np.eye(3) * staying
    matrix += (1 - np.eye(3)) * (1 - staying) / 2
    classes = [rng.choice(3, n_people, p=[0.5, 0.3, 0.2])]
    for _ in range(n_waves - 1):
        classes.append(draw_levels(rng, matrix[classes[-1]]))
    wide = binary_answers(rng, np.hstack([PROFILES[wave] for wave in classes]))
    waves = {f"item {m}": list(wide.columns[m::6]) for m in range(6)}
    summary = bl.summary(fit(bl.lta(wide, 3, waves=waves, **options), rng))
    names = summary.prevalence.index
    fitted = np.array([yes_probabilities(summary, name)["mean"] for name in names])
    order = linear_sum_assignment(abs(PROFILES[:, None] - fitted).sum(axis=2))[1]
    return summary.transitions.loc[[(name, name) for name in names[order]]]


@case
def nobody_moves(rng: np.random.Generator) -> dict[str, Score]:
    """Nobody leaves any of three classes, in 300 people at two waves."""
    staying = fitted_moves(rng, 1.0, 2)["mean"]
    return {
        "staying": figure(staying.mean(), least=0.93),
        "staying in the smallest class": figure(staying.iloc[2], least=0.93),
    }


@case
def some_move(rng: np.random.Generator) -> dict[str, Score]:
    """The same, but 15% of each class move."""
    return {"staying": coverage(fitted_moves(rng, 0.85, 2), 0.85)}


@case
def most_move(rng: np.random.Generator) -> dict[str, Score]:
    """The same, but 60% move."""
    return {"staying": coverage(fitted_moves(rng, 0.4, 2), 0.4)}


@case
def moves_in_schools(rng: np.random.Generator) -> dict[str, Score]:
    """In each of 20 schools of 20 pupils, 10% move."""
    return {"staying": coverage(fitted_moves(rng, 0.9, 2, groups=np.repeat(range(20), 20)), 0.9)}


def with_stable_trait(rng: np.random.Generator, loading: float, staying: float) -> tuple[Any, Any]:
    """Return 400 people's five binary items at three waves, and the builder's ``waves``.

    The classes are a low and a high one, which is the hardest case: the trait acts just as they do.
    """
    matrix = np.array([[staying, 1 - staying], [1 - staying, staying]])
    classes = [rng.choice(2, 400, p=[0.6, 0.4])]
    for _ in range(2):
        classes.append(draw_levels(rng, matrix[classes[-1]]))
    log_odds = np.repeat(np.transpose(classes) * 3 - 1.5, 5, axis=1)
    log_odds += loading * rng.normal(size=(400, 1))
    wide = pd.DataFrame(1 * (rng.logistic(size=log_odds.shape) < log_odds))
    return wide, {f"item {m}": list(wide.columns[m::5]) for m in range(5)}


@case
def stable_differences(rng: np.random.Generator) -> dict[str, Score]:
    """Half of each of two classes stay, in 400 people at three waves who differ in a stable trait.

    The fit has ``random_intercept=True``. The plain model's maximum is shown beside it.
    """
    wide, waves = with_stable_trait(rng, 1.5, 0.5)
    summary = bl.summary(fit(bl.lta(wide, 2, waves=waves, random_intercept=True), rng))
    plain = bl.cluster.em(wide, 2, waves=waves, n_starts=3, random_seed=rng)
    return {
        "staying": coverage(summary.transitions.iloc[[0, 3]], 0.5),
        "loadings": coverage(summary.loadings, 1.5),
        "staying without the intercept": figure(plain.transitions.iloc[[0, 3]].mean()),
    }


@case
def no_stable_differences(rng: np.random.Generator) -> dict[str, Score]:
    """The same model, but 70% stay and there is no trait."""
    wide, waves = with_stable_trait(rng, 0.0, 0.7)
    summary = bl.summary(fit(bl.lta(wide, 2, waves=waves, random_intercept=True), rng))
    return {
        "staying": coverage(summary.transitions.iloc[[0, 3]], 0.7),
        "the trait's share": figure(summary.stable_shares["mean"].mean(), most=0.05),
    }
