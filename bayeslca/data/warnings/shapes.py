"""Warn of measurements that no few Normals would fit: a floor, a ceiling or strong skew."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.data.labels import plain
from bayeslca.data.prepare import Prepared
from bayeslca.data.rounding import Tally
from bayeslca.data.warnings.answers import likely_codes
from bayeslca.data.warnings.roles import columns_named
from bayeslca.errors import listing

_PILE_SHARE, _PILE_PEOPLE = 0.04, 5  # the least at a floor
_STRONG_SKEW = 1.0
_FEWEST_FOR_SKEW = 50  # people
_QUANTILE_LEVELS = (np.arange(200) + 0.5) / 200
_SHIFTS = np.geomspace(1e-3, 2, 12)  # of a lognormal's origin from the least value, in sds
_EM_STEPS = 30
_CUTS = ([0.6], [0.9], [0.7, 0.93])
_CLEAR_GAIN, _COST_OF_CLASSES = 1.0, 4.0  # in log-likelihood
_INVENTS = "A model of {} items will invent classes to fit that."
_MOST_CENSORED, _CENSORED_SKEW = 1 / 3, 2.0  # Cutting a third off a Normal skews it by 0.8.
CENSORING_ADVICE = (
    "If that is a limit of measurement, give it with censored=, for a Normal or lognormal item."
)
GROUPING_ADVICE = (
    "Cut the values into a few ordered levels (pandas.cut), with the tied value as one, and give "
    "them the family 'ordinal'."
)


def with_shape_warnings(table: Prepared) -> Prepared:
    """Return the table with warnings of the measurements whose shape would turn into classes."""
    return replace(table, cautions=(*table.cautions, *_warnings(table)))


def transform_advice(to_the_right: bool) -> str:
    """Return the sentence that tells how to make a skewed item symmetric."""
    what = "positive values" if to_the_right else "the distance from the top"
    return (
        f"Fit the logarithm of {what} instead, as families='lognormal' does, or cut the values "
        "into a few ordinal levels."
    )


def _warnings(table: Prepared) -> Iterator[str]:
    # A user's own distribution may have a mass at one end, as a hurdle does.
    measured = [
        m
        for m, item in enumerate(table.items)
        if not (item.levels or item.entry.is_count or item.entry.is_follow_up or item.definition)
    ]
    if not measured:
        return
    rows = table.rows.visits()
    piles: dict[str, dict[Hashable, str]] = {"floor": {}, "ceiling": {}}
    samples: dict[Hashable, tuple[Floats, float, float]] = {}
    for m in measured:
        item, name, tally = table.items[m], table.items[m].name, Tally.of(rows, m)
        is_exact = ~np.isin(tally.values, item.limits)
        ends = [
            end
            for end, direction in (("floor", 1), ("ceiling", -1))
            if is_exact[::direction][0] and _is_pile(tally.people[::direction])
        ]
        if ends and likely_codes(*tally):  # These have a warning of their own.
            continue
        for end in ends:
            index = 0 if end == "floor" else -1
            share = tally.people[index] / tally.people.sum()
            piles[end][name] = f"{share:.0%} of the answers are {plain(tally.values[index]):g}"
        is_seen = np.average(~is_exact, weights=tally.people) < _MOST_CENSORED
        tally = Tally(tally.values[is_exact], tally.people[is_exact])
        if (
            item.entry.is_bell_shaped
            and is_seen
            and not ends
            and tally.people.sum() >= _FEWEST_FOR_SKEW
        ):
            n_people, below = tally.people.sum(), tally.people.cumsum() - tally.people / 2
            quantiles = np.interp(_QUANTILE_LEVELS * n_people, below, tally.values)
            samples[name] = quantiles, n_people, _STRONG_SKEW if is_exact.all() else _CENSORED_SKEW
    for end, found in piles.items():
        if names := list(found):
            where = f"in {names[0]!r}, " * (len(names) > 1)
            prose = next(item.entry.prose for item in table.items if item.name == names[0])
            yield (
                f"{columns_named(names)} a {end}: {where}{found[names[0]]}, the "
                f"{'lowest' if end == 'floor' else 'highest'} value. {_INVENTS.format(prose)} "
                f"{GROUPING_ADVICE} {CENSORING_ADVICE}"
            )
    yield from _skew_warnings(samples) if samples else ()


def _is_pile(counts: Floats) -> bool:
    """Return whether the first value is commoner than the next, where a Normal tail would thin."""
    if len(counts) < 2 or counts[0] < max(_PILE_PEOPLE, _PILE_SHARE * counts.sum()):
        return False
    beside = counts[1:4].max()
    return bool(counts[0] - beside > np.sqrt(counts[0] + beside))


def _skew_warnings(samples: dict[Hashable, tuple[Floats, float, float]]) -> Iterator[str]:
    """Yield warnings of skew, from each item's quantiles, number of answers and least skewness."""
    values, n_people, strong = map(np.array, zip(*samples.values(), strict=True))
    values -= values.mean(axis=1, keepdims=True)
    values /= np.maximum(values.std(axis=1, keepdims=True), 1e-300)
    skewness = (values**3).mean(axis=1)
    for direction, side in ((1, "right"), (-1, "left")):
        is_skewed = direction * skewness > strong
        gains = _gain_of_logs(direction * values[is_skewed, ::direction], n_people[is_skewed])
        is_skewed[is_skewed] = gains > _CLEAR_GAIN
        if names := [name for name, skewed in zip(samples, is_skewed, strict=True) if skewed]:
            sizes = listing([round(float(size), 1) for size in skewness[is_skewed]], 12)
            yield (
                f"{columns_named(names)} strong skew to the {side} (skewness {sizes}). "
                f"{_INVENTS.format('Normal')} {transform_advice(direction > 0)}"
            )


