"""Turn flags into the arguments of a model builder."""

import argparse
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

import bayeslca as bl
from bayeslca.catalogue import FAMILIES
from bayeslca.cli._arguments import FORMULAS, OF_DESIGN, WITH_EITHER, WITH_STATES, given
from bayeslca.cli._flags import AUTO, flag_of
from bayeslca.cli._input import names, remark
from bayeslca.cli._privacy import row_labels
from bayeslca.data.files import read_file
from bayeslca.data.formulas import formula_columns
from bayeslca.data.items import distinct
from bayeslca.data.metadata import TICKS, entries_of
from bayeslca.data.table import columns
from bayeslca.data.waves import WAVE
from bayeslca.errors import InputError, choices


def modelled_table(
    frame: pd.DataFrame, arguments: argparse.Namespace
) -> tuple[pd.DataFrame, set[Hashable]]:
    """Return the table, indexed by identifier and less excluded columns, and the columns in use."""
    excluded, ids = names(frame, arguments.exclude), names(frame, arguments.id)
    columns(frame, excluded, "--exclude")
    cased = columns(frame, names(frame, arguments.keep_case), "--keep-case")
    frame = frame.astype({column.name: "category" for column in cased})
    items = names(frame, arguments.items)
    for name in set(items) & {*excluded, *ids}:
        flag = "--id" if name in ids else "--exclude"
        raise InputError(f"Column {name!r} is named in both --items and {flag}. Drop it from one.")
    others = other_columns(frame, arguments)
    for name in (name for name in excluded if name in {*ids, *others}):
        raise InputError(
            f"Column {name!r} is in --exclude, so it goes nowhere, but "
            f"{'--id' if name in ids else 'another flag'} uses it. Drop it from one. A column "
            "that a flag uses is no item anyway."
        )
    frame = frame.drop(columns=excluded)
    used: set[Hashable] = {*(items or frame.columns), *others}
    if _is_long(arguments):  # The builder finds its people.
        table = frame.set_axis(frame.index + 1)
    else:
        table = frame.set_axis(row_labels(frame, ids, used)).drop(columns=ids)
    if ticked := names(frame, arguments.tick_all):
        options = {"separator": arguments.tick_separator, "missing": _missing(table, arguments)}
        table = bl.tick_all(table, ticked, blank=arguments.tick_blank or "no", **options)
    return table, used


def _is_long(arguments: argparse.Namespace) -> bool:
    return arguments.time is not None and not arguments.waves


def _items(frame: pd.DataFrame, given: list[str] | None) -> list[str]:
    """Return the columns that a flag names, where a tick-all question stands for its choices."""
    made: dict[Any, list[Any]] = {}
    for name, (source, *_) in entries_of(frame, TICKS).items():
        made.setdefault(source, []).append(name)
    listed = (made.get(name) or names(frame, [name]) for name in given or ())
    return [item for group in listed for name in group for item in made.get(name, [name])]


def _missing(frame: pd.DataFrame, arguments: argparse.Namespace) -> Any:
    """Return the missing codes.

    Each ``--missing`` is for the columns that it begins with, or else for all.
    """
    lists = arguments.missing or []
    specific = [words for words in lists if len(words) > 1 and words[0].endswith(":")]
    general = [code for words in lists if words not in specific for code in words]
    if not specific:
        return general or None
    others = other_columns(frame, arguments) - {arguments.counts}
    used = [*(_items(frame, arguments.items) or frame.columns), *sorted(map(str, others))]
    unused = {arguments.counts, *names(frame, arguments.known_states), *_design(frame, arguments)}
    unused |= {arguments.time, *arguments.id} if _is_long(arguments) else set()
    codes = {name: list(general) for name in used if name not in unused}
    for named, *column_codes in specific:
        for name in _items(frame, [named[:-1]]):
            columns(frame, [name], "--missing")
            codes[name] = [*codes.get(name, ()), *column_codes]
    return codes


def _design(frame: pd.DataFrame, arguments: argparse.Namespace) -> list[str]:
    """Return the columns of a survey's design."""
    subgroup = [] if arguments.subgroup is None else [_subgroup_column(frame, arguments.subgroup)]
    return [*given(arguments, OF_DESIGN).values(), *subgroup]


def _subgroup_column(frame: pd.DataFrame, text: str) -> str:
    return text if text in frame.columns else text.partition("=")[0].strip()


def _subgroup(frame: pd.DataFrame, text: str) -> Any:
    """Return a column's name or, for ``column=a,b``, whether each row has one of those values."""
    (values,) = columns(frame, [name := _subgroup_column(frame, text)], "--subgroup")
    if name == text:
        return name
    position, found = distinct(values, name)
    words, wanted = [str(value) for value in found], text.partition("=")[2].strip()
    chosen = [wanted] if wanted in words else [word.strip() for word in wanted.split(",")]
    for word in (word for word in chosen if word not in words):
        raise InputError(
            f"--subgroup asks for {word!r}, which {name!r} lacks. {choices(word, words)}"
        )
    inside = np.array([*(word in chosen for word in words), False])[position]
    return pd.Series(inside, frame.index, name=text)


def other_columns(frame: pd.DataFrame, arguments: argparse.Namespace) -> set[Hashable]:
    """Return the columns that a flag uses as something other than an item."""
    used = set(
        given(arguments, ("counts", "known_classes", "must_link", "groups", "entry")).values()
    )
    used |= set(arguments.survival or ())
    used |= {*names(frame, arguments.known_states), *_design(frame, arguments)}
    used |= {arguments.time, *arguments.id} if _is_long(arguments) else set()
    listed = [text.partition("=")[0].strip() for text in arguments.waves or ()]
    available = [*map(str, frame.columns), *listed, *[WAVE] * bool(listed)]
    for name, formula in given(arguments, FORMULAS).items():
        used |= set(formula_columns(formula, list(dict.fromkeys(available)), name))
    return used


