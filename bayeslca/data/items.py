"""Describe each column as an item, and encode its answers as numbers."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Array, Bools, Floats, Ints, label_dtype
from bayeslca.catalogue import ENTRIES, FAMILIES, FOR_LEVELS, FOR_NUMBERS, Entry
from bayeslca.data import censoring, metadata
from bayeslca.data.censoring import NO_LIMITS, Limits
from bayeslca.data.cleaning import (
    as_numbers,
    is_beyond_limit,
    is_error_or_placeholder,
)
from bayeslca.data.custom import Definition, GivenFamily
from bayeslca.data.labels import natural_order, plain, tuples
from bayeslca.data.levels import evident_order, given_levels, levels_by_item, reading_order
from bayeslca.data.limits import MOST_LEVELS, at_most
from bayeslca.data.numeric import read_numbers, text_advice
from bayeslca.data.spelling import FORMS, keeps_case, missing_test, usual_spellings
from bayeslca.data.table import columns
from bayeslca.errors import InputError, choices, listing, plural

FEW_INTEGERS = 12  # Enough for a 0-10 rating or the month; more could be a count or a measure.
_IDENTIFIER_ROWS = 8  # In fewer rows, an ordinary item can differ in every one.
_MOST_CODED = 30  # Numbers beside words, as in 0 to 20 and "more", that may well be categories.
_NAME_OR_FAMILY = "Give a family's name, or a PyMC distribution as bl.Family(pm.Gamma, ...)."
COUNT_NAMES = ("freq", "frequency", "count", "counts")


@dataclass(frozen=True)
class Item:
    """A column of answers. Only some families have ``levels``."""

    name: Hashable
    family: str
    levels: tuple[Hashable, ...] = ()
    missing: tuple[Hashable, ...] = ()
    label: str = field(default="", compare=False)  # its question, if the file had one
    # The levels' positions in the order of their rating scale, if they are not in it. Priors and
    # draws follow ``levels``.
    order: tuple[int, ...] = field(default=(), compare=False)
    tick: tuple[Any, ...] = ()  # a `ticks.Tick`
    censored: tuple[float, ...] = ()  # the `limits`, if either is finite
    definition: tuple[Any, ...] = ()  # a `custom.Definition`, if the family is the user's own
    entered: tuple[Any, ...] = ()  # of a survival time: the column of entries or None; the earliest

    @property
    def shown_levels(self) -> tuple[Hashable, ...]:
        """The levels as tables and plots list them."""
        return tuple(self.levels[k] for k in self.order) or self.levels

    @property
    def ranks(self) -> Ints:
        """The position of each level among the `shown_levels`."""
        return np.argsort(self.order) if self.order else np.arange(len(self.levels))

    @property
    def entry(self) -> Entry:
        """The catalogue's entry for the item's family."""
        return Definition(*self.definition).entry if self.definition else ENTRIES[self.family]

    @property
    def limits(self) -> Limits:
        """The low and high limits of measurement, which are infinite if there are none."""
        return (self.censored[0], self.censored[1]) if self.censored else NO_LIMITS


def captions(items: Iterable[Item]) -> dict[Any, str]:
    """Return each column's caption: its label, or else its name. Shared labels get the name too."""
    labels = {item.name: item.label for item in items}
    label_counts = Counter(labels.values())
    return {
        name: f"{name}: {label}" if label and label_counts[label] > 1 else label or str(name)
        for name, label in labels.items()
    }


