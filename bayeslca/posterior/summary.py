"""The tables that describe a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats
from bayeslca.errors import InputError, plural
from bayeslca.families.regression import ClassRegression
from bayeslca.families.selection import INCLUDED
from bayeslca.fit import Fit
from bayeslca.posterior import alerts, display, overview
from bayeslca.posterior.classification import fitted_probabilities, relative_entropy
from bayeslca.posterior.convergence import diagnose
from bayeslca.posterior.effects import (
    class_effect_draws,
    class_effect_table,
    class_position,
    item_effect_draws,
    item_effect_table,
)
from bayeslca.posterior.estimates import (
    check_probability,
    estimate_table,
    profile_draws,
    profile_table,
)
from bayeslca.posterior.reported import reported
from bayeslca.posterior.restricted import restricted_summary

_MOST_SELECTED_SHOWN = 40


@dataclass(frozen=True, repr=False, eq=False)
class Summary(display.Shown):
    """The result of `summary`, whose docstring lists the attributes."""

    prevalence: pd.DataFrame
    profiles: pd.DataFrame
    class_effects: pd.DataFrame
    item_effects: pd.DataFrame
    reference: Any
    families: pd.Series
    inclusion: pd.Series
    classification: pd.DataFrame
    entropy: float
    n_clusters: pd.Series
    n_rows: int
    ci_prob: float
    warnings: list[str]
    notes: list[str]
    _title: str
    _facts: list[str]
    _diagnostics: tuple[float, float]
    _likeliest: pd.Series

    def _sections(self) -> list[display.Section]:
        interval = display.interval_heading(self.ci_prob)
        sections = [
            display.Section(self._title, lines=self._facts),
            display.Section("Warnings", bullets=self.warnings),
            overview.numbers_section(self.n_clusters),
            display.Section(f"Prevalence: {interval}", table=display.listed(self.prevalence)),
        ]
        profiles, which = self.profiles, "Class profiles"
        if len(self.inclusion):
            ranked = self.inclusion.sort_values(ascending=False, kind="stable")
            n_likely, shown = int((ranked > 0.5).sum()), ranked.iloc[:_MOST_SELECTED_SHOWN]
            heading = f"Clustering items: {n_likely:,} of {len(ranked):,} are more likely than not"
            heading += f"; the likeliest {len(shown)}" * (len(shown) < len(ranked))
            sections.append(
                display.Section(heading, display.rounded(shown.to_frame("probability")))
            )
            items = profiles.index.get_level_values("item")
            profiles = profiles[items.isin(shown.index[: max(n_likely, 1)])]
            which += " of the likely clustering items above"
        sections.append(display.Section(f"{which}: {interval}", table=display.by_class(profiles)))
        sections += self._effect_sections()
        if len(self.prevalence) > 1:
            table = display.rounded(self.classification)
            table.insert(0, "rows", [f"{n:,}" for n in self._likeliest], allow_duplicates=True)
            sections.append(display.Section("Mean class probabilities by likeliest class", table))
        return [*sections, display.Section("Notes", bullets=self.notes)]

    def _effect_sections(self) -> list[display.Section]:
        interval = display.interval_heading(self.ci_prob)
        ratio = display.interval_heading(self.ci_prob, "odds ratio") + ", * if it excludes 1"
        sections = []
        if len(self.class_effects):
            slopes = self.class_effects.iloc[len(self.prevalence) - 1 :]
            table = display.by_class(slopes, display.odds_ratios)
            sections.append(display.Section(f"Classes against {self.reference}: {ratio}", table))
        is_ratio = self.item_effects["odds_ratio"].notna().to_numpy()
        for rows, heading, write in (
            (is_ratio, f"Answers against the item's first level: {ratio}", display.odds_ratios),
            (~is_ratio, f"Direct effects: {interval}", display.intervals),
        ):
            if rows.any():
                sections.append(
                    display.Section(heading, display.by_term(self.item_effects[rows], write))
                )
        return sections


def summary(idata: Any, *, ci_prob: float = 0.95, reference: Any = None) -> Summary | Any:
    """Summarise a fit in labelled tables, with warnings in plain words.

    Print the result, or show it in Jupyter. Tables of estimates have the columns ``mean``,
    ``sd``, ``lower`` and ``upper`` (an equal-tailed credible interval), ``ess_bulk`` and
    ``r_hat``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    ci_prob : float, default 0.95
        The probability inside each interval.
    reference : str or int, optional
        The class that ``class_effects`` compares the others with, by name or by position from 0.
        By default, the first.

    Returns
    -------
    Summary
        ``prevalence``
            The share of each class.
        ``profiles``
            Each answer's probability in each class, indexed by item, level and class. A Normal
            item has the levels ``"mean"`` and ``"sd"``, and a Poisson item ``"rate"``.
        ``class_effects``
            Log odds against the ``reference`` class for one unit of each term, indexed by term
            and class. ``odds_ratio``, ``odds_ratio_lower`` and ``odds_ratio_upper`` are the
            exponentials of ``mean``, ``lower`` and ``upper``. Empty without covariates.
        ``item_effects``
            Direct effects, likewise, indexed by item, level and term: log odds against the
            item's first level, or the change in a mean or a log rate.
        ``families``
            What each item was taken to be.
        ``inclusion``
            With ``select_items``, each item's probability of being a clustering item.
        ``classification``
            The mean class probabilities (columns) of the rows with each likeliest class.
        ``entropy``
            Relative entropy as in Mplus, from 0 to 1 for perfectly separated classes.
        ``n_clusters``
            With an `MFM`, the probability of each number of clusters. The other tables are given
            the likeliest number.
        ``n_rows``
            The rows used; for a frequency table, the sum of its counts.
        ``ci_prob``
            As given.
        ``warnings``, ``notes``
            Lists of sentences: reasons to doubt the fit, and remarks on the data.
    RestrictedSummary
        For `rlcm`. It has ``n_clusters``, ``n_rows``, ``ci_prob``, ``warnings``, ``notes`` and:

        ``state_prevalence``, ``sensitivity``, ``specificity``
            Estimates by state, and by item.
        ``prevalence``, ``class_states``, ``profiles``
            Each profile's share, its states, and its probability of each positive answer. With
            an `MFM`, these are the profiles of the `partition`.
        ``q``, ``q_probability``
            Items × states: the known or least-squares Q, and the probability of each link.
        ``identifiable``
            Whether each state in use in ``q`` has two items of its own and three in all.

    Examples
    --------
    >>> import bayeslca as bl
    >>> votes = bl.datasets.load("house_votes").drop(columns="party")
    >>> result = bl.summary(bl.sample(bl.lca(votes, 2), progressbar=False, random_seed=1))
    >>> result.profiles.loc["crime", "yes"]["mean"].round(1)
    latent_class
    Class 1    0.2
    Class 2    1.0
    Name: mean, dtype: float64
    >>> result.warnings
    []
    """
    check_probability(ci_prob)
    whole = Fit(idata)
    fit = reported(whole)
    if fit.description.restricted:
        if reference is not None:
            raise InputError("reference applies to covariates, which this fit lacks. Leave it out.")
        return restricted_summary(fit, ci_prob)
    prevalence = estimate_table(fit.draws("prevalence"), fit.classes, ci_prob)
    pairs, by_class = profile_draws(fit)
    profiles = profile_table(fit, pairs, by_class, ci_prob)
    position = class_position(fit, reference)
    class_effects = class_effect_table(fit, position, ci_prob)
    item_effects = item_effect_table(fit, ci_prob)
    occupied = fit.table.counts > 0
    probabilities, counts = fitted_probabilities(fit)[occupied], fit.table.counts[occupied]
    classification, likeliest = _classification(fit, probabilities, counts)
    sizes = pd.Series(counts @ probabilities, index=fit.classes)
    entropy = relative_entropy(probabilities, counts)
    tables = (prevalence, profiles, class_effects, item_effects)
    ess, r_hat = np.vstack([table[["ess_bulk", "r_hat"]] for table in tables]).T
    watched, numbers, notes = reported_draws(fit, position), pd.Series(dtype=float), _notes(fit)
    if whole.description.mfm:
        watched, numbers = overview.label_free_draws(whole), overview.cluster_numbers(whole)
        ess, r_hat = diagnose(watched)
        notes.append(
            f"The tables of classes come from the {numbers.max():.0%} of draws that have "
            f"{plural(len(fit.classes), 'cluster')}, the likeliest number. R-hat and ESS above "
            "are those of the number of clusters and the log-likelihood."
        )
    facts = overview.facts(whole, ess, r_hat)
    facts += [] if np.isnan(entropy) else [f"Relative entropy: {entropy:.3f}"]
    warnings = [
        *alerts.model_alerts(fit),
        *alerts.sampling_alerts(whole, watched, ess, r_hat),
        *alerts.bound_alerts(whole),
        *alerts.class_alerts(fit, sizes, by_class),
        *alerts.tie_alerts(fit, profiles),
        *alerts.labelling_alerts(fit),
    ]
    if whole.description.mfm:
        warnings = list(alerts.given_the_mode(warnings, numbers))
    description = fit.description
    title = f"{description.title}: {plural(len(fit.classes), 'class')}, "
    title += plural(len(description.items), "item")
    return Summary(
        prevalence,
        profiles,
        class_effects,
        item_effects,
        fit.classes[position],
        pd.Series({item.name: item.family for item in description.items}, name="family"),
        _inclusion(whole),
        classification,
        entropy,
        numbers,
        fit.n_people,
        ci_prob,
        warnings,
        notes,
        title,
        facts,
        overview.worst(ess, r_hat),
        likeliest,
    )


def reported_draws(fit: Fit, reference: int = 0) -> Floats:
    """Chain × draw × every parameter in the summary's tables, in their order."""
    profiles = profile_draws(fit)[1].swapaxes(2, 3).reshape(*fit.shape, -1)
    effects = (class_effect_draws(fit, reference)[1], item_effect_draws(fit)[1])
    return np.concatenate(
        [fit.draws("prevalence"), profiles, *effects], axis=2, dtype=profiles.dtype
    )


