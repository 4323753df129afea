"""Choose the families of `trajectories` from its arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslca.arguments import as_numbers, flag, one_of, positive, whole_number
from bayeslca.arrays import Floats
from bayeslca.catalogue import OF_COUNTS, OF_LEVELS, OF_MEASUREMENTS
from bayeslca.core.parts.base import Family
from bayeslca.data.panel import time_formula
from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError
from bayeslca.models.builders.discrete_curves import discrete_curves
from bayeslca.models.builders.growth import covariances
from bayeslca.models.builders.specification import CurveSpec, ModelSpec
from bayeslca.models.items.curves.basis import Basis
from bayeslca.models.items.curves.family import Curves
from bayeslca.models.items.curves.normal import NormalCurves

DEFAULT_CURVE_SD = 1.5


def curves(table: Prepared, spec: ModelSpec, effect_sd: float) -> list[Family]:
    """Return the families of `trajectories`."""
    assert table.waves
    visits, (time,) = table.rows.visits(), table.covariates.terms_of(time_formula(table.waves))
    basis, given = _basis(table, time, spec.curves), spec.curves.curve_prior
    sd = float(
        positive(DEFAULT_CURVE_SD if given is None else given, (), "curve_prior", "a number")
    )
    for item in table.items:
        if item.censored or not item.entry.curves:
            raise InputError(
                f"Column {item.name!r} is {'censored ' * bool(item.censored)}{item.entry.prose}, "
                "but curves are for binary, ordinal, Poisson and uncensored Normal items. Give it "
                "one of those families, after taking logs if it is skewed; or use bl.lta.",
                argument="families",
            )
        if len(item.levels) == 1 or (len(item.levels) > 2 and not item.entry.is_ordered):
            raise InputError(
                f"Column {item.name!r} is constant, so it has no curve. Leave it out."
                if len(item.levels) == 1
                else f"Column {item.name!r} has {len(item.levels)} unordered answers, which no one "
                f"curve can follow. Say what it is with families={{{item.name!r}: 'ordinal'}} (or "
                "'poisson', or 'normal'), or use bl.lta."
            )

    curve_terms = table.covariates.terms_of(spec.table.curve_formula)

    def common(columns: Sequence[int], centre: Floats) -> dict[str, Any]:
        return {
            "columns": tuple(columns),
            "n_classes": len(table.classes),
            "n_waves": table.rows.n_waves,
            "time": time,
            "shape": tuple(basis),
            "terms": tuple(tuple(c for c in table.item_terms[m] if c != time) for m in columns),
            "centre": tuple(centre.tolist()),
            "curve_sd": sd,
            "effect_sd": effect_sd,
            "curve_terms": curve_terms,
        }

    ordered, counts, normal = (
        [m for m, item in enumerate(table.items) if item.entry.curves == kind]
        for kind in (OF_LEVELS, OF_COUNTS, OF_MEASUREMENTS)
    )
    one_of(variances := spec.items.variances, "variances", ("item", "class", None))
    flag(spec.curves.variances_by_wave, "variances_by_wave")
    of_normal = spec.curves.growth | {"random_intercept": None}
    asked = [name for name, value in of_normal.items() if value]
    if asked and not normal:
        raise InputError(
            f"{asked[0]} applies to Normal items, and there are none. Leave it out, or say which "
            "items are Normal with families=."
        )
    families: list[Any] = []
    if normal:
        origin, unit = (tuple(values.tolist()) for values in visits.moments(normal))
        chosen = covariances(table, normal, time, basis, spec.curves.growth)
        fields = common(normal, np.zeros(len(normal)))
        fields |= {"origin": origin, "unit": unit, "own_variances": variances == "class"}
        families.append(NormalCurves.with_covariances(chosen, **fields))
    families += discrete_curves(table, spec.curves, counts, ordered, common, variances)
    for family in families if curve_terms else ():
        _refuse_effects_given_twice(table, family, visits.covariates[visits.mass > 0])
    return families


def _refuse_effects_given_twice(table: Prepared, family: Curves, covariates: Floats) -> None:
    """Refuse a direct effect that the classes' growth effects already hold."""
    basis, *of_terms = family.class_design(covariates)

    def rank(*blocks: Floats) -> int:
        return int(np.linalg.matrix_rank(np.hstack([basis, *blocks]), 1e-7 * len(basis) ** 0.5))

    n_added = rank(*of_terms) - rank()
    for column, terms in zip(family.columns, family.terms, strict=True):
        for n, term in enumerate(terms, 1):
            direct = covariates[:, list(terms[:n])]
            if rank(direct, *of_terms) < rank(direct) + n_added:
                raise InputError(
                    f"The term {table.covariates.terms[term]!r} acts on "
                    f"{table.items[column].name!r} through both item_formula and curve_formula, "
                    "and the two effects cannot be told apart. Keep it in curve_formula for an "
                    "effect in each class, or in item_formula for one that the classes share.",
                    argument="curve_formula",
                )


def _basis(table: Prepared, time: int, spec: CurveSpec) -> Basis:
    assert table.waves
    visits, given = table.rows.visits(), spec.knots
    degree, coding = whole_number(spec.degree, "degree", 0), table.covariates
    times, mass = visits.covariates[:, time], visits.mass * visits.answered.any(axis=1)
    seen = np.unique(times[mass > 0])
    if given is None or np.ndim(given) == 0:
        n_knots = 0 if given is None else whole_number(given, "knots", 1)
        knots = np.quantile(seen, np.arange(1, n_knots + 1) / (n_knots + 1))
    else:
        knots = np.sort(
            as_numbers(given, (np.size(given),), "knots", "a number of knots, or their times")
        )
        knots = (knots - coding.centre[time]) / coding.scale[time]
    low, high = coding.centre[time] + coding.scale[time] * seen[[0, -1]]
    if not ((seen[0] + 1e-9 < knots) & (knots < seen[-1] - 1e-9)).all():
        raise InputError(
            f"knots must lie between the first and last times, {low:g} and {high:g}.",
            argument="knots",
        )
    n_terms = degree + 1 + len(knots)
    basis = Basis.of(times, mass, degree, knots.tolist()) if n_terms <= len(seen) else None
    if basis is None:
        bends = f" with {len(knots)} knots" * bool(len(knots))
        raise InputError(
            f"A curve of degree {degree}{bends} has {n_terms} terms, which the {len(seen):,} "
            f"different times in {table.waves.time!r} cannot fix. Lower degree, or use fewer knots."
        )
    return basis