def _families(frame: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, str]:
    """Return each item's family, where a flag gives it.

    A flag without columns is for all other items.
    """
    flags, families = given(arguments, list(FAMILIES)), dict[str, str]()
    for family, named in flags.items():
        for name in _items(frame, named):
            if (before := families.get(name, family)) != family:
                both = f"{flag_of(before)} and {flag_of(family)}"
                remark([f"{name!r} is in both {both}, and is taken as {family}."])
            families[name] = family
    if len(bare := [family for family, named in flags.items() if not named]) > 1:
        raise InputError(
            f"{flag_of(bare[0])} and {flag_of(bare[1])} both ask for all items. Name some columns."
        )
    others = other_columns(frame, arguments)
    items = _items(frame, arguments.items) or [name for name in frame if name not in others]
    return {name: family for family in bare for name in items} | families


def class_options(frame: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments for `lca` or, if there is a formula, for `rlca`."""
    families = _families(frame, arguments)
    options = given(arguments, ("known_classes", "select_items", "variances", "item_formula"))
    options |= _for_either(frame, arguments)
    options |= given(arguments, ["group_classes"])
    for name, shared in given(arguments, ("invariant", "wave_invariant")).items():
        word = {"all": True, "none": False, AUTO: AUTO}.get(shared[0]) if len(shared) == 1 else None
        options[name] = _items(frame, shared) if word is None else word
    if arguments.survival:
        time, event = arguments.survival
        options["survival"] = bl.Survival(time, event, arguments.entry, arguments.survival_formula)
    if arguments.censored:
        options["censored"] = _censored(frame, arguments.censored)
    if arguments.levels:
        options["levels"] = _levels(frame, arguments.levels, families)
    items = _items(frame, arguments.items) or None
    if arguments.subgroup is not None:  # Its column might otherwise be taken for an item.
        items = items or [name for name in frame if name not in other_columns(frame, arguments)]
    return options | {"items": items, "families": families}


def _for_either(frame: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, Any]:
    options = given(arguments, WITH_EITHER) | {"missing": _missing(frame, arguments)}
    if arguments.subgroup is not None:
        options["subgroup"] = _subgroup(frame, arguments.subgroup)
    if sets := arguments.dependent:
        is_word = sets in ([AUTO], ["all"])
        options["dependent"] = (
            sets[0] if is_word else [_items(frame, [item_set]) for item_set in sets]
        )
    return options


def _censored(frame: pd.DataFrame, lists: list[list[str]]) -> dict[str, tuple[float | None, ...]]:
    """Return the ``censored`` argument, from each flag's columns and two limits."""
    limits: dict[str, tuple[float | None, ...]] = {}
    for named, *ends in lists:
        try:
            pair = tuple(None if end.casefold() == "none" else float(end) for end in ends)
        except ValueError:
            raise InputError(
                "--censored takes columns and two limits, as in --censored a,b: 0.5 none, not "
                f"{' '.join(ends)!r}."
            ) from None
        for name in _items(frame, [named if named in frame.columns else named.removesuffix(":")]):
            if limits.setdefault(name, pair) != pair:
                raise InputError(f"--censored names {name!r} twice. Give both limits together.")
    return limits


def _levels(frame: pd.DataFrame, lists: list[list[str]], families: dict[str, str]) -> Any:
    """Return the ``levels`` argument.

    Each ``--levels`` is for the columns that it begins with, or else for the ordered items.
    """
    general = [words for words in lists if not words[0].endswith(":")]
    if len(general) > 1:
        raise InputError("Begin each further --levels with its columns, as in --levels a,b: x y z.")
    if len(general) == len(lists):
        return general[0]
    ordered = [name for name, family in families.items() if FAMILIES[family].is_ordered]
    if general and not ordered:
        raise InputError("Begin each --levels with its columns, as in --levels a,b: x y z.")
    levels = dict.fromkeys(ordered, general[0]) if general else {}
    for columns_named, *answers in (words for words in lists if words not in general):
        levels |= dict.fromkeys(names(frame, [columns_named[:-1]]), answers)
    return levels


def state_options(frame: pd.DataFrame, arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments for `rlcm`."""
    options = given(arguments, ("max_states", *WITH_STATES)) | _for_either(frame, arguments)
    known, others = names(frame, arguments.known_states), other_columns(frame, arguments)
    items = _items(frame, arguments.items) or [name for name in frame if name not in others]
    if known:
        columns(frame, known, "--known-states")
        options["known_states"] = frame[known]
    if arguments.items or known or arguments.subgroup is not None:
        options["items"] = items
    if arguments.one_state:
        options["q"] = pd.DataFrame(1, items, known[:1] or ["condition"])
    elif arguments.q is not None:
        options["q"] = _by_state(arguments.q)
    if arguments.profiles not in (None, "all"):
        named = arguments.profiles
        options["profiles"] = bl.MFM() if named == AUTO else _by_state(named)
    return options


def _by_state(path: str) -> pd.DataFrame:
    """Read a file with a column for each state, after a column of names if it has one."""
    try:
        table, remarks = read_file(path)
    except InputError as error:
        raise InputError(
            f"In {path}: {error} Flags about reading apply to the data alone, so save this file "
            "as UTF-8 CSV."
        ) from None
    remark([f"In {path}: {text}" for text in remarks])
    named = table.shape[1] > 1 and not table.iloc[:, 0].dropna().isin([0, 1]).all()
    return table.set_index(table.columns[0]).rename_axis(None) if named else table
