"""Choose the curves of counts, and of binary and ordinal items."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Floats
from bayeslca.core.parts.base import Family
from bayeslca.data.prepare import Prepared
from bayeslca.models.builders.specification import CurveSpec
from bayeslca.models.items.curves.discrete import CountCurves, OrderedCurves


def discrete_curves(
    table: Prepared,
    spec: CurveSpec,
    counts: Sequence[int],
    ordered: Sequence[int],
    common: Callable[[Sequence[int], Floats], dict[str, Any]],
) -> list[Family]:
    """Return the families of these items.

    ``common`` gives the fields of all `Curves`, from some items and the centres of their priors.
    """
    families: list[Family] = []
    if counts:
        centres = np.log(table.rows.visits().moments(counts)[0] + 0.01)
        families.append(CountCurves(**common(counts, centres)))
    if ordered:
        ranks = tuple(tuple(table.items[m].ranks.tolist()) for m in ordered)
        families.append(OrderedCurves(**common(ordered, np.zeros(len(ordered))), ranks=ranks))
    return families
