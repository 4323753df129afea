"""Choose the families that ``dependent=`` and ``trait=`` ask for."""

import math
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from bayeslca.arguments import one_of, positive
from bayeslca.core.identification import NOT_IDENTIFIED, shortfall
from bayeslca.core.parts.abilities import loadable
from bayeslca.core.parts.base import Factor, Family
from bayeslca.core.parts.settings import Settings
from bayeslca.data.items import Item
from bayeslca.data.labels import plain
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError, choices, listing
from bayeslca.models.items.association import in_words
from bayeslca.models.items.categorical.family import Categorical
from bayeslca.models.items.normal.family import Normal
from bayeslca.models.items.normal.joint import MultivariateNormal
from bayeslca.models.items.sets import moves
from bayeslca.models.items.sets.family import MOST_LEVELS, GivenSets
from bayeslca.models.items.sets.learnt import MOST_LEARNT, LearntSets
from bayeslca.models.items.trait.family import LOADING_SD, LOADINGS, Trait

LEARNT, ALL = "auto", "all"
_FORMS = f"a list of sets of items, such as [('a', 'b')]; {ALL!r}; or {LEARNT!r}"
Sets = list[tuple[int, ...]]


def read_sets(dependent: Any, items: Sequence[Item]) -> Sets:
    """Return the positions of the items in each set that the user lists, in the table's order."""
    if isinstance(dependent, str | dict) or not isinstance(dependent, Iterable):
        raise InputError(f"dependent must be {_FORMS}, not {dependent!r}.", argument="dependent")
    position, sets, seen = {item.name: m for m, item in enumerate(items)}, [], set[Hashable]()
    for entry in dependent:
        if isinstance(entry, str) or not isinstance(entry, Iterable):
            raise InputError(
                f"dependent has {entry!r} where a set of items should be. Put each set in its own "
                "parentheses, as in [('a', 'b'), ('c', 'd')].",
                argument="dependent",
            )
        names = [plain(name) for name in entry]
        for name in names:
            if not isinstance(name, Hashable) or name not in position:
                raise InputError(
                    f"dependent names {name!r}, which is no item. {choices(name, position)}",
                    argument="dependent",
                )
            if name in seen:
                raise InputError(
                    f"dependent names {name!r} twice, but sets cannot overlap. Join the sets that "
                    "share it into one, or use trait=.",
                    argument="dependent",
                )
            if len(items[position[name]].levels) == 1:
                raise InputError(
                    f"{name!r} is constant, so it depends on nothing. Take it out of dependent."
                )
            seen.add(name)
        if len(names) < 2:
            raise InputError(
                "A set in dependent needs two or more items, but one has "
                f"{listing(names) or 'none'}.",
                argument="dependent",
            )
        sets.append(tuple(sorted(position[name] for name in names)))
    return sorted(sets)


def joint_families(dependent: Any, settings: Settings, free: Collection[int] = ()) -> list[Family]:
    """Return the families of the items that ``dependent`` puts in sets, or may learn to.

    The ``free`` items differ by group. No family has both those and others.
    """
    table = settings.table
    if dependent is None:
        return []
    if is_learnt(dependent):
        return [LearntSets.of(table, _learnable(settings, free), settings)]
    if isinstance(dependent, str) and dependent == ALL:
        sets = [tuple(m for m, item in enumerate(table.items) if item.family == Normal.kind)]
        if len(sets[0]) < 2:
            raise InputError(
                f"dependent={ALL!r} joins the Normal items, and needs two or more. For categorical "
                f"items, list the sets or use {LEARNT!r}.",
                argument="dependent",
            )
    else:
        sets = read_sets(dependent, table.items)
    for item_set in sets:
        _check_set(table, item_set, free)
    families = list[Family]()
    for is_free in (False, True):
        alike = [item_set for item_set in sets if (item_set[0] in free) == is_free]
        if categorical := [item_set for item_set in alike if table.items[item_set[0]].levels]:
            families.append(GivenSets.of(table, categorical, settings))
        if numeric := [item_set for item_set in alike if item_set not in categorical]:
            columns, sizes = [m for item_set in numeric for m in item_set], tuple(map(len, numeric))
            families.append(MultivariateNormal.of(table, columns, settings, sizes=sizes))
    return families


