"""What each column is, and its answers as numbers."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Floats, Ints, label_dtype
from bayeslca.catalogue import FAMILIES, FOR_LEVELS, FOR_NUMBERS, Entry
from bayeslca.data.labels import natural_order, plain
from bayeslca.data.levels import evident_order, given_levels, levels_by_item
from bayeslca.data.limits import MOST_LEVELS, at_most
from bayeslca.data.spelling import FORMS, keeps_case, missing_test, usual_spellings
from bayeslca.data.table import columns
from bayeslca.errors import InputError, choices, listing, plural

FEW_INTEGERS = 12  # Enough for a 0-10 rating or the month; more could be a count or a measure.
_IDENTIFIER_ROWS = 8  # In fewer rows, an ordinary item can differ in every one.
_COUNT_NAMES = ("freq", "frequency", "count", "counts")


@dataclass(frozen=True)
class Item:
    """A column of answers. Only some families have ``levels``."""

    name: Hashable
    family: str
    levels: tuple[Hashable, ...] = ()
    missing: tuple[Hashable, ...] = ()

    @property
    def entry(self) -> Entry:
        """What the catalogue says of the item's family."""
        return FAMILIES[self.family]


def describe_items(
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    families: Any,
    missing: Any,
    listed: bool,
    levels: Any = None,
) -> tuple[Item, ...]:
    """Find each item's family and levels. ``listed`` says that the user named these columns."""
    family_of = by_item(families, names, "families")
    codes_of = {name: as_codes(codes) for name, codes in by_item(missing, names, "missing").items()}
    answers = dict(zip(names, columns(frame, names, "items"), strict=True))
    for name, values in answers.items():
        if is_absent(values, name, codes := codes_of.setdefault(name, ())).all():
            raise InputError(
                f"Column {name!r} has no answers: every value is missing. "
                "Leave it out with items=[...]."
            )
        family = family_of[name] = family_of.get(name) or _guess_family(name, values, codes, listed)
        if family not in FAMILIES:
            raise InputError(f"families gives {family!r} for {name!r}. {choices(family, FAMILIES)}")
    if len({str(name) for name in names}) < len(names):
        raise InputError("Two columns have names that read the same, like 1 and '1'. Rename one.")
    given = levels_by_item(levels, family_of)
    items = (Item(name, family_of[name], (), codes_of[name]) for name in names)
    return tuple(_with_levels(item, answers[item.name], given.get(item.name)) for item in items)


def _with_levels(item: Item, values: pd.Series, given: Any) -> Item:
    if not item.entry.has_levels:
        return item
    levels = _levels(item.name, values, item.missing)
    if given is not None:
        chosen = set(spellings(values, item.name, item.missing).values())
        answers = tuple(level for level in levels if level in chosen)
        levels = given_levels(item.name, given, answers, missing_test(values, item.missing))
        at_most(len(levels), MOST_LEVELS, f"levels for {item.name!r}", "Group its answers.")
    elif item.entry.is_ordered and not getattr(values.dtype, "ordered", False):
        levels = evident_order(item.name, levels)
    return replace(item, levels=levels)


def encode(frame: pd.DataFrame, items: Sequence[Item]) -> Array:
    """The answers as rows × items, a categorical answer as its position among the levels.

    If all items are categorical these are integers with -1 for missing; else floats with NaN.
    """
    whole = all(item.levels for item in items)
    dtype = label_dtype(max(len(item.levels) for item in items)) if whole else np.float64
    encoded = np.empty((len(frame), len(items)), dtype)
    answers = columns(frame, [item.name for item in items], "the fit")
    for m, (item, values) in enumerate(zip(items, answers, strict=True)):
        if item.levels:
            position, found = _distinct(values, item.name)
            codes = np.array([*_level_codes(item, found), -1])
            encoded[:, m] = (codes if whole else np.where(codes < 0, np.nan, codes))[position]
        else:
            encoded[:, m] = _numbers(values, item)
    return encoded