def describe_items(
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    families: Any,
    missing: Any,
    listed: bool,
    levels: Any = None,
    censored: Any = None,
) -> tuple[Item, ...]:
    """Find each item's family and levels. ``listed`` says that the user named these columns.

    A caller that can model censored values passes ``censored``, even if it is empty.
    """
    family_of = by_item(families, names, "families")
    given_pairs = {} if censored is None else censoring.given_limits(censored, names)
    pairs, definitions = by_item(given_pairs, names, "censored"), dict[GivenFamily, Definition]()
    definition_of: dict[Hashable, Definition] = {}
    codes_of = {name: as_codes(codes) for name, codes in by_item(missing, names, "missing").items()}
    answers = dict(zip(names, columns(frame, names, "items"), strict=True))
    for name, values in answers.items():
        if name is None:
            raise InputError("A column has no name: it is None or NaN. Give it one.")
        codes = codes_of[name] = metadata.with_synonyms(values, codes_of.get(name, ()))
        if is_absent(values, name, codes).all():
            raise InputError(
                f"Column {name!r} has no answers: every value is missing. "
                "Leave it out with items=[...]."
            )
        if (family := family_of.get(name)) is None or (isinstance(family, str) and not family):
            family = FOR_NUMBERS if name in pairs else _guess_family(name, values, codes, listed)
        if isinstance(family, GivenFamily):
            definitions[family] = definitions.get(family) or family.defined(name)
            definition_of[name], family = definitions[family], definitions[family].name
        elif not (isinstance(family, str) and family in FAMILIES):
            way_out = choices(family, FAMILIES) if isinstance(family, str) else _NAME_OR_FAMILY
            raise InputError(
                f"families gives {family!r} for {name!r}. {way_out}", argument="families"
            )
        family_of[name] = family
    if len({str(name) for name in names}) < len(names):
        raise InputError("Two columns have names that read the same, like 1 and '1'. Rename one.")
    given = levels_by_item(levels, family_of)
    ticks = metadata.entries_of(frame, metadata.TICKS)
    items = (
        Item(name, family_of[name], (), codes_of[name], label, (), tuples(ticks.get(name, ())))
        for name, label in zip(names, map(metadata.label_of, answers.values()), strict=True)
    )
    described = [replace(item, definition=definition_of.get(item.name, ())) for item in items]
    if censored is not None:
        described = [_with_limits(i, answers[i.name], pairs.get(i.name)) for i in described]
    return tuple(_with_levels(item, answers[item.name], given.get(item.name)) for item in described)


def _with_limits(item: Item, values: pd.Series, pair: Any) -> Item:
    """Return the item with the limits that the user gave, or else those that its cells state."""
    if pair is None and item.entry.censored_part and values.dtype.kind in "OU":
        answers = values[~is_absent(values, item.name, item.missing)].astype(str)
        numbers = as_numbers(answers)
        words = answers[np.isnan(numbers)].unique().tolist()
        pair = censoring.stated_limits(item.name, words, numbers)
    limits = NO_LIMITS if pair is None else censoring.checked_limits(item.name, pair, item.entry)
    return item if limits == NO_LIMITS else replace(item, censored=limits)


def _with_levels(item: Item, values: pd.Series, given: Any) -> Item:
    if not item.entry.has_levels:
        return item
    levels = find_levels(item.name, values, item.missing)
    if given is not None:
        chosen = set(spellings(values, item.name, item.missing).values())
        answers = tuple(level for level in levels if level in chosen)
        levels = given_levels(item.name, given, answers, missing_test(values, item.missing))
        at_most(len(levels), MOST_LEVELS, f"levels for {item.name!r}", "Group its answers.")
    elif item.entry.is_ordered and not getattr(values.dtype, "ordered", False):
        levels = evident_order(item.name, levels, metadata.codes_of(values, levels))
    elif not isinstance(values.dtype, pd.CategoricalDtype):
        return replace(item, levels=levels, order=reading_order(levels))
    return replace(item, levels=levels)


def encode(frame: pd.DataFrame, items: Sequence[Item]) -> Array:
    """Return the answers as rows × items, a categorical answer as its position among the levels.

    If all items are categorical these are integers with -1 for missing; else floats with NaN.
    """
    whole = all(item.levels for item in items)
    dtype = label_dtype(max(len(item.levels) for item in items)) if whole else np.float64
    encoded = np.empty((len(frame), len(items)), dtype)
    answers = columns(frame, [item.name for item in items], "the fit")
    for m, (item, values) in enumerate(zip(items, answers, strict=True)):
        if item.levels:
            position, found = distinct(values, item.name)
            codes = np.array([*_level_codes(item, found), -1])
            encoded[:, m] = (codes if whole else np.where(codes < 0, np.nan, codes))[position]
        else:
            encoded[:, m] = _numbers(values, item)
    return encoded