def is_learnt(argument: Any) -> bool:
    """Return whether ``dependent`` or ``invariant`` asks to learn the structure from the data."""
    return isinstance(argument, str) and argument == LEARNT


def with_one_prior(settings: Settings, columns: Sequence[int]) -> list[int]:
    """Return those of these items whose prior is the same in all classes."""
    classes = range(len(settings.table.classes))

    def differ(chosen: Sequence[int]) -> bool:
        return any(len(set(map(f.class_prior, classes))) > 1 for f in settings.families_of(chosen))

    return [m for m in columns if not differ([m])] if differ(columns) else list(columns)


def _check_set(table: Prepared, columns: Sequence[int], free: Collection[int]) -> None:
    items = [table.items[m] for m in columns]
    names = listing(item.name for item in items)
    if len({item.family for item in items}) > 1:
        kinds = ", ".join(f"{item.name!r} is {item.entry.prose}" for item in items)
        raise InputError(
            f"The items of a set in dependent must be of one family, but {kinds}. Give them one "
            "with families=, or use trait=.",
            argument="dependent",
        )
    if items[0].family not in (Categorical.kind, Normal.kind):
        raise InputError(
            f"dependent takes categorical or Normal items, but {names} are {items[0].entry.prose}. "
            f"Make them categorical with families={', or use trait=' * bool(items[0].levels)}.",
            argument="dependent",
        )
    if (n_levels := math.prod(len(item.levels) for item in items)) > MOST_LEVELS:
        raise InputError(
            f"The set {names} has {n_levels:,} joint levels, and the limit is {MOST_LEVELS:,}. "
            "Split it, merge some answers, or use trait=."
        )
    if adjusted := [table.items[m].name for m in columns if table.item_terms.get(m)]:
        raise InputError(
            f"Items in dependent cannot have direct effects, but item_formula acts on "
            f"{listing(adjusted)}. Give it as a mapping, for the other items alone.",
            argument="dependent",
        )
    if 0 < len(freed := [table.items[m].name for m in columns if m in free]) < len(columns):
        raise InputError(
            f"The set {names} has one joint distribution, which the groups share or not as a "
            f"whole, but invariant frees only {listing(freed)}. List all of the set's items in "
            "invariant, or none.",
            argument="invariant",
        )


def _learnable(settings: Settings, free: Collection[int]) -> list[int]:
    table = settings.table
    columns = [
        m
        for m, item in enumerate(table.items)
        if item.family == Categorical.kind
        and 1 < len(item.levels) <= moves.MOST_LEVELS // 2
        and not table.item_terms.get(m)
    ]
    if len(columns) > 1 and len(columns := [m for m in columns if m not in free]) < 2:
        raise InputError(
            f"dependent={LEARNT!r} learns sets among the categorical items that the groups share, "
            "since no move merges or splits the tables of all groups at once. List two or more in "
            "invariant, or give the sets.",
            argument="dependent",
        )
    if len(columns := with_one_prior(settings, columns)) < 2:
        raise InputError(
            f"dependent={LEARNT!r} needs two or more categorical items without direct effects, and "
            f"with one item_prior for all classes. For Normal items use {ALL!r}, and for ordinal "
            "ones trait=.",
            argument="dependent",
        )
    if len(table.classes) > 1 and sum(len(item.levels) != 1 for item in table.items) < 4:
        raise InputError(
            f"dependent={LEARNT!r} keeps three independent sets, so that the classes are "
            f"identified, and {listing(item.name for item in table.items)} leave it nothing to "
            "join. Leave it out.",
            argument="dependent",
        )
    if len(columns) > MOST_LEARNT:
        raise InputError(
            f"dependent={LEARNT!r} takes at most {MOST_LEARNT} items, not {len(columns):,}. List "
            "the sets that bl.check suggests.",
            argument="dependent",
        )
    return columns


