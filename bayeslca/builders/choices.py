"""From a builder's arguments to the parts of a model."""

from collections.abc import Sequence
from typing import Any

import pymc as pm

from bayeslca.arguments import positive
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

_OTHER_PRIORS = ("prevalence_prior", "inclusion_prior")
DEFAULT_EFFECT_SD = 1.5


def class_model(title: str, arguments: dict[str, Any]) -> pm.Model:
    """The model that the ``arguments`` of `lca` or `rlca` ask for."""
    n_classes, sd = arguments["n_classes"], arguments.get("effect_sd", DEFAULT_EFFECT_SD)
    if isinstance(n_classes, MFM) and arguments.get("class_formula") is not None:
        raise InputError("Covariates need a fixed number of classes. Leave out class_formula.")
    table = prepare_given(arguments | {"n_classes": n_slots(n_classes)})
    of_items = (name for name in arguments if name.endswith("_prior") and name not in _OTHER_PRIORS)
    priors = {name: arguments[name] for name in ("variances", *of_items)}
    settings = Settings(table, priors, float(positive(sd, (), "effect_sd", "a number")))
    families = settings.families()
    membership = membership_of(n_classes, arguments["prevalence_prior"], settings, families)
    selection = Selection.of(arguments["select_items"], arguments["inclusion_prior"], families)
    table.warn(stacklevel=3)
    return build(title, table, [*selection, membership, *families], arguments["marginalize"])


def membership_of(
    n_classes: int | MFM, prior: Any, settings: Settings, families: Sequence[Family]
) -> Membership:
    """The membership for a known or an unknown number of classes, with the user's ``prior``."""
    table = settings.table
    if isinstance(n_classes, MFM):
        known = table.rows.known
        if len(set(known[table.rows.counts > 0].tolist()) - {-1}) <= known.max():
            raise InputError(
                "Without a fixed number of classes, known_classes can skip none. Number the "
                "known ones from 0, or give them names."
            )
        resizable(families, "bl.MFM()")
        return UnknownPrevalence.of(n_classes, prior)
    if not table.class_terms or n_classes == 1:
        return Prevalence.of(n_classes, prior)
    if prior is not None:
        raise InputError("With class_formula the prior is effect_sd, not prevalence_prior.")
    return ClassRegression(n_classes, table.class_terms, settings.effect_sd)


def flat_parts(table: Prepared, variances: str | None = None, penalty: float = 0.0) -> list[Factor]:
    """The parts under flat priors, where their M steps maximise the likelihood."""
    settings = Settings(table, {"variances": variances})
    families = settings.families()
    if penalty and not any(isinstance(family, Penalisable) for family in families):
        raise InputError(
            "penalty acts on the means of Normal items, and there are none. Leave it out, or "
            "say which items are Normal with families=."
        )
    membership = membership_of(len(table.classes), None, settings, families)
    flat = [part.flattened(table.rows) for part in (membership, *families)]
    return [part.penalised(penalty) if isinstance(part, Penalisable) else part for part in flat]
