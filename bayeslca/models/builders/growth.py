"""Choose each Normal item's within-person covariance from the arguments of `trajectories`."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayeslca.arguments import flag, whole_number
from bayeslca.arrays import Bools, Floats
from bayeslca.core.parts.base import Family
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError, plural
from bayeslca.models.items.curves.basis import Basis
from bayeslca.models.items.curves.covariance import MOST_SLOPES, Covariance, most_effects
from bayeslca.models.items.curves.family import Curves

_FEWEST_AT_WAVE = 5  # answers, for a variance
_MOST_WAVES = 30  # More times than this are people's own, unless someone is seen at half of them.


def growth_title(families: Sequence[Family]) -> str:
    """Return the conventional name of a model with these curves."""
    is_mixed = any(isinstance(family, Curves) and family.has_random_effects for family in families)
    return "Growth mixture model" if is_mixed else "Latent class growth analysis"


def covariances(
    table: Prepared, columns: Sequence[int], time: int, basis: Basis, asked: Mapping[str, Any]
) -> list[Covariance]:
    """Return, for each of these items, the richest allowed covariance that its visits identify.

    Random effects come before autocorrelation, because classes can mimic just those. ``asked`` is
    `CurveSpec.growth`.
    """
    allowed, rows, chosen = _allowed(asked, basis.degree), table.rows, []
    occasions, scale = rows.occasions(), table.covariates.scale[time]
    times = occasions.covariates[:, time].reshape(len(rows), -1)
    for m in columns:
        answered = occasions.answered[:, m].reshape(times.shape) & (rows.mass > 0)[:, None]
        n_visits, lag = answered.sum(axis=1), _usual_gap(times * scale, answered) / scale
        max_effects = max(
            most_effects(n_visits, rows.counts), min(allowed[-1][0], n_visits.max() - 1)
        )
        waves = _waves(table, m, time, times, answered) if "variances_by_wave" in asked else ()
        for n_effects, is_serial in allowed:
            covariance = Covariance(n_effects, lag * is_serial, waves)
            is_possible = n_effects <= max_effects and (lag or not is_serial)
            if is_possible and covariance.is_identified(basis, times, answered):
                chosen.append(covariance)
                break
        else:
            example = table.covariates.centre[time] + scale * times[fullest := n_visits.argmax()]
            raise _not_identified(table.items[m].name, asked, example[answered[fullest]])
    return chosen


def _waves(table: Prepared, m: int, time: int, times: Floats, answered: Bools) -> tuple[float, ...]:
    """Return the times of an item's answers, each of which must have enough for a variance."""
    assert table.waves
    waves, wave = np.unique(times[answered], return_inverse=True)
    n_answers = np.bincount(wave, table.rows.counts[np.nonzero(answered)[0]]).astype(int)
    are_own = len(waves) > max(_MOST_WAVES, 2 * answered.sum(axis=1).max())
    if not are_own and n_answers.min() >= _FEWEST_AT_WAVE:
        return tuple(waves.tolist())
    coding, rarest = table.covariates, n_answers.argmin()
    shown = (coding.centre[time] + coding.scale[time] * waves[[rarest]]).round(9)
    when = table.waves.as_given(shown).astype(str)[0]
    name, column = table.items[m].name, table.waves.time
    example = f"{plural(int(n_answers[rarest]), 'answer')} at {column} {when}"
    raise InputError(
        f"variances_by_wave needs times that people share, but {name!r} was answered at "
        f"{len(waves):,} different times in column {column!r}, with {example}. Give each visit "
        "the time of its wave, or leave variances_by_wave out."
        if are_own or np.median(n_answers) < _FEWEST_AT_WAVE
        else f"variances_by_wave needs at least {_FEWEST_AT_WAVE} answers at each time in column "
        f"{column!r}, but {name!r} has {example}. Move those visits to a neighbouring wave, or "
        "leave variances_by_wave out.",
        argument="variances_by_wave",
    )


def _allowed(asked: Mapping[str, Any], degree: int) -> list[tuple[int, bool]]:
    """Return the numbers of random effects, with or without autocorrelation, the richest first."""
    has_intercept = flag(asked.get("random_intercept", True), "random_intercept")
    is_serial = flag(asked.get("autocorrelation", has_intercept), "autocorrelation")
    max_slopes = min(degree, MOST_SLOPES) * has_intercept
    slopes = whole_number(asked.get("random_slopes", max_slopes), "random_slopes", 0)
    if slopes and not has_intercept:
        raise InputError(
            "random_slopes does not go with random_intercept=False. Leave one out.",
            argument="random_slopes",
        )
    if slopes > max_slopes:
        raise InputError(
            "random_slopes is the highest power of time that varies by person, which is at most "
            f"{MOST_SLOPES} and at most the degree, here {degree}. Lower it to {max_slopes}.",
            argument="random_slopes",
        )
    min_effects = (
        1 + slopes if asked.get("random_slopes") else int(asked.get("random_intercept", 0))
    )
    serial = [is_serial] if "autocorrelation" in asked or not is_serial else [True, False]
    return list(itertools.product(range(has_intercept + slopes, min_effects - 1, -1), serial))


def _usual_gap(times: Floats, answered: Bools) -> float:
    """Return the median time between a person's visits, to three digits; or 0 if there is none."""
    gaps = np.diff(np.sort(np.where(answered, times, np.nan), axis=1), axis=1)
    gaps = gaps[gaps > 0]
    return float(f"{np.median(gaps):.3g}") if len(gaps) else 0.0


def _not_identified(item: Any, asked: Mapping[str, Any], times: Floats) -> InputError:
    wanted = " with ".join(f"{name}={value}" for name, value in asked.items() if value)
    example = ", ".join(f"{time:.6g}" for time in np.sort(times).round(9) + 0.0)
    return InputError(
        f"The visits cannot identify {wanted} for {item!r}: nobody has more than "
        f"{plural(len(times), 'answer')} to it, as at the times {example}. Leave that out, and the "
        "model has as much as the visits identify."
    )