def _inclusion(fit: Fit) -> pd.Series:
    if not fit.description.selection:
        return pd.Series(dtype=float, name="inclusion")
    return pd.Series(fit.flat(INCLUDED).mean(axis=0), fit.items, name="inclusion")


def _classification(
    fit: Fit, probabilities: Floats, counts: Floats
) -> tuple[pd.DataFrame, pd.Series]:
    index = fit.classes.rename("likeliest_class")
    members = (probabilities.argmax(axis=1) == np.arange(len(index))[:, None]) * counts
    n_members = members.sum(axis=1)
    means = members @ probabilities / np.where(n_members > 0, n_members, np.nan)[:, None]
    return pd.DataFrame(means, index=index, columns=fit.classes), pd.Series(n_members, index)


def _notes(fit: Fit) -> list[str]:
    notes = list(fit.description.notes)
    if isinstance(fit.description.membership, ClassRegression):
        notes.append("Prevalences are averaged over the rows' covariates.")
    covariates = fit.description.covariates
    bases = [
        f"{column.name} = {column.levels[0]}"
        for column in covariates.columns
        if column.levels
        and any(
            f"{column.name}{close}[T." in term for term in covariates.terms for close in ("", ")")
        )
    ]
    if bases:
        notes.append(f"A category such as x[T.b] is compared with the first: {'; '.join(bases)}.")
    if item_effect_draws(fit)[0]:
        notes.append("Profiles of items with direct effects are at the covariates' means.")
    if fit.extension != "none" and "allocation" in fit.posterior:
        notes.append("The model was extended, so class probabilities come from the allocations.")
    elif fit.extension != "none":
        notes.append("Class probabilities use the items alone, not terms added to the model.")
    if any(values.dtype == np.float32 for values in fit.posterior.data_vars.values()):
        notes.append("The draws are kept in single precision, as large ones are to save memory.")
    return notes
