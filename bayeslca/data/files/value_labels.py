"""Codes with value labels, as categories."""

import bisect
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayeslca.data.items import FEW_INTEGERS
from bayeslca.data.labels import plain
from bayeslca.data.spelling import tidy
from bayeslca.errors import listing


def with_labels(
    values: pd.Series, labels: Mapping[Any, str], ordered: bool, remarks: list[str]
) -> pd.Series:
    """A Categorical of the answers given, in the order of their codes; or else the codes.

    ``labels`` must leave out the codes for missing. A measurement with a label or two, such as
    an age of "89 or older", stays a number.
    """
    position, distinct = pd.factorize(values, sort=True)
    codes = [plain(code) for code in distinct]
    label_of = {plain(code): tidy(label) for code, label in labels.items()}
    label_of = {code: label for code, label in label_of.items() if label not in ("", str(code))}
    used = {code: label_of[code] for code in codes if code in label_of}
    if not used:
        return values
    if values.dtype.kind in "iuf" and not _are_categories(codes, label_of):
        shown = listing((f"{code} = {label}" for code, label in used.items()), 4)
        remarks.append(
            f"Column {values.name!r} was kept as numbers, since only a few have labels: {shown}. "
            "If such a code means no answer, list it in missing=."
        )
        return values
    names = [used.get(code, str(code)) for code in codes]
    if shared := [name for name, n in Counter(names).items() if n > 1]:
        remarks.append(
            f"Column {values.name!r} has one label for several codes: {listing(shared)}. They were "
            "kept apart, with the code after the label."
        )
        pairs = zip(names, codes, strict=True)
        names = [f"{name} ({code})" if name in shared else name for name, code in pairs]
    return pd.Series(pd.Categorical.from_codes(position, names, ordered), name=values.name)


def _are_categories(codes: list[Any], label_of: Mapping[Any, str]) -> bool:
    """Whether most codes have a label, or are steps of a short scale between two that have."""
    anchors = sorted(code for code in label_of if isinstance(code, int | float))

    def is_step(code: float) -> bool:
        at = bisect.bisect(anchors, code)
        inside = isinstance(code, int) and 0 < at < len(anchors)
        return inside and anchors[at] - anchors[at - 1] < FEW_INTEGERS

    return 2 * sum(code in label_of or is_step(code) for code in codes) > len(codes)
