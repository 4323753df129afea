"""Finite mixtures for counts and measurements."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayeslca.arguments import one_of
from bayeslca.catalogue import FAMILIES
from bayeslca.core.parts.settings import Settings
from bayeslca.data.custom import GivenFamily
from bayeslca.data.items import by_item
from bayeslca.data.panel import prepare_table
from bayeslca.data.prepare import Prepared
from bayeslca.data.specification import Censored, DataSpec
from bayeslca.data.table import within_limits
from bayeslca.data.warnings.shapes import with_shape_warnings
from bayeslca.documentation import documented_like
from bayeslca.errors import InputError, choices
from bayeslca.models.build import build
from bayeslca.models.builders.choices import item_families, membership_of, with_design
from bayeslca.models.builders.dependence import is_learnt
from bayeslca.models.builders.groups import require_groups
from bayeslca.models.builders.invariance import by_group, free_columns
from bayeslca.models.builders.lca import lca
from bayeslca.models.builders.specification import GroupSpec, ModelSpec
from bayeslca.models.items.normal.joint import MultivariateNormal
from bayeslca.models.membership.mfm.prior import MFM, n_slots
from bayeslca.models.membership.prevalence import FixedPrevalence

_JOINT = "multivariate_normal"
_PUBLISHED = ("poisson", "normal", _JOINT)


@documented_like(lca)
def mixture(
    values: Any,
    n_classes: int | MFM,
    *,
    family: str | GivenFamily = "normal",
    censored: Censored = None,
    prevalence: Sequence[float] | None = None,
    marginalize: bool | None = None,
    prevalence_prior: float | Sequence[float] | None = None,
    rate_prior: Any = None,
    mean_prior: Any = None,
    variance_prior: Any = None,
    priors: str | None = None,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    subgroup: Any = None,
    groups: Any = None,
    invariant: bool | str | Sequence[Hashable] = True,
    pooling: str | None = None,
    group_classes: int | None = None,
) -> pm.Model:
    """Build a finite mixture model for counts or measurements.

    Parameters
    ----------
    values : array, Series or DataFrame
        One value for each row, or rows × items.
    n_classes : int or MFM
        The number of components.
    family : str or Family, default "normal"
        The components' distribution: one of `lca`'s families for numbers, or
        ``"multivariate_normal"``. Each class has its own variance or dispersion. Several items are
        independent within a class, except under the last, which has a full ``item_covariance``
        with the inverse Wishart prior under which each variance has ``variance_prior``. Values may
        be missing.
    prevalence : sequence of float, optional
        Fixes the weights, which must sum to one.
    priors : {"pan2015"}, optional
        Take the priors of the simulations in Pan, Liu, Hwu and Huang (2015) as the defaults;
        see docs/mixtures.md.

    Examples
    --------
    >>> import bayeslca as bl
    >>> model = bl.mixture([0, 1, 0, 2, 1, 1, 20, 23, 19], 2, family="poisson")
    >>> result = bl.summary(bl.sample(model, progressbar=False, random_seed=1))
    >>> result.profiles["mean"].round().tolist()
    [1.0, 21.0]
    """
    names = [*(name for name, entry in FAMILIES.items() if not entry.has_levels), _JOINT]
    if not isinstance(family, GivenFamily) and family not in names:
        raise InputError(f"There is no family {family!r}. {choices(family, names)}")
    one_of(priors, "priors", ("pan2015", None))
    if priors and family not in _PUBLISHED:
        raise InputError(
            "Those priors are for Poisson and Normal mixtures. Leave out priors.", argument="priors"
        )
    if prevalence is not None and prevalence_prior is not None:
        raise InputError(
            "prevalence fixes the weights, so leave out prevalence_prior.", argument="prevalence"
        )
    values = within_limits(values)
    if not isinstance(values, pd.Series | pd.DataFrame) and np.ndim(values) == 1:
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        values = values.to_frame("value" if values.name is None else values.name)
    joint = family == _JOINT
    spec = ModelSpec(
        table=DataSpec(
            data=values, families="normal" if joint else family, weights=weights, strata=strata,
            psu=psu, subgroup=subgroup, groups=groups, censored=censored,
        ),
        groups=GroupSpec(invariant=invariant, pooling=pooling, group_classes=group_classes),
        prevalence_prior=prevalence_prior,
    )  # fmt: skip
    table = prepare_table(spec.table, n_slots(n_classes))
    require_groups(table := with_shape_warnings(table), spec.groups)
    given = {"rate_prior": rate_prior, "mean_prior": mean_prior, "variance_prior": variance_prior}
    chosen = _published_priors(str(family), table) if priors else {}
    for name, value in given.items():
        if isinstance(value, Mapping) and name in chosen:  # The other items keep the paper's.
            chosen[name] = by_item(chosen[name], [item.name for item in table.items], name)
            chosen[name] |= dict(value)
        elif value is not None:
            chosen[name] = value
    settings = Settings(table, chosen | {"variances": "class"})
    settings.given("variances")  # It is not the user's, so a family need have no use for it.
    if joint:
        if len(table.items) == 1:
            raise InputError(
                "A multivariate mixture needs two or more columns. Use family='normal'."
            )
        free = free_columns(table, invariant)
        if is_learnt(invariant) or 0 < len(free) < len(table.items):
            raise InputError(
                "The columns have one joint distribution, which the groups share or not as a "
                "whole. Pass invariant=True or False, or use family='normal'.",
                argument="invariant",
            )
        columns = range(len(table.items))
        scale = (2, 1 / 36) if priors and variance_prior is None else ()
        families: list[Any] = [MultivariateNormal.of(table, columns, settings, scale_prior=scale)]
        families = [by_group(families, table, spec)] if free else families
        settings.refuse_unused()
    else:
        families = item_families(settings, spec, table)
    if prevalence is None:
        membership = membership_of(n_classes, table, spec, families)
    elif isinstance(n_classes, MFM):
        raise InputError(
            "prevalence fixes the number of classes too. Pass that number.", argument="prevalence"
        )
    elif table.groups:
        raise InputError(
            "prevalence gives all rows the same weights. Leave out it or groups.",
            argument="prevalence",
        )
    else:
        membership = FixedPrevalence.of(n_classes, prevalence)
    parts = with_design(table, [membership, *families])
    table.warn(stacklevel=2)
    prose = "Multivariate Normal" if joint else table.items[0].entry.prose
    return build(f"{prose[0].upper()}{prose[1:]} mixture", table, parts, marginalize)


def _published_priors(family: str, table: Prepared) -> dict[str, Any]:
    if family == "poisson":
        return {"rate_prior": (1.2, 0.2)}
    values, names = table.rows.values, [item.name for item in table.items]
    low, span = np.nanmin(values, axis=0), np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    if family == "normal":
        centre = np.nanmean(values, axis=0)
        variance = {name: (2, r**2 / 200) for name, r in zip(names, span, strict=True)}
    else:
        centre, variance = low + span / 2, {}
    means = dict(zip(names, zip(centre, span, strict=True), strict=True))
    return {"mean_prior": means, "variance_prior": variance}