def is_absent(
    values: pd.Series, name: Hashable, codes: tuple[Hashable, ...], levels: Sequence[Hashable] = ()
) -> Bools:
    """Where a column has no answer. A fit's ``levels`` are answers, even if close to a code."""
    if values.dtype.kind != "f":
        position, found = _distinct(values, name)
        is_missing, answers = missing_test(values, codes), set(map(str, levels))
        absent = [is_missing(value) and str(value) not in answers for value in found]
        return np.asarray(np.array([*absent, True])[position])
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    if not codes:
        return np.asarray(np.isnan(numbers))
    numeric_codes = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce")
    rounded = numeric_codes.to_numpy(dtype=f"f{values.dtype.itemsize}")  # As 99.9 in float32.
    return np.asarray(np.isnan(numbers) | np.isin(numbers, rounded))


def reads_as_numbers(values: pd.Series) -> bool:
    """Whether a column without gaps holds only numbers, even if some are written as text."""
    inferred = pd.api.types.infer_dtype(values)
    if inferred in ("string", "mixed", "mixed-integer"):
        return bool(pd.to_numeric(pd.Series(values.unique()), errors="coerce").notna().all())
    return inferred in ("integer", "floating", "mixed-integer-float", "decimal")


def _numbers(values: pd.Series, item: Item) -> Floats:
    absent = is_absent(values, item.name, item.missing)
    if values.dtype.kind in "mM" or isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(str)
    converted = values if values.dtype.kind == "f" else pd.to_numeric(values, errors="coerce")
    numbers = converted.to_numpy(dtype=float, na_value=np.nan)
    counts = item.entry.is_count
    problems = {
        "a value that is not a number": np.isnan(numbers),
        "an infinite value": np.isinf(numbers),
        "a negative count": counts & (numbers < 0),
        "a fractional count": counts & (numbers != numbers.round()),
    }
    for problem, rows in problems.items():
        for row in (rows & ~absent).nonzero()[0]:
            raise InputError(
                f"Column {item.name!r} has {problem} in row {plain(values.index[row])!r} "
                f"({plain(values.iloc[row])!r}). Correct it, or list it in missing=."
            )
    return np.where(absent, np.nan, numbers)


def unused_missing_codes(frame: pd.DataFrame, items: Sequence[Item]) -> list[Hashable]:
    """The codes in ``missing=`` that match nothing, which may be typing errors."""
    unused = {code: None for item in items for code in item.missing}
    coded = [item for item in items if item.missing]
    for item, values in zip(coded, columns(frame, [i.name for i in coded], "items"), strict=True):
        anyway = is_absent(values, item.name, ()).sum()
        for code in item.missing:
            if code in unused and is_absent(values, item.name, (code,)).sum() > anyway:
                del unused[code]
    return list(unused)


def by_item(argument: Any, names: Sequence[Hashable], label: str) -> dict[Hashable, Any]:
    """Spread one setting over all items, or check a mapping's keys."""
    if not isinstance(argument, Mapping):
        return dict.fromkeys(names, argument)
    settings = {plain(name): value for name, value in argument.items()}
    for name in settings.keys() - set(names):
        raise InputError(f"{label} names {name!r}, which is not an item. {choices(name, names)}")
    return settings


def as_codes(codes: Any) -> tuple[Hashable, ...]:
    """One code for missing, or several, as a tuple."""
    several = isinstance(codes, Iterable) and not isinstance(codes, str)
    return tuple(c for c in map(plain, codes if several else [codes]) if c is not None)


def codes_for(missing: Any, name: Hashable) -> tuple[Hashable, ...]:
    """The codes that a ``missing`` argument gives to one column."""
    if isinstance(missing, Mapping):
        return as_codes({plain(own): codes for own, codes in missing.items()}.get(plain(name)))
    return as_codes(missing)


def spellings(
    values: pd.Series, name: Hashable, codes: tuple[Hashable, ...]
) -> dict[Hashable, Hashable]:
    """Each answer that a column gives, and the level that it counts as."""
    position, found = _distinct(values, name)
    is_missing = missing_test(values, codes)
    rows = np.bincount(position + 1, minlength=len(found) + 1)[1:].tolist()
    counts = {value: n for value, n in zip(found, rows, strict=True) if not is_missing(value)}
    return usual_spellings(counts, keeps_case(values, counts))


def _distinct(values: pd.Series, name: Hashable) -> tuple[Ints, list[Hashable]]:
    """Each row's position among a column's distinct values (-1 if NaN), and those values."""
    try:
        position, uniques = pd.factorize(values)
    except TypeError:
        raise InputError(
            f"Column {name!r} holds lists or other containers. Give each row a single answer."
        ) from None
    return position, [plain(value) for value in uniques]


