"""Choose the curves of counts, and of binary and ordinal items."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayeslca.arguments import flag
from bayeslca.arrays import Floats
from bayeslca.core.parts.base import Family
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError
from bayeslca.models.builders.specification import CurveSpec
from bayeslca.models.items.curves.covariance import most_effects
from bayeslca.models.items.curves.discrete import CountCurves, OrderedCurves
from bayeslca.models.items.curves.mixed_counts import MixedCountCurves
from bayeslca.models.items.curves.mixed_ordered import MixedOrderedCurves

# Log odds for a given intercept are about √(1 + 0.35 sd²) times those of the average (Zeger,
# Liang and Albert 1988), which is twice at an sd of 3. So the default prior is that much wider.
_CONDITIONAL_SCALE = 2.0


def discrete_curves(
    table: Prepared,
    spec: CurveSpec,
    counts: Sequence[int],
    ordered: Sequence[int],
    common: Callable[[Sequence[int], Floats], dict[str, Any]],
    variances: str | None,
) -> list[Family]:
    """Return the families of these items.

    ``common`` gives the fields of all `Curves`, from some items and the centres of their priors.
    """
    varies = {m: _has_intercept(table, m, spec.random_intercept) for m in (*counts, *ordered)}
    if variances and len(varies) == len(table.items) and not any(varies.values()):
        cause = (
            "random_intercept=False leaves none"
            if spec.random_intercept is not None
            else f"too few people answered any item twice, such as {table.items[0].name!r}"
        )
        raise InputError(
            f"variances applies to Normal items and to random intercepts, but there are no Normal "
            f"items, and {cause}. Leave it out.",
            argument="variances",
        )

    def family(plain: Any, mixed: Any, fields: dict[str, Any]) -> Any:
        if not any(has_intercepts := tuple(varies[m] for m in fields["columns"])):
            return plain(**fields)
        return mixed(**fields, has_intercepts=has_intercepts, own_variances=variances == "class")

    families: list[Family] = []
    if counts:
        centres = np.log(table.rows.visits().moments(counts)[0] + 0.01)
        families.append(family(CountCurves, MixedCountCurves, common(counts, centres)))
    if ordered:
        ranks = tuple(tuple(table.items[m].ranks.tolist()) for m in ordered)
        fields = common(ordered, np.zeros(len(ordered)))
        if spec.curve_prior is None and any(varies[m] for m in ordered):
            fields["curve_sd"] *= _CONDITIONAL_SCALE
        families.append(family(OrderedCurves, MixedOrderedCurves, fields | {"ranks": ranks}))
    return families


def _has_intercept(table: Prepared, m: int, asked: bool | None) -> bool:
    """Return whether an item gets a random intercept, which needs people who answered it twice."""
    if asked is not None and not flag(asked, "random_intercept"):
        return False
    rows = table.rows
    answered = rows.occasions().answered[:, m].reshape(len(rows), -1)
    n_visits = answered.sum(axis=1) * (rows.mass > 0)
    if (is_identified := most_effects(n_visits, rows.counts) > 0) or not asked:
        return is_identified
    people = table.index.delete(list(table.dropped or ()))
    n_twice, example = rows.counts[n_visits > 1].sum(), people[np.argmax(n_visits == 1)]
    raise InputError(
        f"The visits cannot identify random_intercept=True for {table.items[m].name!r}: "
        f"{f'only {n_twice} of the people' if n_twice else 'nobody'} answered it more than once. "
        f"For example, person {example} has one answer. Leave that out, and the model has as much "
        "as the visits identify.",
        argument="random_intercept",
    )
