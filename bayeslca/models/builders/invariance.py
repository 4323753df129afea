"""Choose the families that ``invariant`` and ``wave_invariant`` ask for."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayeslca.arrays import Bools
from bayeslca.core.parts.base import Family
from bayeslca.core.parts.settings import Settings
from bayeslca.data.labels import plain
from bayeslca.data.prepare import Prepared
from bayeslca.data.table import is_name
from bayeslca.errors import InputError, choices, listing
from bayeslca.models.builders.dependence import LEARNT, is_learnt, joint_families, with_one_prior
from bayeslca.models.builders.specification import ModelSpec
from bayeslca.models.items.by_group.division import GROUPS, WAVES, Division
from bayeslca.models.items.by_group.family import ByGroup
from bayeslca.models.items.by_group.learnt import MaybeByGroup, MaybeByWave
from bayeslca.models.items.by_group.waves import ByWave
from bayeslca.models.items.selection.variables import can_be_judged
from bayeslca.models.membership.prevalence import Prevalence

_MAX_WIDE_CELLS = 200_000_000  # rows × groups × classes
_PARTS: dict[Division, tuple[type[ByGroup], type[ByGroup]]] = {
    GROUPS: (ByGroup, MaybeByGroup),
    WAVES: (ByWave, MaybeByWave),
}


def free_columns(table: Prepared, invariant: Any, by: Division = GROUPS) -> list[int]:
    """Return the positions of the items that may differ between the groups, or the waves."""
    position = {item.name: m for m, item in enumerate(table.items)}
    if isinstance(invariant, bool | np.bool_) or is_learnt(invariant):
        return [] if invariant and not is_learnt(invariant) else list(position.values())
    if is_name(invariant) or isinstance(invariant, Mapping) or not isinstance(invariant, Iterable):
        raise InputError(
            f"{by.argument} must be True, False, {LEARNT!r} or a list of the items that the "
            f"{by.noun}s share, not {invariant!r}.",
            argument=by.argument,
        )
    names = [plain(name) for name in invariant]
    for name in (name for name in names if not isinstance(name, Hashable) or name not in position):
        raise InputError(
            f"{by.argument} names {name!r}, which is no item. {choices(name, position)}",
            argument=by.argument,
        )
    return [m for name, m in position.items() if name not in names]


def _given(spec: ModelSpec) -> dict[Division, Any]:
    return {GROUPS: spec.groups.invariant, WAVES: spec.transitions.wave_invariant}


def joint_and_free_families(settings: Settings, spec: ModelSpec, table: Prepared) -> list[Family]:
    """Return the families of the shared sets, and then those that differ by group and by wave.

    The ``table`` is the whole one, of which the ``settings`` have only the visits.
    """
    dependent, given = spec.items.dependent, _given(spec)
    free = {by: free_columns(table, v, by) for by, v in given.items() if not is_learnt(v)}
    _refuse_both(table, free)
    if free.get(WAVES):
        _require_whole_sets(table, joint_families(dependent, settings), free[WAVES])
    listed = [m for columns in free.values() for m in columns]
    joint = joint_families(dependent, settings, listed)
    families = [family for family in joint if family.columns[0] not in listed]
    sets = [item_set for family in joint for item_set in family.sets]
    for by in given:
        if columns := free[by] if by in free else _testable(settings, table, joint, listed, by):
            units = [unit for unit in sets if unit[0] in columns]
            units += [(m,) for m in columns if not any(m in unit for unit in units)]
            n_idle = _n_idle(settings, units, _asked(table, by))
            families.append(by_group(_families_of(settings, units), table, spec, by, n_idle))
    return families


def _families_of(settings: Settings, units: Sequence[Sequence[int]]) -> list[Family]:
    """Return the families of some single items and dependent sets."""
    items = settings.table.items
    sets = [tuple(items[m].name for m in unit) for unit in units if len(unit) > 1]
    alone = settings.families_of([unit[0] for unit in units if len(unit) == 1])
    return [*alone, *joint_families(sets or None, settings)]


def _asked(table: Prepared, by: Division) -> Bools:
    """Return groups × items: whether anybody who has weight answered."""
    rows, n_groups = table.rows.visits(), len(by.levels(table))
    group = by.positions(rows, n_groups)
    return np.array([np.bincount(group, rows.mass * a, n_groups) > 0 for a in rows.answered.T]).T


def _n_idle(settings: Settings, units: Sequence[Sequence[int]], asked: Bools) -> int:
    """Return how many of the groups' own parameters are for items that they were not asked."""
    n = len(settings.table.classes)

    def of_one_group(units: Sequence[Sequence[int]]) -> int:
        families: Any = (f for f in _families_of(settings, units) if hasattr(f, "resized"))
        return sum(f.resized(2 * n).n_parameters - f.n_parameters for f in families)

    total = 0
    for mask, n_groups in zip(*np.unique(asked, axis=0, return_counts=True), strict=True):
        cut = [unit for unit in units if not mask[list(unit)].all()]
        left = [[m for m in unit if mask[m]] for unit in cut]
        total += int(n_groups) * (of_one_group(cut) - of_one_group(left))
    return total


