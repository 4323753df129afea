"""Maximum likelihood for the latent class model, by EM from many starts."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arguments import at_least, generator, whole_number
from bayeslca.arrays import CLASS, Floats, Ints
from bayeslca.cluster._estimate import Estimate, ModelClustering, table_fit
from bayeslca.cluster._inputs import require_distinct_rows
from bayeslca.cluster._starts import draw_starts, fixed_start, maximise, optimise_from
from bayeslca.core.description import Description
from bayeslca.core.identification import NOT_IDENTIFIED, shortfall
from bayeslca.core.parts.base import Factor
from bayeslca.core.parts.blocks import Penalised
from bayeslca.core.permutations import order_within
from bayeslca.core.state import State
from bayeslca.data.panel import prepare_table
from bayeslca.data.prepare import Prepared
from bayeslca.data.specification import Censored, DataSpec, Families
from bayeslca.data.survival import Survival
from bayeslca.data.warnings.shapes import with_shape_warnings
from bayeslca.errors import InputError, plural
from bayeslca.inference.em import Search
from bayeslca.inference.sandwich import mean_design_effect
from bayeslca.models.builders.choices import flat_parts, panel_of
from bayeslca.models.builders.specification import (
    CurveSpec,
    GroupSpec,
    ItemSpec,
    ModelSpec,
    StateSpec,
    TransitionSpec,
    is_default,
)
from bayeslca.models.builders.states import state_parts
from bayeslca.models.builders.waves import refuse_other_models_options

_THRESHOLDS = (0, 1, 1.4, 1.7, 2, 2.3, 2.7, 3.5)  # standard errors of a class mean
_MAX_ITERATIONS = 5000
_WITH_STATES = ("rule", "profiles", "positive", "shared", "known_states", "count_known")
_WITH_CLASSES = (
    *("families", "censored", "levels", "known_classes", "variances", "item_formula", "penalty"),
    *("invariant", "group_classes", "survival"),
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MaximumLikelihood(ModelClustering):
    """The result of `em`, whose docstring lists the attributes."""

    log_likelihood: float
    n_parameters: int
    g_squared: float
    chi_squared: float
    degrees_of_freedom: float
    entropy: float
    n_starts: int
    n_best_starts: int
    converged: bool
    penalty: float
    clustering_items: list[Hashable]
    design_effect: float = 1.0

    @property
    def _people(self) -> Ints:
        return self._table.rows.counted

    @property
    def aic(self) -> float:
        """The AIC: −2 log L + 2 × parameters."""
        return self._penalised(2)

    @property
    def bic(self) -> float:
        """The BIC: −2 log L + log(people) × parameters."""
        return self._penalised(np.log(self._table.rows.counted.sum()))

    @property
    def adjusted_bic(self) -> float:
        """BIC with (people + 2) / 24 in place of the number of people (Sclove 1987)."""
        return self._penalised(np.log((self._table.rows.counted.sum() + 2) / 24))

    def _penalised(self, cost: float) -> float:
        return float(cost * self.design_effect * self.n_parameters - 2 * self.log_likelihood)

    def _facts(self) -> list[str]:
        size, starts = plural(self.n_parameters, "parameter"), plural(self.n_starts, "start")
        facts = [
            f"Log-likelihood {self.log_likelihood:,.3f} with {size}, "
            f"reached by {self.n_best_starts} of {starts}",
            f"AIC {self.aic:,.2f}, BIC {self.bic:,.2f}, adjusted BIC {self.adjusted_bic:,.2f}",
        ]
        if not np.isnan(self.g_squared):
            chi_squared, dof = (
                f"{value:{spec if abs(value) < 1e9 else '.3g'}}"
                for value, spec in ((self.chi_squared, ",.2f"), (self.degrees_of_freedom, ",.0f"))
            )
            facts += [f"G² {self.g_squared:,.2f}, χ² {chi_squared}, degrees of freedom {dof}"]
        if not np.isnan(self.entropy):
            facts.append(f"Relative entropy: {self.entropy:.3f}")
        if self._table.design:
            facts.append(f"Mean design effect: {self.design_effect:.2f}")
        if self.penalty:
            kept = f"{len(self.clustering_items):,} of {plural(len(self._table.items), 'item')}"
            facts.append(f"Penalty {self.penalty:.3g}: {kept} differ between the classes")
        return facts


def em(
    data: Any,
    n_classes: int | None = None,
    *,
    items: Sequence[Hashable] | None = None,
    families: Families = None,
    censored: Censored = None,
    levels: Sequence[Hashable] | Mapping[Any, Sequence[Hashable]] | None = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
    survival: Survival | None = None,
    variances: str | None = None,
    class_formula: str | None = None,
    item_formula: str | Mapping[Any, str] | None = None,
    drop_incomplete: bool = False,
    penalty: float | str = 0.0,
    n_starts: int = 50,
    max_iterations: int = 5000,
    random_seed: Any = None,
    dependent: Any = None,
    trait: str | None = None,
    q: Any = None,
    rule: str = "or",
    profiles: Any = None,
    positive: Any = None,
    shared: bool = False,
    known_states: Any = None,
    count_known: bool = False,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    subgroup: Any = None,
    groups: Any = None,
    invariant: Any = True,
    group_classes: int | None = None,
    id: Hashable = None,
    time: Any = None,
    waves: Mapping[Any, Sequence[Hashable]] | None = None,
    initial_formula: str | None = None,
    transition_formula: str | None = None,
    homogeneous: bool = True,
    forbidden: Any = None,
    wave_invariant: Any = True,
    degree: int | None = None,
    knots: int | Sequence[float] | None = None,
    random_intercept: bool | None = None,
    random_slopes: int | None = None,
    autocorrelation: bool | None = None,
    variances_by_wave: bool = False,
    curve_formula: str | None = None,
) -> MaximumLikelihood:
    """Fit the latent class model by maximum likelihood.

    Parameters
    ----------
    data, n_classes, items, families, censored, levels, counts, missing, known_classes, variances
        As for `bayeslca.lca`.
    class_formula, item_formula, drop_incomplete, survival
        As for `bayeslca.rlca`.
    penalty : float or "bic", default 0
        Penalised model-based clustering (Pan and Shen 2007). The log-likelihood is lessened by
        ``penalty`` × Σ abs(class mean − item's mean) / item's sd over the Normal items. That sets
        the means of uninformative items equal. ``"bic"`` tries eight values and keeps the best.
    n_starts : int, default 50
        Random starts, each of which is run until it converges. If few reach the best maximum, up
        to as many again remove one of its classes and split another.
    max_iterations : int, default 5000
        The most EM steps from one start.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    dependent, trait
        As for `bayeslca.lca`, but for ``"auto"``.
    q, rule, profiles, positive, shared, known_states, count_known
        As for `bayeslca.rlcm`, with a known ``q``, which takes the place of ``n_classes``. The
        general rule's probabilities may fall with more states here, and a warning says if any do.
    weights, strata, psu, subgroup, groups, invariant, group_classes
        As for `bayeslca.lca`, but for ``invariant="auto"``.
    id, time, waves, initial_formula, transition_formula, homogeneous, forbidden
        As for `bayeslca.lta`, which is then the model.
    wave_invariant, random_intercept
        Likewise, but for ``wave_invariant="auto"``. Curves take ``random_intercept`` too.
    degree, knots, random_slopes, autocorrelation, variances_by_wave, curve_formula
        With a ``degree`` too, the model is that of `bayeslca.trajectories`.

    Returns
    -------
    MaximumLikelihood
        With all that `bayeslca.cluster` lists, ``class_probabilities(data)``, and:

        ``log_likelihood``, ``n_parameters``, ``aic``, ``bic``, ``adjusted_bic``, ``entropy``
            The log-likelihood is without the penalty. Means that it ties count as one. It and the
            criteria are NaN if a class collapsed onto tied values from every start.
        ``g_squared``, ``chi_squared``, ``degrees_of_freedom``
            The fit to the table of complete rows. NaN with numeric items, covariates, groups or a
            survey design.
        ``design_effect``
            Under a survey design, the parameters' mean design effect, by which the criteria
            multiply their number. The log-likelihood is weighted. Otherwise 1.
        ``n_starts``, ``n_best_starts``, ``converged``
            How many starts came within 0.01 of the best, and whether that one converged.
        ``prevalence``, ``profiles``, ``class_effects``, ``item_effects``
            The estimates. Class effects are log odds against the first class.
        ``dependence``, ``loadings``, ``sensitivity``, ``transitions``, ``curves``, ...
            Where the model has them, the estimates that `bayeslca.summary` would tabulate.
        ``penalty``, ``clustering_items``
            The penalty used, and the items whose means it did not make all equal.

    Examples
    --------
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> result = bl.cluster.em(votes, 2, random_seed=1)
    >>> round(result.log_likelihood, 1), result.n_parameters
    (-3104.7, 33)
    """
    pooling = None if groups is None else "none"  # There is no prior to pool the groups by.
    spec = ModelSpec(
        table=DataSpec(
            data=data, items=items, families=families, levels=levels, censored=censored,
            counts=counts, survival=survival,
            missing=missing, known_classes=known_classes, class_formula=class_formula,
            item_formula=item_formula, initial_formula=initial_formula,
            transition_formula=transition_formula, drop_incomplete=drop_incomplete, weights=weights,
            strata=strata, psu=psu, subgroup=subgroup, groups=groups, id=id, time=time, waves=waves,
            curve_formula=curve_formula,
        ),
        items=ItemSpec(variances=variances, dependent=dependent, trait=trait),
        groups=GroupSpec(invariant=invariant, pooling=pooling, group_classes=group_classes),
        transitions=TransitionSpec(
            homogeneous=homogeneous, forbidden=forbidden, random_intercept=random_intercept,
            wave_invariant=wave_invariant,
        ),
        curves=CurveSpec(
            degree=degree, knots=knots, random_intercept=random_intercept,
            random_slopes=random_slopes, autocorrelation=autocorrelation,
            variances_by_wave=variances_by_wave,
        ),
        states=StateSpec(
            q=q, rule=rule, profiles=profiles, positive=positive, shared=shared,
            known_states=known_states, count_known=count_known,
        ),
    )  # fmt: skip
    table, parts_for = _model(n_classes, spec, penalty)
    n_starts = whole_number(n_starts, "n_starts", 1)
    max_iterations = whole_number(max_iterations, "max_iterations", 1)
    penalties, results = _penalties(table, penalty), []
    starts = draw_starts(table, n_starts, rng := generator(random_seed))
    for value, parts in [(value, parts_for(value)) for value in penalties]:
        state = State(parts, len(table.classes), table.rows)
        found = maximise(state, starts, rng, max_iterations)
        results.append(_result(table, state, found, value))
        # Under a stronger penalty, random starts may lose classes that this one has found.
        starts[-1] = partial(fixed_start, state.weights)
    return min(results, key=lambda result: (np.isnan(result.bic), result.bic))


def optimised_from(result: MaximumLikelihood, probabilities: Floats) -> MaximumLikelihood:
    """Refit the result's model by EM, starting from rows × classes ``probabilities``."""
    table, state = result._table, result._estimate.description.bind(result._table.rows)
    found = optimise_from(state, probabilities, _MAX_ITERATIONS)
    optimised = _result(table, state, found, result.penalty)
    return replace(
        optimised, n_starts=result.n_starts, warnings=list(_model_warnings(table, state))
    )


def _model(
    n_classes: Any, spec: ModelSpec, penalty: float | str
) -> tuple[Prepared, Callable[[float], list[Factor]]]:
    """Return the prepared table, and a function from a penalty to the model's parts."""
    given = spec.given() | ({} if is_default(penalty, 0.0) else {"penalty": penalty})
    is_restricted = spec.states.q is not None
    for name in _WITH_CLASSES if is_restricted else _WITH_STATES:
        if name in given:
            raise InputError(
                f"{name} {'does not go with' if is_restricted else 'needs'} q. Leave it out.",
                argument=name,
            )
    refuse_other_models_options(given)
    if not is_restricted:
        has_waves = spec.table.has_waves
        table = panel_of(spec, n_classes) if has_waves else prepare_table(spec.table, n_classes)
        table = with_shape_warnings(table)
        require_distinct_rows(table.rows, len(table.classes))
        return table, partial(flat_parts, table, spec)
    table, parts = state_parts(spec, "Maximum likelihood")
    if n_classes not in (None, len(table.classes)):
        raise InputError(
            f"The classes are the {len(table.classes):,} profiles here. Leave out n_classes."
        )
    return table, lambda _: [
        part.flattened(table.rows) for part in parts if isinstance(part, Factor)
    ]


def _penalties(table: Prepared, penalty: Any) -> list[float]:
    if isinstance(penalty, str) and penalty == "bic":
        class_size = table.rows.counted.sum() / len(table.classes)
        return [float(threshold * np.sqrt(class_size)) for threshold in _THRESHOLDS]
    return [at_least(penalty, "penalty", 0, ", or 'bic'")]


def _result(table: Prepared, state: State, found: Search, penalty: float) -> MaximumLikelihood:
    if not state.parts[0].fixes_labels:  # Pinned classes keep their places.
        groups = Description.of("", table, state.parts).exchangeable(table.rows)
        state.permute(order_within(-state.assignment.prevalence(state.weights), groups))
    design_effect = mean_design_effect(state, table.rows, table.design) if table.design else 1.0
    log_likelihood, estimate = state.classify(), Estimate(table, state)
    log_likelihood = np.nan if state.is_degenerate else log_likelihood
    prevalence = state.assignment.prevalence(state.weights)
    ties = [block.ties() for block in state.blocks if isinstance(block, Penalised)]
    n_parameters = estimate.description.n_parameters - sum(n for n, _ in ties)
    tied_items = {m for _, items in ties for m in items}
    g_squared, chi_squared, dof = table_fit(table, estimate)
    notes = list(table.notes)
    if not np.isnan(g_squared) and not table.rows.answered.all():
        n_complete = int(table.rows.counts[table.rows.answered.all(axis=1)].sum())
        notes.append(f"G² and χ² use only the {plural(n_complete, 'complete row')}.")
    if table.design:
        notes.append(
            "Under the survey design, the log-likelihood is weighted, and the criteria count each "
            "parameter as often as the mean design effect. G² and χ² have no meaning, and are left "
            "out."
        )
    return MaximumLikelihood(
        log_likelihood=log_likelihood,
        n_parameters=n_parameters,
        g_squared=g_squared,
        chi_squared=chi_squared,
        degrees_of_freedom=dof,
        entropy=estimate.entropy(state),
        n_starts=len(found.log_densities),
        n_best_starts=found.n_best,
        converged=found.converged,
        penalty=penalty,
        design_effect=design_effect,
        clustering_items=[item.name for m, item in enumerate(table.items) if m not in tied_items],
        prevalence=pd.Series(prevalence, pd.Index(table.classes, name=CLASS), name="prevalence"),
        warnings=[*_search_warnings(table, found), *_model_warnings(table, state)],
        notes=notes,
        _title="Maximum likelihood",
        _table=table,
        _codes=state.weights.argmax(axis=0)[state.pattern_of_row],
        _estimate=estimate,
    )


def _search_warnings(table: Prepared, found: Search) -> Iterator[str]:
    if not found.converged:
        yield "EM had not converged when it stopped. Raise max_iterations, or fit fewer classes."
    if n_collapsed := int(np.isnan(found.log_densities).sum()):
        yield (
            f"In {n_collapsed} of the starts a class collapsed onto tied or lone values of a "
            "measurement, where the likelihood has no maximum. Those starts were set aside."
        )
    if found.n_best == 1 and len(table.classes) > 1:
        yield (
            "Only one start reached the best log-likelihood, so there may be a higher maximum. "
            "Raise n_starts, or fit fewer classes."
        )


def _model_warnings(table: Prepared, state: State) -> Iterator[str]:
    yield from (text for block in state.blocks for text in block.cautions(table.items))
    if short := shortfall(state.parts, table):
        yield (
            f"{NOT_IDENTIFIED}: the table can fix only {short[1]} of its {short[0]} parameters, so "
            "other estimates fit as well. Fit fewer classes, or add items."
        )
    if state.parts[0].fixes_labels:
        return
    for name, size in zip(table.classes, (state.weights * state.counts).sum(1), strict=True):
        if size < min(3, 0.1 * state.counts.sum() / state.n_classes):
            yield f"{name} is empty or nearly so: it holds {size:.1f} rows. Try fewer classes."
    for k in (
        ()
        if state.seen is not state.patterns
        else np.setdiff1d(range(state.n_classes), state.weights.argmax(axis=0)[state.counts > 0])
    ):
        yield f"{table.classes[k]} is the likeliest class of no row. Try fewer classes."