def _guess_family(
    name: Hashable, values: pd.Series, codes: tuple[Hashable, ...], listed: bool
) -> str:
    absent = is_absent(values, name, codes)
    if values.dtype.kind == "f" and str(name).casefold() not in _COUNT_NAMES:
        given = values.to_numpy(dtype=float, na_value=np.nan)[~absent]  # pandas is slower.
        if np.isfinite(given).all() and np.ptp(given) > 0 and (given != given.round()).any():
            return FOR_NUMBERS
    answers = values[~absent]
    n_distinct, is_text = answers.nunique(), pd.api.types.infer_dtype(answers) == "string"
    n_distinct = len(set(spellings(answers, name, ()).values())) if is_text else n_distinct
    numeric = (not is_text or n_distinct > FEW_INTEGERS) and reads_as_numbers(answers)
    numbers = _numbers(answers, Item(name, FOR_NUMBERS)) if numeric else np.zeros(0)
    if numeric and not listed and str(name).casefold() in _COUNT_NAMES and n_distinct > 2:
        raise InputError(
            f"Column {name!r} looks like the counts of a frequency table. If it is, pass "
            f"counts={name!r}; if it is an item, list it in items=[...]."
        )
    if n_distinct > 1 and (numbers != numbers.round()).any():
        return FOR_NUMBERS
    example = f"families={{{name!r}: {FOR_NUMBERS if numeric else FOR_LEVELS!r}}}"
    way_out = f"Leave it out with items=[...], or say what it is with {example}"
    if len(answers) >= _IDENTIFIER_ROWS and n_distinct > 0.95 * len(answers):
        how_many = "each" if n_distinct == len(answers) else "nearly all"
        raise InputError(
            f"Column {name!r} has a different value in {how_many} of its {len(answers):,} rows, "
            f"so it looks like an identifier. {way_out}."
        )
    if numeric and n_distinct > FEW_INTEGERS:
        raise InputError(
            f"Column {name!r} has {n_distinct:,} different whole numbers, which could be "
            f"measurements, counts or categories. {way_out} (or 'poisson', or 'categorical')."
        )
    return FOR_LEVELS


def _levels(name: Hashable, values: pd.Series, codes: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        is_missing = missing_test(values, codes)
        declared = [level for level in map(plain, values.cat.categories) if not is_missing(level)]
        levels = list(dict.fromkeys(usual_spellings(dict.fromkeys(declared, 1), True).values()))
    else:
        levels = sorted(dict.fromkeys(spellings(values, name, codes).values()), key=natural_order)
    way_out = "Group its answers, or leave it out if it is an identifier or free text."
    at_most(len(levels), MOST_LEVELS, f"levels in column {name!r}", way_out)
    if len({str(level) for level in levels}) < len(levels):
        raise InputError(
            f"Column {name!r} mixes numbers and text that read the same ({listing(levels)}). "
            "Convert it to one type."
        )
    return tuple(levels)


def _level_codes(item: Item, found: list[Hashable]) -> list[int]:
    """Each value's level, or -1 for missing. The closest spelling decides, if only one is."""
    code: dict[Hashable, int] = {None: -1}
    equal = {level: position for position, level in enumerate(item.levels)}
    for form in FORMS:
        if not (waiting := [value for value in found if value not in code]):
            break
        absent, places = {"", *map(form, item.missing)}, dict[str, list[int]]()
        for position, level in enumerate(item.levels):
            places.setdefault(form(level), []).append(position)
        for value in waiting:
            if form(value) in absent:
                code[value] = -1
            elif value in equal:
                code[value] = equal[value]
            elif len(own := places.get(form(value), [])) == 1:
                code[value] = own[0]
    if unseen := [value for value in found if value not in code]:
        raise InputError(
            f"Column {item.name!r} has {plural(len(unseen), 'level')} that the fit never saw: "
            f"{listing(unseen)}. Its levels are {listing(item.levels, 12)}. Recode the answer or "
            "make it missing; or refit with the column as a pandas Categorical that lists it."
        )
    return [code[value] for value in found]