def _gain_of_logs(values: Floats, n_people: Floats) -> Floats:
    """Return the log-likelihood gained by taking logs of each row of sorted standard scores.

    A small class far from the others skews an item too, and is no reason for a warning. So a
    mixture of Normals is set against one lognormal, and against a mixture of those.
    """
    logs = np.log(values - values[:, :1] + _SHIFTS[:, None, None])
    single = -logs.mean(axis=2) - (1 + np.log(2 * np.pi * logs.var(axis=2))) / 2
    logs = logs[single.argmax(axis=0), np.arange(len(values))]
    raw, logged = (
        np.max([_normal_mixture(scale, cuts) for cuts in _CUTS], axis=0) for scale in (values, logs)
    )
    gains = np.array([single.max(axis=0), logged - logs.mean(axis=1)]) - raw
    return np.asarray((gains * n_people - [[0], [_COST_OF_CLASSES]]).max(axis=0))


def _normal_mixture(values: Floats, cuts: list[float]) -> Floats:
    """Return each row's mean log-likelihood, after EM from its sorted values split at ``cuts``.

    Two classes have a variance each, and more share one.
    """
    resp = np.eye(len(cuts) + 1)[:, np.searchsorted(cuts, _QUANTILE_LEVELS)][:, None]
    pooled = (0, 2) if len(cuts) > 1 else 2
    for _ in range(_EM_STEPS):
        size = resp.sum(axis=2, keepdims=True) + 1e-9
        squares = (values - (resp * values).sum(axis=2, keepdims=True) / size) ** 2
        scatter = (resp * squares).sum(pooled, keepdims=True)
        variance = scatter / size.sum(pooled, keepdims=True) + 1e-6
        log_joint = (
            np.log(size / len(_QUANTILE_LEVELS))
            - (squares / variance + np.log(2 * np.pi * variance)) / 2
        )
        top = log_joint.max(axis=0)
        density = (resp := np.exp(log_joint - top)).sum(axis=0)
        resp /= density
    return np.asarray((top + np.log(density)).mean(axis=1))
