"""Choose the parts of a model from its specification."""

import itertools
from collections.abc import Callable, Sequence

import pymc as pm

from bayeslca.arguments import flag, positive
from bayeslca.core.parts.abilities import Penalisable, resizable
from bayeslca.core.parts.base import Factor, Family, Membership, Part
from bayeslca.core.parts.settings import Settings
from bayeslca.data.panel import prepare_panel, prepare_table
from bayeslca.data.prepare import Prepared
from bayeslca.data.survival import answers_only
from bayeslca.data.warnings.shapes import with_shape_warnings
from bayeslca.errors import InputError
from bayeslca.models.build import build
from bayeslca.models.builders.curves import curves
from bayeslca.models.builders.dependence import is_learnt, with_dependence_notes, with_trait
from bayeslca.models.builders.groups import group_membership, require_groups
from bayeslca.models.builders.invariance import free_columns, joint_and_free_families
from bayeslca.models.builders.random_intercept import with_random_intercept
from bayeslca.models.builders.specification import DEFAULT_EFFECT_SD, ModelSpec
from bayeslca.models.builders.survival import event_times
from bayeslca.models.builders.transitions import transitions
from bayeslca.models.design import Survey
from bayeslca.models.items.selection.part import Selection
from bayeslca.models.items.sets.learnt import LearntSets
from bayeslca.models.items.trait.family import Trait
from bayeslca.models.membership.mfm.part import UnknownPrevalence
from bayeslca.models.membership.mfm.prior import MFM, n_slots
from bayeslca.models.membership.prevalence import Prevalence
from bayeslca.models.membership.regression.part import ClassRegression


def class_model(
    title: str, n_classes: int | MFM, spec: ModelSpec, marginalize: bool | None
) -> pm.Model:
    """Build the model of `lca` or `rlca`."""
    sd = effect_sd(spec)
    if isinstance(n_classes, MFM) and spec.table.class_formula is not None:
        raise InputError(
            "Covariates need a fixed number of classes: bl.MFM() gives all rows the same "
            "prevalences, and no move adds a class with its coefficients. Leave out class_formula, "
            "learn the number, and then fix it."
        )
    table = with_shape_warnings(prepare_table(spec.table, n_slots(n_classes)))
    families, membership = _all_parts(n_classes, table, spec, sd)
    selection = Selection.of(spec.items.select_items, spec.items.inclusion_prior, families)
    table = with_dependence_notes(table, [membership, *families], spec.items.dependent)
    parts = with_design(table, [*selection, membership, *families])
    table.warn(stacklevel=3)
    return build(title, table, parts, marginalize)


def model_over_waves(
    title: str | Callable[[list[Family]], str],
    n_classes: int,
    spec: ModelSpec,
    marginalize: bool | None,
) -> pm.Model:
    """Build the model of `lta` or `trajectories`."""
    if isinstance(n_classes, MFM):
        raise InputError("Waves need a fixed number of classes. Choose it with bl.compare_classes.")
    table, sd = with_shape_warnings(panel_of(spec, n_classes)), effect_sd(spec)
    families, membership = _all_parts(n_classes, table, spec, sd)
    parts = with_design(table, [membership, *families])
    table.warn(stacklevel=3)
    title = title if isinstance(title, str) else title(families)
    return build(title, table, parts, marginalize)


def panel_of(spec: ModelSpec, n_classes: int) -> Prepared:
    """Return the table of a model over waves, coded for its curves or else for transitions."""
    is_timed, homogeneous = spec.curves.degree is not None, spec.transitions.homogeneous
    return prepare_panel(spec.table, n_classes, is_timed=is_timed, homogeneous=homogeneous)


def _all_parts(
    n_classes: int | MFM, table: Prepared, spec: ModelSpec, sd: float
) -> tuple[list[Family], Membership]:
    """Return the families and the membership. No option about items acts on a time to an event."""
    families, membership = _parts(n_classes, answers_only(table), spec, sd)
    return [*families, *event_times(table, spec, membership, sd)], membership


def _parts(
    n_classes: int | MFM, table: Prepared, spec: ModelSpec, sd: float
) -> tuple[list[Family], Membership]:
    if table.waves and table.waves.is_timed:
        require_groups(table, spec.groups)
        families = curves(table, spec, sd)
        return families, membership_of(n_classes, table, spec, families)
    families = item_families(Settings(table.visits, spec.items.for_families, sd), spec, table)
    membership = membership_of(n_classes, table, spec, families)
    if not table.waves:
        return families, membership
    if is_learnt(spec.items.dependent):
        raise InputError(
            "dependent='auto' cannot go with transitions. Learn the structure from one wave with "
            "bl.lca, and then give it."
        )
    invariant = spec.groups.invariant
    if not is_learnt(invariant) and len(free_columns(table, invariant)) == len(table.items):
        raise InputError(
            "Transitions in groups need a class to mean the same in all. List at least one item in "
            "invariant, or fit each group by itself.",
            argument="invariant",
        )
    return with_random_intercept(families, transitions(membership, table, spec, sd), table, spec)


def with_design(table: Prepared, parts: Sequence[Part]) -> list[Part]:
    """Return the parts, with one for any survey design.

    A part that learns a discrete structure is refused under a design.
    """
    for cause in filter(None, (part.needs_own_steps for part in parts if table.design)):
        raise InputError(
            f"{cause} cannot go with a survey design: its probabilities would ignore the design, "
            "which adjusts only continuous parameters. Learn the structure without the design, and "
            "then give it."
        )
    n_parameters = sum(part.n_parameters for part in parts if isinstance(part, Factor))
    return [*parts, *Survey.of(table, n_parameters)]


