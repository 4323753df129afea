"""From a builder's arguments to the parts of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bayeslca.arguments import positive
from bayeslca.builders.dependence import joint_families, remarked, with_trait
from bayeslca.data.prepare import Prepared, prepare_given
from bayeslca.errors import InputError
from bayeslca.items.selection.part import Selection
from bayeslca.membership.mfm.part import UnknownPrevalence
from bayeslca.membership.mfm.prior import MFM, n_slots
from bayeslca.membership.prevalence import Prevalence
from bayeslca.membership.regression.part import ClassRegression
from bayeslca.models.build import build
from bayeslca.parts.base import Factor, Family, Membership, Penalisable, resizable
from bayeslca.parts.settings import Settings

_OTHER_PRIORS = ("prevalence_prior", "inclusion_prior", "loading_prior")
DEFAULT_EFFECT_SD = 1.5


def class_model(title: str, arguments: dict[str, Any]) -> pm.Model:
    """The model that the ``arguments`` of `lca` or `rlca` ask for."""
    n_classes, sd = arguments["n_classes"], effect_sd(arguments)
    if isinstance(n_classes, MFM) and arguments.get("class_formula") is not None:
        raise InputError("Covariates need a fixed number of classes. Leave out class_formula.")
    table = prepare_given(arguments | {"n_classes": n_slots(n_classes)})
    of_items = (name for name in arguments if name.endswith("_prior") and name not in _OTHER_PRIORS)
    priors = {name: arguments[name] for name in ("variances", *of_items)}
    families = _families(Settings(table, priors, sd), arguments)
    membership = membership_of(n_classes, table, arguments, families)
    selection = Selection.of(arguments["select_items"], arguments["inclusion_prior"], families)
    table = remarked(table, [membership, *families], arguments["dependent"])
    table.warn(stacklevel=3)
    return build(title, table, [*selection, membership, *families], arguments["marginalize"])


def effect_sd(arguments: Mapping[str, Any]) -> float:
    """The user's, checked."""
    sd = float(positive(arguments.get("effect_sd", DEFAULT_EFFECT_SD), (), "effect_sd", "a number"))
    if sd != DEFAULT_EFFECT_SD and all(
        arguments.get(f"{k}_formula") is None for k in ("class", "item")
    ):
        raise InputError("effect_sd needs class_formula or item_formula. Leave it out.")
    return sd


def _families(settings: Settings, arguments: Mapping[str, Any]) -> list[Family]:
    families = settings.families(joint_families(arguments["dependent"], settings))
    for cause in filter(None, (own.needs_own_steps for own in families if arguments["trait"])):
        raise InputError(f"trait cannot go with {cause}. List the sets, or leave one of them out.")
    return with_trait(arguments["trait"], arguments.get("loading_prior"), families, settings.table)


def membership_of(
    n_classes: int | MFM, table: Prepared, arguments: Mapping[str, Any], families: Sequence[Family]
) -> Membership:
    """The membership for a known or an unknown number of classes."""
    prior = arguments.get("prevalence_prior")
    if isinstance(n_classes, MFM):
        known = table.rows.known
        if len(set(known[table.rows.counts > 0].tolist()) - {-1}) <= known.max():
            raise InputError(
                "Without a fixed number of classes, known_classes can skip none. Number the "
                "known ones from 0, or give them names."
            )
        resizable(families, "bl.MFM()")
        return UnknownPrevalence.of(n_classes, prior)
    return class_weights(n_classes, table, arguments) or Prevalence.of(n_classes, prior)


def class_weights(
    n_classes: int, table: Prepared, arguments: Mapping[str, Any]
) -> Membership | None:
    """The membership of a fixed number of classes, unless all rows have the same prevalences."""
    if not table.class_terms or n_classes == 1:
        return None
    if arguments.get("prevalence_prior") is not None:
        raise InputError("With class_formula the prior is effect_sd, not prevalence_prior.")
    return ClassRegression(n_classes, table.class_terms, effect_sd(arguments))


def flat_parts(table: Prepared, arguments: Mapping[str, Any], penalty: float = 0.0) -> list[Factor]:
    """The parts under flat priors, where their M steps maximise the likelihood."""
    arguments = {"dependent": None, "trait": None, "variances": None, **arguments}
    families = _families(Settings(table, {"variances": arguments["variances"]}), arguments)
    for cause in filter(None, (family.needs_own_steps for family in families)):
        raise InputError(
            f"Maximum likelihood cannot go with {cause}, since every join raises the likelihood. "
            "Learn the sets with bl.lca, and list them here."
        )
    for cause in filter(None, (family.not_selectable for family in families if penalty)):
        raise InputError(f"penalty needs independent items, so it cannot go with {cause}.")
    if penalty and not any(isinstance(family, Penalisable) for family in families):
        raise InputError(
            "penalty acts on the means of Normal items, and there are none. Leave it out, or "
            "say which items are Normal with families=."
        )
    membership = membership_of(len(table.classes), table, arguments, families)
    flat = [part.flattened(table.rows) for part in (membership, *families)]
    return [part.penalised(penalty) if isinstance(part, Penalisable) else part for part in flat]