def with_trait(trait: Any, prior: Any, families: Sequence[Family], table: Prepared) -> list[Family]:
    """Return the families, with any ``trait`` around those of binary, ordinal or Normal items."""
    one_of(trait, "trait", (*LOADINGS, None))
    if trait is None:
        if prior is not None:
            raise InputError(
                "loading_prior applies to trait=, or to random_intercept=True in bl.lta. Set that, "
                "or leave it out.",
                argument="loading_prior",
            )
        return list(families)
    chosen = [m for m in loadable(families, table.items) if not table.items[m].entry.is_count]
    if len(chosen) < 2:
        others = (item.name for m, item in enumerate(table.items) if m not in chosen)
        if any(isinstance(family, LearntSets) for family in families):
            raise InputError(
                f"dependent={LEARNT!r} takes the categorical items, and no move passes an item "
                "between a set and the trait. So trait needs two or more ordinal or Normal items. "
                "List the sets, or leave out one of the two.",
                argument="trait",
            )
        raise InputError(
            "trait needs two or more binary, ordinal or Normal items, outside dependent and "
            f"without direct effects, and {listing(others) or 'one item'} will not do. If the "
            "answers are ordered, say so with families='ordinal'.",
            argument="trait",
        )
    sd = float(positive(LOADING_SD if prior is None else prior, (), "loading_prior", "a number"))
    inner = [family for family in families if set(family.columns) & set(chosen)]
    families = [Trait.of(table, inner, chosen, trait, sd), *(f for f in families if f not in inner)]
    units = (u for f in families if not isinstance(f, LearntSets) for u in f.independent_units)
    n_units = sum(len(table.items[unit[0]].levels) != 1 for unit in units)
    return [f.beside(n_units) if isinstance(f, LearntSets) else f for f in families]


def with_dependence_notes(table: Prepared, factors: Sequence[Factor], dependent: Any) -> Prepared:
    """Return the table with notes on the items that stay independent, warning if too few do."""
    families, notes = (
        [factor for factor in factors if isinstance(factor, Family)],
        list(table.notes),
    )
    for family in (f for outer in families for f in (outer, *outer.within)):
        if not isinstance(family, Trait | LearntSets | MultivariateNormal):
            continue
        covered = family.coupled if isinstance(family, Trait) else family.columns
        others = listing((item.name for m, item in enumerate(table.items) if m not in covered), 30)
        if others and isinstance(family, Trait):
            notes.append(
                f"Not on the trait, which takes binary, ordinal and Normal items outside sets and "
                f"without direct effects: {others}."
            )
        elif others and isinstance(dependent, str):
            notes.append(f"Left out of the sets by dependent={dependent!r}: {others}.")
    cautions = [*table.cautions, *_unidentified(table, factors, families)]
    return replace(table, notes=tuple(notes), cautions=tuple(cautions))


def _unidentified(
    table: Prepared, factors: Sequence[Factor], families: Sequence[Family]
) -> list[str]:
    units = [unit for family in families for unit in family.independent_units]
    if not (joined := [unit for unit in units if len(unit) > 1]):
        return []
    named, traits = (
        in_words(table.items, joined),
        [family for family in families if isinstance(family, Trait)],
    )
    if traits and traits[0].loadings == "item" and len(traits[0].coupled) < 3:
        return [
            f"{NOT_IDENTIFIED}: {named} fix only the product of their loadings. Use trait='shared'."
        ]
    if not (deficit := shortfall(factors, table)):
        return []
    return [
        f"{NOT_IDENTIFIED}: with {named} dependent, it has {deficit[0]} free parameters, but the "
        f"table can identify only {deficit[1]}, so the priors decide the rest. Three independent "
        "sets or items are the usual minimum. Make fewer items dependent, or add items."
    ]
