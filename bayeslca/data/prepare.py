"""The door for data: every builder checks and codes its table here."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.data.items import Item, describe_items, encode, unused_missing_codes
from bayeslca.data.known import class_names, read_known_classes
from bayeslca.data.labels import plain
from bayeslca.data.rows import Rows
from bayeslca.data.table import as_frame, is_name, item_names, read_counts
from bayeslca.errors import InputError, listing, plural, whole_number


@dataclass(frozen=True)
class Prepared:
    """A checked table. ``notes`` are what the summary should mention about it."""

    items: tuple[Item, ...]
    classes: tuple[str, ...]
    rows: Rows
    index: pd.Index
    is_frequency_table: bool
    notes: tuple[str, ...]


def prepare(
    data: Any,
    n_classes: int,
    *,
    items: Any = None,
    families: Any = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
) -> Prepared:
    """Check a builder's data arguments and code the table. ``data`` is left as it was."""
    n_classes = whole_number(n_classes, "n_classes", 1)
    frame = as_frame(data)
    if frame.empty:
        raise InputError(
            f"The table is empty: it has {plural(len(frame), 'row')} and "
            f"{plural(frame.shape[1], 'column')}. There is nothing to fit."
        )
    row_counts = None if counts is None else read_counts(frame, counts)
    known, classes = None, class_names(n_classes)
    if known_classes is not None:
        known, classes = read_known_classes(frame, known_classes, n_classes)
    others = _columns_in_use(frame, counts=counts, known_classes=known_classes)
    names = item_names(frame, items, others)
    described = describe_items(frame, names, families, missing, listed=items is not None)
    rows = Rows.of(encode(frame, described), known, row_counts)
    notes = _notes(frame, described, rows)
    return Prepared(described, classes, rows, frame.index, counts is not None, notes)


def _columns_in_use(frame: pd.DataFrame, **arguments: Any) -> dict[Hashable, str]:
    """The columns that other arguments name, or hold as a Series, and so are not items."""
    used = {}
    for argument, value in arguments.items():
        if is_name(value):
            used[plain(value)] = argument
        elif isinstance(value, pd.Series) and value.name in frame.columns:
            if value.equals(frame[value.name]):
                used[plain(value.name)] = argument
    return used


def _notes(frame: pd.DataFrame, items: tuple[Item, ...], rows: Rows) -> tuple[str, ...]:
    notes, constant, unchosen = [], [], []
    answered = rows.answered & (rows.counts > 0)[:, None]
    for m, item in enumerate(items):
        given = pd.unique(rows.values[answered[:, m], m])
        if len(given) == 0:
            raise InputError(
                f"Column {item.name!r} has no answers in rows with a count above zero. "
                "Leave it out with items=[...]."
            )
        if len(given) == 1:
            constant.append(item.name)
        absent = np.setdiff1d(np.arange(len(item.levels)), given)
        unchosen += [f"{item.name}={item.levels[code]}" for code in absent]
    if constant:
        notes.append(
            f"Constant, with the same answer from everyone: {listing(constant)}. "
            "Kept, but such an item says nothing about the classes."
        )
    if unchosen:
        notes.append(f"Levels that nobody chose, kept as possible answers: {listing(unchosen)}.")
    if n_blank := int(rows.counts[~rows.answered.any(axis=1)].sum()):
        notes.append(
            f"{plural(n_blank, 'row')} with no answers, every item missing: kept, and "
            "classified by the class prevalences alone."
        )
    if unused := unused_missing_codes(frame, items):
        notes.append(f"Given as missing, but found in no item: {listing(unused)}.")
    return tuple(notes)
