"""Maximum likelihood for the latent class model, by EM from many starts."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats
from bayeslca.cluster._climb import SAME_HEIGHT, Search, search
from bayeslca.cluster._estimate import Estimate, ModelClustering
from bayeslca.cluster._flat import ShrunkBlock, ShrunkNormal, collapsed_items, flat_parts
from bayeslca.cluster._goodness import table_fit
from bayeslca.cluster._inputs import at_least, require_distinct_rows
from bayeslca.cluster._openings import draw_starts
from bayeslca.data.prepare import Prepared, prepare
from bayeslca.errors import InputError, generator, listing, plural, whole_number
from bayeslca.families.base import CLASS
from bayeslca.families.regression import RegressionBlock
from bayeslca.families.state import State
from bayeslca.posterior.classification import relative_entropy
from bayeslca.posterior.identifiability import identifiable_parameters

_THRESHOLDS = (0, 1, 1.4, 1.7, 2, 2.3, 2.7, 3.5)  # standard errors of a class mean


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

    @property
    def aic(self) -> float:
        """−2 log L + 2 × parameters."""
        return self._penalised(2)

    @property
    def bic(self) -> float:
        """−2 log L + log(people) × parameters."""
        return self._penalised(np.log(self._table.rows.counts.sum()))

    @property
    def adjusted_bic(self) -> float:
        """BIC with (people + 2) / 24 in place of the number of people (Sclove 1987)."""
        return self._penalised(np.log((self._table.rows.counts.sum() + 2) / 24))

    def _penalised(self, cost: float) -> float:
        return float(cost * self.n_parameters - 2 * self.log_likelihood)

    def _facts(self) -> list[str]:
        size, starts = plural(self.n_parameters, "parameter"), plural(self.n_starts, "start")
        facts = [
            f"Log-likelihood {self.log_likelihood:,.3f} with {size}, "
            f"reached by {self.n_best_starts} of {starts}",
            f"AIC {self.aic:,.2f}, BIC {self.bic:,.2f}, adjusted BIC {self.adjusted_bic:,.2f}",
        ]
        if not np.isnan(self.g_squared):
            chi_squared, freedom = (
                f"{value:{form if abs(value) < 1e9 else '.3g'}}"
                for value, form in ((self.chi_squared, ",.2f"), (self.degrees_of_freedom, ",.0f"))
            )
            facts.append(
                f"G² {self.g_squared:,.2f}, χ² {chi_squared}, degrees of freedom {freedom}"
            )
        if not np.isnan(self.entropy):
            facts.append(f"Relative entropy: {self.entropy:.3f}")
        if self.penalty:
            kept = f"{len(self.clustering_items):,} of {plural(len(self._table.items), 'item')}"
            facts.append(f"Penalty {self.penalty:.3g}: {kept} differ between the classes")
        return facts


def em(
    data: Any,
    n_classes: int,
    *,
    items: Sequence[Hashable] | None = None,
    families: str | Mapping[Any, str] | None = None,
    counts: Any = None,
    missing: Any = None,
    known_classes: Any = None,
    variances: str | None = None,
    class_formula: str | None = None,
    item_formula: str | Mapping[Any, str] | None = None,
    drop_incomplete: bool = False,
    penalty: float | str = 0.0,
    n_starts: int = 50,
    max_iterations: int = 5000,
    random_seed: Any = None,
) -> MaximumLikelihood:
    """Fit the latent class model by maximum likelihood.

    Parameters
    ----------
    data, n_classes, items, families, counts, missing, known_classes, variances
        As for `bayeslca.lca`.
    class_formula, item_formula, drop_incomplete
        As for `bayeslca.rlca`.
    penalty : float or "bic", default 0
        Penalised model-based clustering (Pan and Shen 2007). The log-likelihood is lessened by
        ``penalty`` × Σ |class mean − item's mean| / item's sd over the Normal items, which sets
        the means of uninformative items equal. ``"bic"`` tries eight values and keeps the best.
    n_starts : int, default 50
        Random starts, each of which is run until it converges.
    max_iterations : int, default 5000
        The most EM steps from one start.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    MaximumLikelihood
        With all that `bayeslca.cluster` lists, ``class_probabilities(data)``, and:

        ``log_likelihood``, ``n_parameters``, ``aic``, ``bic``, ``adjusted_bic``, ``entropy``
            The log-likelihood is without the penalty. Means that it ties count as one.
        ``g_squared``, ``chi_squared``, ``degrees_of_freedom``
            The fit to the table of complete rows. NaN with numeric items or covariates.
        ``n_starts``, ``n_best_starts``, ``converged``
            How many starts came within 0.01 of the best, and whether that one converged.
        ``prevalence``, ``profiles``, ``class_effects``, ``item_effects``
            The estimates. Class effects are log odds against the first class.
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
    table = prepare(
        data,
        n_classes,
        items=items,
        families=families,
        counts=counts,
        missing=missing,
        known_classes=known_classes,
        class_formula=class_formula,
        item_formula=item_formula,
        drop_incomplete=drop_incomplete,
    )
    require_distinct_rows(table)
    n_starts = whole_number(n_starts, "n_starts", 1)
    max_iterations = whole_number(max_iterations, "max_iterations", 1)
    penalties, results = _penalties(table, penalty), []
    starts = draw_starts(table, n_starts, generator(random_seed))
    for value in penalties:
        state = State(flat_parts(table, variances, value), len(table.classes), table.rows)
        found = search(state, starts, max_iterations)
        results.append(_result(table, state, found, value))
        # Under a stronger penalty, random starts may lose classes that this one has found.
        starts[-1] = partial(_as_found, state.weights)
    return min(results, key=lambda result: result.bic)


