"""Choose the parts that ``groups``, ``pooling`` and ``group_classes`` ask for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arguments import one_of, whole_number
from bayeslca.core.parts.base import Membership
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError, listing
from bayeslca.models.builders.dependence import is_learnt
from bayeslca.models.builders.invariance import free_columns
from bayeslca.models.builders.specification import GroupSpec, ModelSpec
from bayeslca.models.membership.groups.part import GroupPrevalence, PooledPrevalence
from bayeslca.models.membership.groups.types import GroupClasses
from bayeslca.models.membership.prevalence import Prevalence

_FEW_GROUPS = 4
_MOVES_FOR_EACH_GROUP = 10  # in a row of a matrix


def require_groups(table: Prepared, spec: GroupSpec) -> None:
    """Refuse the options that need ``groups`` if the table has none."""
    one_of(spec.pooling, "pooling", ("none", "partial", None))
    given = ["pooling"] * (spec.pooling is not None)
    given += ["group_classes"] * (spec.group_classes is not None)
    given += ["invariant"] * (spec.invariant is not True)
    if given and not table.groups:
        raise InputError(f"{given[0]} needs groups=. Name the groups' column, or leave it out.")


def group_membership(
    n_classes: int, table: Prepared, spec: ModelSpec, effect_sd: float
) -> Membership:
    """Return the membership for a table with groups."""
    assert table.groups
    n_groups, terms = len(table.groups.levels), table.class_terms if n_classes > 1 else ()
    prior = Prevalence.of(n_classes, spec.prevalence_prior).prior
    common, is_pooled = (n_groups, prior, terms, effect_sd), _is_pooled(table, spec.groups)
    if (n_types := spec.groups.group_classes) is not None:
        n_types = _checked_types(n_types, table, is_pooled)
    if n_types and n_classes > 1:
        return GroupClasses(*common, n_types)
    if is_pooled and n_classes > 1:
        return PooledPrevalence(*common)
    _require_varying(table, terms)
    return GroupPrevalence(*common)


def _is_pooled(table: Prepared, spec: GroupSpec) -> bool:
    """Return whether the groups' prevalences have a hierarchical prior.

    That is the default, since independent priors add a pseudo-count of one to each class for each
    group. But two groups say little of their spread, and without a shared item it is uncertain
    which classes to pool.
    """
    assert table.groups
    if spec.pooling:
        return spec.pooling == "partial"
    invariant = spec.invariant
    shares_items = is_learnt(invariant) or len(free_columns(table, invariant)) < len(table.items)
    return len(table.groups.levels) > 2 and shares_items and spec.group_classes is None


def n_transition_groups(table: Prepared, pooling: str | None, n_steps: int) -> int:
    """Return the number of groups with transition matrices of their own, or 1 if all share theirs.

    By default many small groups share. The bias from their priors would exceed the standard error
    of the overall transitions.
    """
    if not table.groups or pooling == "partial":
        return 1
    n_groups, rows = len(table.groups.levels), table.rows
    n_moves = rows.counted.sum() * (rows.n_waves - 1) / (n_groups * n_steps * len(table.classes))
    are_small = n_groups > _FEW_GROUPS and n_moves < _MOVES_FOR_EACH_GROUP * n_groups
    return 1 if pooling is None and are_small else n_groups


def _checked_types(given: Any, table: Prepared, is_pooled: bool) -> int:
    assert table.groups
    n_types, n_groups = whole_number(given, "group_classes", 1), len(table.groups.levels)
    if n_types == 1:
        raise InputError(
            "With group_classes=1 all groups have the same prevalences, which is the model without "
            "groups. Leave out both, or ask for 2 or more.",
            argument="group_classes",
        )
    if n_types >= n_groups:
        raise InputError(
            f"group_classes={n_types} needs more groups than types, and {table.groups.name!r} has "
            f"{n_groups}. Leave it out, and each group has its own prevalences.",
            argument="group_classes",
        )
    if is_pooled:
        raise InputError(
            "group_classes and pooling are two priors for the same prevalences. Choose one.",
            argument="group_classes",
        )
    if table.design:
        raise InputError(
            "group_classes cannot go with a survey design: a group's type joins its rows, so they "
            "have no likelihoods of their own to weight. Use pooling='partial'.",
            argument="group_classes",
        )
    return n_types


def _require_varying(table: Prepared, terms: Sequence[int]) -> None:
    if not terms:
        return
    by_group = pd.DataFrame(table.rows.covariates[:, list(terms)]).groupby(table.rows.group)
    is_fixed = ((by_group.max() - by_group.min()).max() < 1e-9).to_numpy()
    if fixed := [table.covariates.terms[c] for c in np.array(terms)[is_fixed]]:
        raise InputError(
            f"In class_formula, {listing(fixed)} never varies within a group, and each group has "
            "its own prevalences already. Take it out, or use pooling='partial' or group_classes=.",
            argument="class_formula",
        )