def is_absent(
    values: pd.Series, name: Hashable, codes: tuple[Hashable, ...], levels: Sequence[Hashable] = ()
) -> Bools:
    """Return a mask of missing answers. A fit's ``levels`` are answers, even if like a code."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub" and not codes:
        return np.zeros(len(values), bool)
    if values.dtype.kind != "f":
        position, found = distinct(values, name)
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
    """Return whether a column with no missing values holds only numbers, even if as text."""
    inferred = pd.api.types.infer_dtype(values)
    if inferred in ("string", "mixed", "mixed-integer"):
        return not np.isnan(as_numbers(pd.Series(values.unique()))).any()
    return inferred in ("integer", "floating", "mixed-integer-float", "decimal")


def refuse_stray_cells(name: Hashable, answers: pd.Series, way_out: str) -> None:
    """Refuse many different numbers that a few words would turn into as many categories."""
    if answers.dtype.kind not in "OU" or isinstance(answers.dtype, pd.CategoricalDtype):
        return
    position, found = distinct(answers, name)
    if len(found) <= FEW_INTEGERS:
        return
    numbers = as_numbers(pd.Series(list(map(str, found))))
    is_word = ~np.isfinite(numbers)
    words, n_numbers = [found[k] for k in np.flatnonzero(is_word)], int((~is_word).sum())
    is_measure = n_numbers > _MOST_CODED or (numbers[~is_word] % 1).any()
    is_stray = is_word[position].mean() < 0.5 or all(map(is_beyond_limit, words))
    if words and n_numbers > FEW_INTEGERS and is_stray:
        if is_measure or all(map(is_error_or_placeholder, words)):
            row = plain(answers.index[is_word[position].argmax()])
            raise InputError(
                f"Column {name!r} has text among {n_numbers:,} different numbers: {listing(words)} "
                f"(first in row {row!r}). {text_advice(words)} {way_out}"
            )


def _numbers(values: pd.Series, item: Item) -> Floats:
    absent = is_absent(values, item.name, item.missing)
    return read_numbers(values, absent, item.name, item.entry, item.limits)


def unused_missing_codes(frame: pd.DataFrame, given: Mapping[Hashable, Any]) -> list[Hashable]:
    """Return the codes in ``missing=``, given by column, that match nothing and may be typos."""
    codes = {name: as_codes(entry) for name, entry in given.items() if as_codes(entry)}
    unused = {code: None for column_codes in codes.values() for code in column_codes}
    for name, values in zip(codes, columns(frame, codes, "items"), strict=True):
        unmatched = [code for code in codes[name] if code in unused]
        n_absent = is_absent(values, name, ()).sum() if unmatched else 0
        for code in unmatched:
            if is_absent(values, name, metadata.with_synonyms(values, (code,))).sum() > n_absent:
                unused.pop(code, None)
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
    """Return one code for missing, or several, as a tuple."""
    several = isinstance(codes, Iterable) and not isinstance(codes, str)
    return tuple(c for c in map(plain, codes if several else [codes]) if c is not None)


def codes_for(missing: Any, values: pd.Series) -> tuple[Hashable, ...]:
    """Return the codes that a ``missing`` argument gives to one column, with their labels."""
    if isinstance(missing, Mapping):
        missing = {plain(name): codes for name, codes in missing.items()}.get(plain(values.name))
    return metadata.with_synonyms(values, as_codes(missing))


def spellings(
    values: pd.Series, name: Hashable, codes: tuple[Hashable, ...]
) -> dict[Hashable, Hashable]:
    """Map each answer in a column to the level that it counts as."""
    position, found = distinct(values, name)
    is_missing = missing_test(values, codes)
    rows = np.bincount(position + 1, minlength=len(found) + 1)[1:].tolist()
    counts = {value: n for value, n in zip(found, rows, strict=True) if not is_missing(value)}
    return usual_spellings(counts, keeps_case(values, counts))


def distinct(values: pd.Series, name: Hashable) -> tuple[Ints, list[Hashable]]:
    """Return each row's position among a column's distinct values (-1 if NaN), and the values."""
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
    is_whole = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu"
    if is_whole and not codes and len(values) > 1000 and str(name).casefold() not in COUNT_NAMES:
        if int(values.max()) - int(values.min()) < FEW_INTEGERS:  # The quick way for a long table.
            return FOR_LEVELS
    absent = is_absent(values, name, codes)
    if values.dtype.kind == "f" and str(name).casefold() not in COUNT_NAMES:
        given = values.to_numpy(dtype=float, na_value=np.nan)[~absent]  # pandas is slower.
        if np.isfinite(given).all() and np.ptp(given) > 0 and (given != given.round()).any():
            return FOR_NUMBERS
    answers = values[~absent]
    n_distinct, is_text = answers.nunique(), pd.api.types.infer_dtype(answers) == "string"
    n_distinct = len(set(spellings(answers, name, ()).values())) if is_text else n_distinct
    numeric = (not is_text or n_distinct > FEW_INTEGERS) and reads_as_numbers(answers)
    numbers = _numbers(answers, Item(name, FOR_NUMBERS)) if numeric else np.zeros(0)
    if numeric and not listed and str(name).casefold() in COUNT_NAMES and n_distinct > 2:
        raise InputError(
            f"Column {name!r} looks like the counts of a frequency table. If it is, pass "
            f"counts={name!r}; if it is an item, list it in items=[...]."
        )
    if n_distinct > 1 and (numbers != numbers.round()).any():
        return FOR_NUMBERS
    example = f"families={{{name!r}: {FOR_NUMBERS if numeric else FOR_LEVELS!r}}}"
    way_out = f"Leave it out with items=[...], or say what it is with {example}"
    if not numeric and n_distinct > FEW_INTEGERS:
        refuse_stray_cells(name, answers, f"If they are all categories, say so with {example}.")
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


def find_levels(
    name: Hashable, values: pd.Series, codes: tuple[Hashable, ...], most: int = MOST_LEVELS
) -> tuple[Hashable, ...]:
    """Return a Categorical's categories, or else the answers given, in their natural order."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        is_missing = missing_test(values, codes)
        declared = [level for level in map(plain, values.cat.categories) if not is_missing(level)]
        levels = list(dict.fromkeys(usual_spellings(dict.fromkeys(declared, 1), True).values()))
    else:
        levels = sorted(dict.fromkeys(spellings(values, name, codes).values()), key=natural_order)
    way_out = "Group its answers, or leave it out if it is an identifier or free text."
    at_most(len(levels), most, f"levels in column {name!r}", way_out)
    if len({str(level) for level in levels}) < len(levels):
        raise InputError(
            f"Column {name!r} mixes numbers and text that read the same ({listing(levels)}). "
            "Convert it to one type."
        )
    return tuple(levels)