def _as_found(weights: Floats, state: State) -> Floats:
    return weights


def _penalties(table: Prepared, penalty: Any) -> list[float]:
    if isinstance(penalty, str) and penalty == "bic":
        class_size = table.rows.counts.sum() / len(table.classes)
        values = [float(threshold * np.sqrt(class_size)) for threshold in _THRESHOLDS]
    else:
        values = [at_least(penalty, "penalty", 0, ", or 'bic'")]
    normal = [m for m, item in enumerate(table.items) if item.family == "normal"]
    if any(values) and not normal:
        raise InputError(
            "penalty acts on the means of Normal items, and there are none. Leave it out, or "
            "say which items are Normal with families=."
        )
    if any(values) and any(table.item_terms[m] for m in normal):
        raise InputError("penalty cannot go with an item_formula on Normal items. Leave one out.")
    return values


def _result(table: Prepared, state: State, found: Search, penalty: float) -> MaximumLikelihood:
    # Known classes keep their places, and the others are ordered by size.
    order = np.arange(state.n_classes)
    free = np.setdiff1d(order, table.rows.known[table.rows.counts > 0])
    order[free] = free[np.argsort(-(state.weights * state.counts).sum(1)[free], kind="stable")]
    state.permute(order)
    log_likelihood, estimate = state.classify(), Estimate(table, state)
    people = (state.weights * state.counts).sum(axis=1)
    n_parameters, flat = estimate.description.n_parameters, set()
    for part, block in zip(state.parts, state.blocks, strict=True):
        if penalty and isinstance(part, ShrunkNormal) and isinstance(block, ShrunkBlock):
            n_parameters -= block.n_tied
            flat = set(np.array(part.columns)[~block.items.mean.any(axis=0)].tolist())
    g_squared, chi_squared, freedom = table_fit(table, estimate)
    notes = list(table.notes)
    if not np.isnan(g_squared) and not table.rows.answered.all():
        n_complete = int(table.rows.counts[table.rows.answered.all(axis=1)].sum())
        notes.append(f"G² and χ² use only the {plural(n_complete, 'complete row')}.")
    n_best = int((found.heights > np.nanmax(found.heights) - SAME_HEIGHT).sum())
    return MaximumLikelihood(
        log_likelihood=log_likelihood,
        n_parameters=n_parameters,
        g_squared=g_squared,
        chi_squared=chi_squared,
        degrees_of_freedom=freedom,
        entropy=relative_entropy(state.weights.T, state.counts),
        n_starts=len(found.heights),
        n_best_starts=n_best,
        converged=found.converged,
        penalty=penalty,
        clustering_items=[item.name for m, item in enumerate(table.items) if m not in flat],
        prevalence=pd.Series(
            people / people.sum(), pd.Index(table.classes, name=CLASS), name="prevalence"
        ),
        warnings=[*_search_alerts(table, found, n_best), *_model_alerts(table, state)],
        notes=notes,
        _title="Maximum likelihood",
        _table=table,
        _codes=state.weights.argmax(axis=0)[state.pattern_of_row],
        _estimate=estimate,
    )


def _search_alerts(table: Prepared, found: Search, n_best: int) -> Iterator[str]:
    if not found.converged:
        yield "EM had not converged when it stopped. Raise max_iterations, or fit fewer classes."
    if n_collapsed := int(np.isnan(found.heights).sum()):
        yield (
            f"In {n_collapsed} of the starts a class collapsed onto tied or lone values of a "
            "Normal item, where the likelihood has no maximum. Those starts were set aside."
        )
    if n_best == 1 and len(table.classes) > 1:
        yield (
            "Only one start reached the best log-likelihood, so there may be a higher maximum. "
            "Raise n_starts, or fit fewer classes."
        )


def _model_alerts(table: Prepared, state: State) -> Iterator[str]:
    yield from table.cautions
    if collapsed := collapsed_items(state):
        yield (
            f"The variance of {listing(table.items[m].name for m in collapsed)} fell to zero in "
            "a class, where the likelihood has no maximum, so the criteria mean nothing. Make "
            "such an item categorical, fit fewer classes, or use bl.lca."
        )
    for name, people in zip(table.classes, (state.weights * state.counts).sum(1), strict=True):
        if people < min(3, 0.1 * state.counts.sum() / state.n_classes):
            yield f"{name} is empty or nearly so: it holds {people:.1f} rows. Try fewer classes."
    for k in np.setdiff1d(range(state.n_classes), state.weights.argmax(axis=0)[state.counts > 0]):
        yield f"{table.classes[k]} is the likeliest class of no row. Try fewer classes."
    membership = state.blocks[0]
    if isinstance(membership, RegressionBlock) and np.ptp(membership.coefficients, 0).max() > 10:
        yield (
            "A covariate separates the classes almost perfectly, so its maximum-likelihood "
            "effect is unbounded. bl.rlca gives a finite estimate."
        )
    n_levels = [len(item.levels) for item in table.items]
    if all(n_levels) and not table.covariates.terms and (table.rows.known < 0).all():
        n_free = sum(part.n_parameters for part in state.parts)
        if (n_fixed := identifiable_parameters(n_levels, state.n_classes)) < n_free:
            yield (
                f"The model is not identified: the table can fix only {n_fixed} of its {n_free} "
                "parameters, so other estimates fit as well. Fit fewer classes, or add items."
            )
