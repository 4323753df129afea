"""Summarise a fit in tables."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bayeslca.arguments import check_probability
from bayeslca.arrays import Floats
from bayeslca.core.convergence import diagnose
from bayeslca.core.fit import Fit
from bayeslca.core.report import wording
from bayeslca.core.report.interface import part_tables, report_of
from bayeslca.errors import plural
from bayeslca.results import added, alerts, display
from bayeslca.results.binary import one_answer_each
from bayeslca.results.classification import relative_entropy
from bayeslca.results.effects import class_position, item_effect_draws
from bayeslca.results.estimates import table_of
from bayeslca.results.findings import Tables, findings
from bayeslca.results.others import Others
from bayeslca.results.reading import Reading, read
from bayeslca.results.solutions import Record, solution_section

_MOST_SELECTED_SHOWN = 40


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Tables):
    """The result of `summary`, whose docstring lists the attributes."""

    n_rows: int
    ci_prob: float
    warnings: list[str]
    notes: list[str]
    _title: str
    _facts: list[str]
    _diagnostics: tuple[float, float]
    _likeliest: pd.Series
    _odds_of: list[str]  # for each direct effect
    _others: Others
    _search: Record | None
    _who: str  # what has a class

    def _findings(self) -> list[str]:
        return [*findings(self), *self._others.findings]

    def _sections(self) -> list[display.Section]:
        interval = display.interval_heading(self.ci_prob)
        sections = [
            display.Section(self._title, lines=self._facts),
            display.Section("Warnings", bullets=self.warnings),
            solution_section(self._search),
            alerts.numbers_section(self.n_clusters),
            display.Section(f"Prevalence: {interval}", table=wording.listed(self.prevalence)),
        ]
        sections.append(alerts.labels_section(self.labels))
        profiles, which = self.profiles, "Class profiles"
        if len(self.inclusion):
            ranked = self.inclusion.sort_values(ascending=False, kind="stable")
            n_likely, shown = int((ranked > 0.5).sum()), ranked.iloc[:_MOST_SELECTED_SHOWN]
            heading = f"Clustering items: {n_likely:,} of {len(ranked):,} are more likely than not"
            heading += f"; the likeliest {len(shown)}" * (len(shown) < len(ranked))
            table = display.rounded(shown.to_frame("probability"))
            sections.append(display.Section(heading, table))
            items = profiles.index.get_level_values("item")
            profiles = profiles[items.isin(shown.index[: max(n_likely, 1)])]
            which += " of the likely clustering items above"
        profiles, lines = one_answer_each(profiles, self._others.items)
        sections.append(display.Section(f"{which}: {interval}", display.by_class(profiles), lines))
        sections += [*self._others.sections(), *self._effect_sections()]
        if len(self.prevalence) > 1:
            table = display.rounded(self.classification)
            table.insert(0, self._who, [f"{n:,}" for n in self._likeliest], allow_duplicates=True)
            sections.append(display.Section("Mean class probabilities by likeliest class", table))
        return [*sections, display.Section("Notes", bullets=self.notes)]

    def _effect_sections(self) -> list[display.Section]:
        interval = display.interval_heading(self.ci_prob)
        ratio = display.ratio_heading(self.ci_prob)
        sections = [display.class_effects(self.class_effects, self.reference, self.ci_prob)]
        for odds_of in sorted(dict.fromkeys(self._odds_of), key=lambda text: not text):
            effects = self.item_effects[np.array(self._odds_of) == odds_of]
            table = display.by_term(effects, display.odds_ratios if odds_of else wording.intervals)
            heading = f"{odds_of}: {ratio}" if odds_of else f"Direct effects: {interval}"
            sections.append(display.Section(heading, table))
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
            item has the levels ``"mean"`` and ``"sd"``, and a Poisson item ``"rate"``. Both
            answers of a binary item are here, though only one is printed.
        ``class_effects``
            Log odds against the ``reference`` class for one unit of each term, indexed by term
            and class. ``odds_ratio``, ``odds_ratio_lower`` and ``odds_ratio_upper`` are the
            exponentials of ``mean``, ``lower`` and ``upper``. Empty without covariates.
        ``item_effects``
            Direct effects, likewise, indexed by item, level and term: log odds against the
            item's first level, or the change in a mean or a log rate.
        ``families``
            What each item was taken to be.
        ``labels``
            The variable label or question text of each column whose file gave one.
        ``inclusion``
            With ``select_items``, each item's probability of being a clustering item.
        ``dependence``, ``dependence_by_class``, ``dependence_by_group``, ``dependence_by_wave``
            With ``dependent``, by ``item`` and ``with``: the association within classes, averaged
            over them or in each. Its ``statistic`` is a correlation, or with more than two levels
            Cramér's V. If the sets were learnt, each pair has a ``probability`` of sharing one.
        ``loadings``
            With ``trait``, its probit loadings; or those of `lta`'s ``random_intercept``.
        ``stable_shares``
            That intercept's share of each item's latent variance within classes.
        ``prevalence_by_group``, ``prevalence_differences``
            With ``groups``, by ``group`` and class; and each group less each earlier one, which is
            ``versus``. With more than six groups, each less ``"all"``.
        ``profiles_by_group``, ``profile_differences``, ``noninvariance``
            Likewise for the items that are not ``invariant``, whose ``profiles`` are averaged over
            the groups. If that is learnt, each item's ``probability`` of differing, and the
            ``largest_difference`` between two groups' mean profiles.
        ``group_classes``, ``prevalence_by_group_class``, ``group_class_probabilities``
            With ``group_classes``: the types' shares of the groups, their prevalences, and groups ×
            types.
        ``initial``, ``prevalence_by_wave``, ``transitions``
            For `lta`: the shares at the first wave and at each, of which ``prevalence`` is the
            mean; and each move's probability, by ``from`` and ``to``. ``class_effects`` and
            ``prevalence_by_group`` are then for the first wave.
        ``transitions_by_step``, ``transitions_by_group``, ``transition_differences``
            Where steps or groups have their own matrices, of which ``transitions`` is the mean.
            Groups also have ``prevalence_by_group_and_wave``.
        ``profiles_by_wave``, ``wave_profile_differences``, ``wave_noninvariance``
            As for groups, but by ``wave``, for the items that are not ``wave_invariant``.
        ``transition_effects``
            With a ``transition_formula``: the log odds of each move against staying, by ``term``,
            ``from`` and ``to``, with odds ratios.
        ``curves``, ``curve_coefficients``
            For `trajectories`: each class's expected answer by ``item`` and ``time``, marked as
            ``extrapolated`` where the class has no data; and the coefficient of each power of
            time, on the scale of the link. If time 0 is far from the data, as with calendar years,
            ``curve_coefficients_from_start`` counts time from near the first visit.
        ``curve_effects``
            With a ``curve_formula``: each covariate's effect for one unit, by ``item``, ``term``,
            and ``on`` the level or the slope.
        ``growth_variances``, ``random_intercepts``, ``autocorrelation``
            For a growth mixture: the covariances of people's own coefficients, by ``term`` and
            ``with``; the sd of their mean levels over time; and the errors' autoregressive part,
            its correlation over the usual gap between visits, and their white noise.
        ``residual_variances``
            With ``variances_by_wave``: the variance of the errors, by ``item`` and ``time``.
        ``survival``, ``hazard_ratios``, ``weibull``
            With ``survival``: each class's share that is free of the event, by ``time``; the ratios
            for one unit of each term, and for each class against the ``reference``; and each
            class's shape and log scale.
        ``design_effects``, ``design_degrees_of_freedom``
            Under a survey design, by ``quantity`` and ``label``: each estimate's ``design_effect``
            and ``effective_size``. And the sampling units less the strata.
        ``added_variables``
            The variables that you added to the model, by ``variable`` and ``entry``, but for those
            that have a value for each row. A `RestrictedSummary` has them too.
        ``classification``
            The mean class probabilities (columns) of the rows with each likeliest class.
        ``entropy``
            Relative entropy as in Mplus, from 0 to 1 for perfectly separated classes.
        ``n_clusters``
            With an `MFM`, the probability of each number of clusters. The other tables are given
            the likeliest number.
        ``n_rows``
            The rows that have answers and weight; for a frequency table, the people.
        ``ci_prob``
            As given.
        ``warnings``, ``notes``
            Lists of sentences: reasons to doubt the fit, and remarks on the data.
    RestrictedSummary
        For `rlcm`. It has ``labels``, ``n_clusters``, ``n_rows``, ``ci_prob``, ``warnings``,
        ``notes``, ``class_effects``, any tables of dependence, groups or a design, and:

        ``state_prevalence``, ``sensitivity``, ``specificity``
            Estimates by state, and by item.
        ``prevalence``, ``class_states``, ``profiles``
            Each profile's share, its states, and its probability of each positive answer. With
            an `MFM`, these are the profiles of the `partition`.
        ``q``, ``q_probability``
            Items × states: the known or least-squares Q, and the probability of each link.
        ``combinations``
            Under the general and additive rules, the probability of a positive answer by item and
            by the ``states`` that are on. The sensitivity is that with all of the item's states.
        ``rules``
            Under the general rule: for each item with several states, each rule's weight by BIC,
            and the ``best``.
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
    reading = read(Fit(idata))
    return reading.summary(ci_prob, reference) or _by_class(reading, ci_prob, reference)


def _by_class(reading: Reading, ci_prob: float, reference: Any) -> Summary:
    fit, whole, description = reading.fit, reading.whole, reading.fit.description
    position = class_position(fit, reference)
    quantities, watched = reading.quantities(position), reading.watched(position)
    quantities |= added.estimates(whole)
    tables = {name: table_of(quantity, ci_prob) for name, quantity in quantities.items()}
    if reading.label_free:
        ess, r_hat = diagnose(watched)
    else:
        ess, r_hat = np.vstack([table[["ess_bulk", "r_hat"]] for table in tables.values()]).T
    probabilities, rows = reading.classified()
    occupied = (counts := rows.counted_mass) > 0
    probabilities, counts = probabilities[occupied], counts[occupied]
    classification = _classification(fit, probabilities, counts)[0]
    likeliest = _classification(fit, probabilities, rows.counted[occupied])[1]
    entropy, facts = relative_entropy(probabilities, counts), alerts.facts(whole, ess, r_hat)
    profiles = quantities["profiles"].draws.reshape(*fit.shape, -1, len(fit.classes)).swapaxes(2, 3)
    profiles = (
        np.concatenate(
            [
                profiles,
                *(report_of(family).distinguishing_values(fit) for family in description.families),
            ],
            3,
        )
        if description.waves
        else profiles
    )
    sizes = counts @ probabilities * fit.table.counted_mass.sum() / counts.sum()
    warnings = [
        *alerts.model_alerts(fit),
        *alerts.sampling_alerts(reading, watched, ess, r_hat),
        *alerts.bound_alerts(whole),
        *alerts.class_alerts(fit, pd.Series(sizes, fit.classes), profiles),
        *(text for family in description.families for text in report_of(family).cautions(fit)),
        *alerts.labelling_alerts(fit),
    ]
    tables |= {"inclusion": pd.Series(dtype=float, name="inclusion")}
    tables |= {"n_clusters": pd.Series(dtype=float), **part_tables(whole)}
    usual = {
        field.name: tables.pop(field.name) for field in fields(Summary) if field.name in tables
    }
    size = f"{plural(len(fit.classes), 'class')}, {plural(len(description.items), 'item')}"
    return Summary(
        **usual,
        reference=fit.classes[position],
        families=pd.Series({item.name: item.family for item in description.items}, name="family"),
        labels=alerts.labels(fit),
        classification=classification,
        entropy=entropy,
        n_rows=fit.n_counted,
        ci_prob=ci_prob,
        warnings=list(reading.reworded(warnings)),
        notes=[*_notes(fit), *reading.notes()],
        _title=f"{description.title}: {size}",
        _facts=facts + [f"Relative entropy: {entropy:.3f}"] * (not np.isnan(entropy)),
        _diagnostics=alerts.worst(ess, r_hat),
        _likeliest=likeliest,
        _captions=fit.captions,
        _odds_of=[effect.scale.odds_of for effect in item_effect_draws(fit)[0]],
        _others=Others.of(fit, tables, quantities, ci_prob),
        _search=Record.of(whole),
        _who=reading.who,
        _whole_of_shares=reading.whole_of_shares,
    )


def _classification(
    fit: Fit, probabilities: Floats, counts: Floats
) -> tuple[pd.DataFrame, pd.Series]:
    index = fit.classes.rename("likeliest_class")
    assigned = (probabilities.argmax(axis=1) == np.arange(len(index))[:, None]) * counts
    n_assigned = assigned.sum(axis=1)
    means = assigned @ probabilities / np.where(n_assigned > 0, n_assigned, np.nan)[:, None]
    return pd.DataFrame(means, index=index, columns=fit.classes), pd.Series(n_assigned, index)


def _notes(fit: Fit) -> list[str]:
    notes = list(fit.description.notes)
    notes += added.notes(fit)
    notes += [note for part in fit.description.parts for note in report_of(part).notes(fit)]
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
    return list(dict.fromkeys(notes))