def level_codes(item: Item, found: list[Hashable]) -> dict[Hashable, int]:
    """Map each value that matches a level to its position, and each missing value to -1.

    The closest spelling that matches just one level decides.
    """
    code: dict[Hashable, int] = {None: -1}
    equal = {level: position for position, level in enumerate(item.levels)}
    for form in FORMS:
        if not (unmatched := [value for value in found if value not in code]):
            break
        absent, positions = {"", *map(form, item.missing)}, dict[str, list[int]]()
        for position, level in enumerate(item.levels):
            positions.setdefault(form(level), []).append(position)
        for value in unmatched:
            if form(value) in absent:
                code[value] = -1
            elif value in equal:
                code[value] = equal[value]
            elif len(matches := positions.get(form(value), [])) == 1:
                code[value] = matches[0]
    return code


def _level_codes(item: Item, found: list[Hashable]) -> list[int]:
    code = level_codes(item, found)
    if unseen := [value for value in found if value not in code]:
        raise InputError(
            f"Column {item.name!r} has {plural(len(unseen), 'level')} that the fit never saw: "
            f"{listing(unseen)}. Its levels are {listing(item.levels, 12)}. Recode the answer or "
            "make it missing; or refit with the column as a pandas Categorical that lists it."
        )
    return [code[value] for value in found]
