"""From each item's family name to the parts of a model. A new family is listed here."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayeslca.data.prepare import Prepared
from bayeslca.errors import InputError
from bayeslca.families.base import Family, Membership
from bayeslca.families.categorical import Categorical
from bayeslca.families.logit import CategoricalWithEffects
from bayeslca.families.mfm import MFM, UnknownPrevalence
from bayeslca.families.normal import Normal
from bayeslca.families.poisson import Poisson
from bayeslca.families.prevalence import Prevalence
from bayeslca.families.settings import Settings


def _categorical(table: Prepared, columns: Sequence[int], settings: Settings) -> Family:
    # A constant item has no odds for a covariate to change.
    terms = tuple(settings.terms.get(m, ()) * (len(table.items[m].levels) > 1) for m in columns)
    plain = Categorical.of(table, columns, settings)
    if not any(terms):
        return plain
    prior = settings.prior("item_prior")
    adjusted = {table.items[m].name for m, own in zip(columns, terms, strict=True) if own}
    if adjusted & set(prior) if isinstance(prior, Mapping) else all(terms) and prior is not None:
        raise InputError("Items with direct effects take effect_sd as their prior, not item_prior.")
    fields = (plain.columns, plain.n_levels, plain.prior)
    return CategoricalWithEffects(*fields, terms, settings.effect_sd)


_MAKERS: dict[str, Callable[[Prepared, Sequence[int], Settings], Family]] = {
    "categorical": _categorical,
    "normal": Normal.of,
    "poisson": Poisson.of,
}


def item_families(table: Prepared, settings: Settings) -> list[Family]:
    """One part for each family that the table's items have."""
    families = [
        make(table, columns, settings)
        for name, make in _MAKERS.items()
        if (columns := [m for m, item in enumerate(table.items) if item.family == name])
    ]
    settings.refuse_unused()
    return families


def prevalence_of(
    n_classes: int | MFM, prior: Any, table: Prepared, families: Sequence[Family]
) -> Membership:
    """The membership without covariates, for a known or an unknown number of classes."""
    if not isinstance(n_classes, MFM):
        return Prevalence.of(n_classes, prior)
    if (table.rows.known >= 0).any():
        raise InputError("known_classes needs a fixed number of classes, not bl.MFM().")
    for family in families:
        family.resized(1)  # Refuses a family that cannot be.
    return UnknownPrevalence.of(n_classes, prior)
