"""Items that drift between waves, and transitions when no item is taken to be invariant."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import bayeslca as bl
from defaults.cases import Score, case, coverage, figure, fit, success
from defaults.tables import binary_answers, block_profiles, draw_levels, yes_probabilities

PROFILES = block_profiles(3, 6, 0.85)
STAYING = 0.7 * np.eye(3) + 0.1
CIRCLING = np.array([[0.2, 0.1, 0.7], [0.6, 0.3, 0.1], [0.15, 0.6, 0.25]])


def summarised(rng: np.random.Generator, moves: Any, profiles: Any, **options: Any) -> Any:
    """Fit 500 people in classes of 50%, 30% and 20% at first, with waves × classes ``profiles``."""
    classes = [rng.choice(3, 500, p=[0.5, 0.3, 0.2])]
    for _ in profiles[1:]:
        classes.append(draw_levels(rng, moves[classes[-1]]))
    chances = [profile[wave] for profile, wave in zip(profiles, classes, strict=True)]
    wide = binary_answers(rng, np.hstack(chances))
    waves = {f"item {m}": list(wide.columns[m::6]) for m in range(6)}
    return bl.summary(fit(bl.lta(wide, 3, waves=waves, **options), rng))


@case
def one_item_drifts(rng: np.random.Generator) -> dict[str, Score]:
    """Of 500 people's six items at three waves, one rises by 0.7 in log odds at each step."""
    item, profiles = rng.integers(6), np.array([PROFILES] * 3)
    odds = PROFILES[:, item] / (1 - PROFILES[:, item]) * np.exp(0.7 * np.arange(3))[:, None]
    profiles[..., item] = odds / (1 + odds)
    summary = summarised(rng, STAYING, profiles, wave_invariant="auto")
    chances = summary.wave_noninvariance["probability"].to_numpy()
    return {
        "it ranks first": success(chances[item] > np.delete(chances, item).max()),
        "its probability": figure(chances[item]),
    }


@case
def no_item_drifts(rng: np.random.Generator) -> dict[str, Score]:
    """The same, but no item changes."""
    summary = summarised(rng, STAYING, [PROFILES] * 3, wave_invariant="auto")
    return {"none is over 0.5": success(summary.wave_noninvariance["probability"].max() < 0.5)}


def free_transitions(rng: np.random.Generator, n_waves: int) -> dict[str, Score]:
    """Score the transitions and the warnings of a fit in which every item drifts a little."""
    profiles = PROFILES + rng.uniform(-0.1, 0.1, (n_waves, *PROFILES.shape))
    summary = summarised(rng, CIRCLING, profiles, wave_invariant=False)
    names = summary.prevalence.index
    fitted = np.array([yes_probabilities(summary, name)["mean"] for name in names])
    names = names[linear_sum_assignment(abs(PROFILES[:, None] - fitted).sum(axis=2))[1]]
    moves = summary.transitions.loc[[(a, b) for a in names for b in names]]
    return {
        "transitions": coverage(moves, CIRCLING.ravel()),
        "no warning on matching": success(not any("matched" in w for w in summary.warnings)),
    }


@case
def most_move_and_items_drift(rng: np.random.Generator) -> dict[str, Score]:
    """Three in four move between two waves, the sizes change order, and no item is invariant."""
    return free_transitions(rng, 2)


@case
def most_move_over_four_waves(rng: np.random.Generator) -> dict[str, Score]:
    """The same at four waves, with one matrix for all steps."""
    return free_transitions(rng, 4)