def effect_sd(spec: ModelSpec) -> float:
    """Return the validated ``effect_sd`` argument, or its default."""
    sd = float(positive(spec.effect_sd, (), "effect_sd", "a number"))
    if sd != DEFAULT_EFFECT_SD and not spec.table.has_formula:
        has_transitions = spec.table.has_waves and spec.curves.degree is None
        first = "initial_formula, transition_formula" if has_transitions else "class_formula"
        first += ", curve_formula" * (spec.curves.degree is not None)
        raise InputError(
            f"effect_sd needs {first} or item_formula. Leave it out.", argument="effect_sd"
        )
    return sd


def item_families(settings: Settings, spec: ModelSpec, table: Prepared) -> list[Family]:
    """Return the families of a whole ``table``, under ``dependent``, ``trait`` and invariance."""
    require_groups(settings.table, spec.groups)
    _refuse_rival_structures(spec)
    families = settings.families(joint_and_free_families(settings, spec, table))
    prior = None if spec.transitions.random_intercept else spec.items.loading_prior
    return with_trait(spec.items.trait, prior, families, settings.table)


def _refuse_rival_structures(spec: ModelSpec) -> None:
    """Refuse an indicator for each item beside another structure that would change its meaning."""
    select, items = flag(spec.items.select_items, "select_items"), spec.items
    judges = {"select_items": select, "invariant='auto'": is_learnt(spec.groups.invariant)}
    rivals = {"dependent='auto'": is_learnt(items.dependent), "trait": items.trait is not None}
    if all(judges.values()):
        raise InputError(
            "select_items cannot go with invariant='auto': no move weighs an item as differing by "
            "group but not by class. Learn one, and then give it.",
            argument="select_items",
        )
    judges["wave_invariant='auto'"] = is_learnt(spec.transitions.wave_invariant)
    for judge, rival in itertools.product(filter(judges.get, judges), filter(rivals.get, rivals)):
        raise InputError(
            f"{judge} cannot go with {rival}: it judges each item by its own marginal likelihood, "
            "which a dependent item lacks, and there is no reversible-jump move in its place. "
            "Learn one without the other, and then give it.",
            argument=judge.partition("=")[0],
        )


def membership_of(
    n_classes: int | MFM, table: Prepared, spec: ModelSpec, families: Sequence[Family]
) -> Membership:
    """Return the membership for a known or an unknown number of classes."""
    prior = spec.prevalence_prior
    if isinstance(n_classes, MFM):
        if table.groups or table.design:
            raise InputError(
                "Groups need a fixed number of classes: no move splits or merges a class in every "
                "group's prevalences at once. Choose it with bl.compare_classes."
                if table.groups
                else "A survey design needs a fixed number of classes: it adjusts only continuous "
                "parameters, so the number's probabilities would ignore it. Choose it with "
                "bl.compare_classes."
            )
        known = table.rows.known
        if len(set(known[table.rows.counts > 0].tolist()) - {-1}) <= known.max():
            raise InputError(
                "Without a fixed number of classes, known_classes can skip none. Number the "
                "known ones from 0, or give them names."
            )
        for cause in (f.not_selectable for f in families if isinstance(f, Trait | LearntSets)):
            raise InputError(
                f"bl.MFM() is not available for {cause}: more classes and more dependence explain "
                "the same associations, and no move trades one for the other. Give the sets, or "
                "compare fixed numbers with bl.compare_classes."
            )
        resizable(families, "bl.MFM()")
        return UnknownPrevalence.of(n_classes, prior)
    return varying_membership(n_classes, table, spec) or Prevalence.of(n_classes, prior)


def varying_membership(n_classes: int, table: Prepared, spec: ModelSpec) -> Membership | None:
    """Return the membership for groups or covariates, or None if all rows share prevalences."""
    if table.groups:
        return group_membership(n_classes, table, spec, effect_sd(spec))
    if not table.class_terms or n_classes == 1:
        return None
    if spec.prevalence_prior is not None:
        raise InputError(
            "With class_formula the prior is effect_sd, not prevalence_prior.",
            argument="class_formula",
        )
    return ClassRegression(n_classes, table.class_terms, effect_sd(spec))


def flat_parts(table: Prepared, spec: ModelSpec, penalty: float = 0.0) -> list[Factor]:
    """Return the parts under flat priors, so that their M steps maximise the likelihood."""
    families, membership = _all_parts(len(table.classes), table, spec, DEFAULT_EFFECT_SD)
    for cause in filter(None, (family.needs_own_steps for family in families)):
        raise InputError(
            f"Maximum likelihood cannot go with {cause}, since more parameters always raise the "
            f"likelihood. Learn the structure with bl.{'lta' if table.waves else 'lca'}, and list "
            "it here."
        )
    for cause in filter(None, (family.not_selectable for family in families if penalty)):
        raise InputError(
            f"penalty needs independent, invariant items, so it cannot go with {cause}.",
            argument="penalty",
        )
    if penalty and not any(isinstance(family, Penalisable) for family in families):
        raise InputError(
            "penalty acts on the means of Normal items, and there are none. Leave it out, or "
            "say which items are Normal with families=.",
            argument="penalty",
        )
    flat = [part.flattened(table.rows.visits()) for part in (membership, *families)]
    return [part.penalised(penalty) if isinstance(part, Penalisable) else part for part in flat]
