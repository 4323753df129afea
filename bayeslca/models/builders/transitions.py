"""Choose the membership of `lta` from its arguments."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslca.arguments import flag, one_of, positive
from bayeslca.arrays import Bools
from bayeslca.core.parts.base import Membership
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError, choices, listing
from bayeslca.models.builders.groups import n_transition_groups
from bayeslca.models.builders.invariance import free_columns
from bayeslca.models.builders.specification import ModelSpec
from bayeslca.models.items.by_group.division import WAVES
from bayeslca.models.membership.transitions.part import Transitions

_MAX_MATRICES = 5000
_MAX_GROUPS = 50  # with transitions of their own


def transitions(
    first: Membership, table: Prepared, spec: ModelSpec, effect_sd: float
) -> Transitions:
    """Return the membership of `lta`, given that of its first wave."""
    assert table.waves
    n, n_waves = len(table.classes), len(table.waves.names)
    n_steps = 1 if flag(spec.transitions.homogeneous, "homogeneous") else n_waves - 1
    n_groups = n_transition_groups(table, spec.groups.pooling, n_steps)
    if n_groups > _MAX_GROUPS or n_groups * n_steps > _MAX_MATRICES:
        remedy = (
            "pooling='partial', under which they share one" if n_groups > 1 else "homogeneous=True"
        )
        raise InputError(
            f"There would be {n_groups * n_steps:,} transition matrices, one for each group and "
            f"step. Use {remedy}."
        )
    given, shapes = spec.transitions.transition_prior, f"a number, or a {n} × {n} matrix"
    # One pseudo-count stays and one moves. A flat row would expect (n - 1) / n of people to move.
    default = np.where(np.eye(n), 1.0, 1 / max(n - 1, 1))
    prior = positive(default if given is None else given, (n, n), "transition_prior", shapes)
    terms = table.covariates.terms_of(spec.table.transition_formula) * (n > 1)
    matrices: Any = (
        tuple(map(tuple, matrix.tolist()))
        for matrix in (prior, _allowed(table, spec.transitions.forbidden))
    )
    part = Transitions(
        (first,), n_waves, n_steps, n_groups, next(matrices), next(matrices), terms, effect_sd
    )
    _require_varying(part, table)
    return replace(
        part, items_drift=bool(free_columns(table, spec.transitions.wave_invariant, WAVES))
    )


def _allowed(table: Prepared, given: Any) -> Bools:
    """Return the from × to mask of the transitions that are not ``given`` as forbidden."""
    names = list(table.classes)
    allowed = np.ones((len(names), len(names)), bool)
    if given is None:
        return allowed
    if isinstance(given, str):
        one_of(given, "forbidden", ("backward",))
        return np.triu(allowed)
    pairs = list(given) if np.iterable(given) else [given]
    if pairs and np.shape(np.array(pairs, object)) != (len(pairs), 2):
        raise InputError(
            f"forbidden must list (from, to) pairs, as in [(1, 0)], not {given!r}.",
            argument="forbidden",
        )
    for pair in pairs:
        positions = []
        for label in pair:
            is_position = type(label) is not bool and isinstance(label, int | np.integer)
            if not (
                0 <= label < len(names)
                if is_position
                else isinstance(label, str) and label in names
            ):
                raise InputError(
                    f"forbidden names {label!r}, which is none of the classes. Give names, "
                    f"or positions from 0. {choices('', names)}",
                    argument="forbidden",
                )
            positions.append(label if is_position else names.index(label))
        if positions[0] == positions[1]:
            raise InputError(
                f"forbidden has {tuple(pair)!r}, but staying is always allowed. Drop it.",
                argument="forbidden",
            )
        allowed[tuple(positions)] = False
    return allowed


def _require_varying(part: Transitions, table: Prepared) -> None:
    """Refuse a term that never varies among the moves that share a baseline matrix."""
    rows = table.rows
    terms = rows.occasions().covariates[:, list(part.moving_terms)]
    terms = terms.reshape(len(rows), rows.n_waves, len(part.moving_terms))[:, 1:]
    group: Any = rows.group if part.n_groups > 1 else np.zeros(len(rows))
    axes = 0 if part.n_steps > 1 else (0, 1)
    spread = sum(
        np.atleast_2d(np.ptp(terms[group == g], axis=axes)).sum(axis=0) for g in np.unique(group)
    )
    if fixed := [
        table.covariates.terms[c] for c in np.array(part.moving_terms, int)[spread < 1e-9]
    ]:
        raise InputError(
            f"In transition_formula, {listing(fixed)} never varies among the moves that share a "
            "matrix: those of one group, or with homogeneous=False of one step. Take it out.",
            argument="transition_formula",
        )
