"""Rows whose class is known."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Ints, label_dtype
from bayeslca.data.items import as_codes, is_absent, reads_as_numbers, spellings
from bayeslca.data.labels import natural_order, plain
from bayeslca.data.spelling import folded, tidy
from bayeslca.data.table import row_values
from bayeslca.errors import InputError, listing


def class_names(n_classes: int) -> tuple[str, ...]:
    """``"Class 1"``, ``"Class 2"``, and so on."""
    return tuple(f"Class {k + 1}" for k in range(n_classes))


def read_known_classes(
    frame: pd.DataFrame, known_classes: Any, n_classes: int, missing: Any
) -> tuple[Ints, tuple[str, ...], dict[Hashable, Hashable]]:
    """Each row's class (-1 where unknown), the classes' names, and the labels' spellings."""
    values = row_values(frame, known_classes, "known_classes")
    absent = is_absent(values, "known_classes", as_codes(missing))
    values = values.where(~absent)
    if values.dtype == object or values.dtype == "str":
        values = pd.to_numeric(values) if reads_as_numbers(values[~absent]) else values
    row_label, uniques = pd.factorize(values)
    usual = spellings(values, "known_classes", ())
    labels = [usual[plain(label)] for label in uniques]
    given = [label for label in dict.fromkeys(labels) if str(label) != "-1"]
    if not given:
        raise InputError("known_classes gives no row a class. Label some rows, or leave it out.")
    names = class_names(n_classes)
    if all(isinstance(label, int | float) for label in given):
        position: dict[Any, int] = {k: k for k in range(n_classes)}
        if outside := sorted(set(given) - position.keys(), key=natural_order):
            hint = " They seem to count from 1: subtract 1." if outside == [n_classes] else ""
            raise InputError(
                f"known_classes has {listing(outside)}, but class positions run from 0 to "
                f"{n_classes - 1}, with NaN or -1 for unknown.{hint}"
            )
    elif set(map(folded, given)) <= set(defaults := list(map(folded, names))):
        position = {label: defaults.index(folded(label)) for label in given}
    else:
        names = _named_classes(values, given, names)
        position = {label: names.index(str(label)) for label in given}
    lookup = np.array([*(position.get(label, -1) for label in labels), -1], label_dtype(n_classes))
    return lookup[row_label], names, usual


def _named_classes(
    values: pd.Series, given: list[Any], defaults: tuple[str, ...]
) -> tuple[str, ...]:
    """The user's own labels name the first classes."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        declared = list(map(tidy, map(plain, values.cat.categories)))
        ordered = sorted(given, key=lambda label: declared.index(tidy(label)))
    else:
        ordered = sorted(given, key=natural_order)
    names = (*map(str, ordered), *defaults[len(ordered) :])
    numbered = any(str(label).startswith("Class ") and str(label)[6:].isdigit() for label in given)
    if len(names) > len(defaults) or numbered:
        raise InputError(
            f"known_classes has the labels {listing(ordered)}, which do not fit "
            f"n_classes={len(defaults)}. Raise n_classes or correct the labels."
        )
    return names