def _refuse_both(table: Prepared, free: Mapping[Division, Sequence[int]]) -> None:
    """Refuse items that might differ by both group and wave. ``free`` lacks what is learnt."""
    if not free:
        raise InputError(
            f"invariant and wave_invariant cannot both be {LEARNT!r}: no move weighs an item as "
            "differing by group against its differing by wave. Learn one, and then give it.",
            argument=WAVES.argument,
        )
    if both := sorted(set(free.get(GROUPS, ())) & set(free.get(WAVES, ()))):
        raise InputError(
            "An item can differ by group or by wave, but not by both, and neither invariant nor "
            f"wave_invariant lists {listing(table.items[m].name for m in both)}. List each item "
            "in at least one of them, or fit each group by itself.",
            argument=WAVES.argument,
        )


def _require_whole_sets(table: Prepared, joint: Sequence[Family], free: Collection[int]) -> None:
    for item_set in (item_set for family in joint for item_set in family.sets):
        if 0 < len(freed := [table.items[m].name for m in item_set if m in free]) < len(item_set):
            raise InputError(
                f"The set {listing(table.items[m].name for m in item_set)} has one joint "
                "distribution, which the waves share or not as a whole, but wave_invariant frees "
                f"only {listing(freed)}. List all of the set's items in wave_invariant, or none.",
                argument=WAVES.argument,
            )


def _testable(
    settings: Settings, table: Prepared, joint: Sequence[Family], free: Sequence[int], by: Division
) -> list[int]:
    """Return the items whose invariance can be learnt, of those that are not ``free`` otherwise."""
    taken = {*free, *(m for family in joint for m in family.columns)}
    compared = np.flatnonzero(_asked(table, by).sum(axis=0) > 1).tolist()
    alone = settings.families_of([m for m in compared if m not in taken])
    columns = sorted(m for family in alone if can_be_judged(family) for m in family.columns)
    if not (columns := with_one_prior(settings, columns)):
        raise InputError(
            f"{by.argument}={LEARNT!r} judges each item by its own marginal likelihood, under one "
            "prior for all classes, and no item here has one. List the shared items in "
            f"{by.argument}, and read {by.tables[1]}.",
            argument=by.argument,
        )
    return columns


def by_group(
    families: Sequence[Family],
    table: Prepared,
    spec: ModelSpec,
    by: Division = GROUPS,
    n_idle: int = 0,
) -> Family:
    """Return the family for the `free_columns`, built from those they would otherwise have."""
    n_classes, n_groups = len(table.classes), len(by.levels(table))
    for family in (family for family in families if not hasattr(family, "resized")):
        raise InputError(
            f"{family.kind} items cannot differ between {by.noun}s. List "
            f"{listing(table.items[m].name for m in family.columns)} in {by.argument}.",
            argument=by.argument,
        )
    if len(table.rows) * table.rows.n_waves * n_groups * n_classes > _MAX_WIDE_CELLS:
        raise InputError(
            f"The {n_groups:,} {by.noun}s are too many for each to have its own items. Merge them, "
            f"or leave out {by.argument}."
        )
    listed, learnt = _PARTS[by]
    if is_learnt(_given(spec)[by]):
        return learnt.of(families, table, False, n_idle)
    is_tied = (
        sum(len(family.columns) for family in families) < len(table.items)
        or any(len(set(map(family.class_prior, range(n_classes)))) > 1 for family in families)
        or (_ties_waves if by == WAVES else _ties_groups)(table, spec)
    )
    return listed.of(families, table, n_classes > 1 and not is_tied, n_idle)


def _ties_groups(table: Prepared, spec: ModelSpec) -> bool:
    """Return whether something besides the items ties one group's labels to another's."""
    return bool(
        spec.groups.pooling == "partial"
        or spec.groups.group_classes is not None
        or table.class_terms
        or (table.rows.known >= 0).any()
        or np.ptp(Prevalence.of(len(table.classes), spec.prevalence_prior).prior) > 0
    )


def _ties_waves(table: Prepared, spec: ModelSpec) -> bool:
    """Return whether something besides the items ties one wave's labels to another's.

    The default prior does not count: it is no part of the likelihood, and it weighs as one person.
    """
    moves = spec.transitions
    steps_share = moves.homogeneous or spec.table.transition_formula is not None
    return bool(
        (steps_share and table.rows.n_waves > 2)
        or moves.forbidden is not None
        or np.iterable(moves.transition_prior)
        or spec.items.trait == "class"
    )
