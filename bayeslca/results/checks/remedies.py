"""Suggest the arguments that would let a model reproduce the pairs that a check has flagged."""

import math
from collections.abc import Iterable

import pandas as pd

from bayeslca.core.description import Description
from bayeslca.core.report.interface import report_of

_MOST_LEVELS, _MOST_ITEMS = 64, 4  # of a suggested set of items with levels
_MOST_NEW = 6  # pairs
_FEWEST_ITEMS = 3  # that identify any classes
_BESIDE_WORST = 0.4  # One strong dependence distorts the classes, and so flags lesser pairs too.


def remedy(description: Description, flagged: pd.DataFrame) -> str:
    """Return a sentence that suggests ``dependent=``, ``trait=`` or an item to drop, if any."""
    items, families = description.items, description.families
    place = {item.name: m for m, item in enumerate(items)}
    keys = {m: key for family in families for m, key in family.pairable().items()}
    before = [item_set for family in families for item_set in family.sets]
    sets, sizes, n_new = list(before), flagged["residual_correlation"].abs(), 0
    strong = flagged.index[sizes >= _BESIDE_WORST * sizes.max()]
    for first, second in strong:
        a, b = place.get(first, -1), place.get(second, -1)
        if n_new == _MOST_NEW or a not in keys or keys[a] != keys.get(b):
            continue
        others = [item_set for item_set in sets if a not in item_set and b not in item_set]
        joined = tuple(
            sorted({a, b, *(m for item_set in sets if item_set not in others for m in item_set)})
        )
        n_units = len(items) - sum(len(item_set) - 1 for item_set in (*others, joined))
        n_levels = math.prod(len(items[m].levels) for m in joined)
        is_small = len(joined) == 2 or (n_levels <= _MOST_LEVELS and len(joined) <= _MOST_ITEMS)
        if joined not in sets and (not n_levels or (is_small and n_units >= 3)):
            sets, n_new = [*others, joined], n_new + 1
    options = list(_across_waves(description, strong))
    if n_new:
        named = [tuple(items[m].name for m in item_set) for item_set in sets]
        options.append(f"dependent={named!r}")
    elif len(strong) == 1 and len(items) > _FEWEST_ITEMS and place.keys() >= set(strong[0]):
        options.append("leaving out one of {!r} and {!r}".format(*strong[0]))
    options += [
        text for part in description.all_parts for text in report_of(part).remedies(description)
    ]
    return f"Try {', or '.join(dict.fromkeys(options))}." if options else ""


def _across_waves(description: Description, pairs: pd.Index) -> Iterable[str]:
    """Return the membership's remedies for these ``pairs``, if any of them spans two waves."""
    wave = {item.name: m // len(description.items) for m, item in enumerate(description.asked)}
    spans = any(wave[first] != wave[second] for first, second in pairs)
    return report_of(description.membership).remedies_across_waves(description) if spans else ()
