"""Choose the parts that ``random_intercept=True`` asks for in `lta`."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from bayeslca.arguments import flag, positive
from bayeslca.arrays import Floats
from bayeslca.core.numerics.simd import WIDE
from bayeslca.core.parts.abilities import loadable
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.stable import SPAN
from bayeslca.data.items import Item
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError, listing
from bayeslca.models.builders.specification import ModelSpec
from bayeslca.models.items.intercept.family import WIDEST_STEP, RandomIntercept
from bayeslca.models.items.trait.family import LOADING_SD
from bayeslca.models.membership.transitions.part import Transitions
from bayeslca.models.membership.transitions.stable import StableTransitions

_FEWEST_ANSWERS = 3  # of one person, as for any factor
_MOST_NODES = 256


def with_random_intercept(
    families: list[Family], chain: Transitions, table: Prepared, spec: ModelSpec
) -> tuple[list[Family], Transitions]:
    """Return the families and the membership of `lta`, with any random intercept."""
    asked = spec.transitions.random_intercept
    if asked is None or not flag(asked, "random_intercept"):
        return families, chain
    if spec.items.trait is not None:
        raise InputError(
            "random_intercept cannot go with trait: an item loads on one trait, which is either "
            "stable or new at each wave. Leave one out. For items that overlap within a wave, use "
            "dependent=.",
            argument="trait",
        )
    for cause in filter(None, (family.needs_own_steps for family in families)):
        raise InputError(
            f"{cause} cannot go with random_intercept: it judges each item by its own marginal "
            "likelihood, which an item that loads on a trait lacks. Learn it without the random "
            "intercept, and then give it.",
            argument="random_intercept",
        )
    items, rows, prior = table.items, table.rows, spec.items.loading_prior
    sd = float(positive(LOADING_SD if prior is None else prior, (), "loading_prior", "a number"))
    chosen = loadable(families, items)
    chosen.sort(key=lambda m: (not items[m].levels) + items[m].entry.is_count)
    answers = np.where(rows.answered, rows.values, np.nan).reshape(len(rows), rows.n_waves, -1)
    answers, mass = answers[rows.mass > 0][..., chosen], rows.mass[rows.mass > 0]
    _require_identified(table, chosen, answers)
    information, n_nodes = _resolution([items[m] for m in chosen], answers, mass)
    inner = tuple(family for family in families if set(family.columns) & set(chosen))
    intercept = RandomIntercept(
        columns=tuple(m for family in inner for m in family.columns),
        inner=inner,
        coupled=tuple(chosen),
        n_classes=chain.n_classes,
        n_levels=tuple(len(items[m].levels) for m in chosen if items[m].levels),
        signs=tuple(-1 if items[m].order and items[m].order[0] else 1 for m in chosen),
        loadings="item",
        loading_sd=sd,
        n_counts=sum(items[m].entry.is_count for m in chosen),
        n_waves=chain.n_waves,
        n_nodes=n_nodes,
        information=tuple(information.round(3).tolist()),
    )
    settings = {field.name: getattr(chain, field.name) for field in fields(chain)}
    others = [family for family in families if family not in inner]
    return [intercept, *others], StableTransitions(**settings, n_nodes=n_nodes)


def _require_identified(table: Prepared, chosen: Sequence[int], answers: Floats) -> None:
    """Refuse people × waves × ``chosen`` answers that cannot tell a stable trait from the rest."""
    answered = ~np.isnan(answers)
    is_followed = answered.any(axis=2).sum(axis=1) > 1
    if (is_followed & (answered.sum(axis=(1, 2)) >= _FEWEST_ANSWERS)).any():
        return
    names = [item.name for m, item in enumerate(table.items) if m in chosen]
    others = [item.name for m, item in enumerate(table.items) if m not in chosen]
    causes = [f"Nobody gave that many to {listing(names)}."] * bool(names)
    causes += [
        f"It takes binary, ordinal, Normal and Poisson items that vary, outside dependent and "
        f"without direct effects, so {listing(others)} will not do. If the answers are ordered, "
        "say so with families='ordinal'."
    ] * bool(others)
    raise InputError(
        f"random_intercept needs people with {_FEWEST_ANSWERS} or more answers, from two or more "
        f"waves. {' '.join(causes)} Add items or waves, or leave out random_intercept.",
        argument="random_intercept",
    )


def _resolution(items: Sequence[Item], answers: Floats, mass: Floats) -> tuple[Floats, int]:
    """Return each item's `RandomIntercept.information`, and a number of nodes that will do.

    The nodes allow for large loadings, and for larger ones where people's answers change little.
    """
    information, precision = [], 1.0
    for item, values in zip(items, np.moveaxis(answers, 2, 0), strict=True):
        n_answers = np.isfinite(values).sum(axis=1)
        many = np.quantile(n_answers, 0.95, weights=mass, method="inverted_cdf")
        # What an answer tells of the trait under a loading of 1, and a large loading's square.
        if item.levels:
            unit, large = 0.18 if len(item.levels) == 2 else 0.27, 4.0
        elif item.entry.is_count:  # High counts tell the most.
            unit, large = np.nansum(values**2) / max(np.nansum(values), 1), 1.0
        else:
            unit, large = 1.0, 1.5
        # Moves between well separated classes hide some of a measurement's stability.
        allowance = 2 if item.levels else 4
        precision += many * max(unit * large, allowance * _stable_ratio(values, mass))
        information.append(many * unit)
    n_nodes = WIDE * int(np.ceil(SPAN * np.sqrt(precision) / WIDEST_STEP / WIDE))
    return np.array(information), min(n_nodes, _MOST_NODES)


def _stable_ratio(values: Floats, mass: Floats) -> float:
    """Return the variance between people over that within them, of people × waves ``values``."""
    n_answers = np.isfinite(values).sum(axis=1)
    n, n_pairs = (max(mass @ each, 1e-9) for each in (n_answers, n_answers * (n_answers - 1)))
    centred = np.nan_to_num(values - mass @ np.nansum(values, axis=1) / n)
    squares = (centred**2).sum(axis=1)
    variance, covariance = mass @ squares / n, mass @ (centred.sum(axis=1) ** 2 - squares) / n_pairs
    return float(covariance / max(variance - covariance, variance / 100, 1e-300))
