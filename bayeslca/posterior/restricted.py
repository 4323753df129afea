"""The tables that describe a restricted fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslca.arrays import Floats, Ints
from bayeslca.errors import plural
from bayeslca.families.mfm import N_CLUSTERS
from bayeslca.families.profiles import CLASS_STATES, Profiles
from bayeslca.families.q_prior import well_measured
from bayeslca.fit import Fit
from bayeslca.posterior import alerts, display, overview
from bayeslca.posterior.convergence import diagnose
from bayeslca.posterior.estimates import estimate_table, labelled
from bayeslca.posterior.partition import least_squares
from bayeslca.posterior.profiles import partition_profiles
from bayeslca.posterior.q_estimate import least_squares_q, link_probabilities
from bayeslca.posterior.restricted_remarks import restricted_alerts, restricted_notes
from bayeslca.posterior.states import state_index

_MOST_PROFILES_SHOWN = 16


@dataclass(frozen=True, repr=False, eq=False)
class RestrictedSummary(display.Shown):
    """The result of `summary` for a restricted model. Its docstring lists the attributes."""

    state_prevalence: pd.DataFrame
    prevalence: pd.DataFrame
    class_states: pd.DataFrame
    sensitivity: pd.DataFrame
    specificity: pd.DataFrame
    q: pd.DataFrame
    q_probability: pd.DataFrame
    identifiable: bool
    n_clusters: pd.Series
    n_rows: int
    ci_prob: float
    warnings: list[str]
    notes: list[str]
    _facts: list[str]
    _diagnostics: tuple[float, float]
    _fit: Fit

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """Each class's probability of a positive answer, indexed by item, level and class."""
        fit, states = self._fit, self.class_states.to_numpy()
        family, items = fit.measurement, fit.description.items
        q, *rates = (fit.draws(name) for name in family.parameters[1:])
        tables = []
        for m, item in enumerate(items):
            chance = family.positive_chance(states, q[:, :, [m]], *(r[..., [m]] for r in rates))
            rows = [(item.name, item.levels[1], name) for name in self.class_states.index]
            index = labelled(rows, ("item", "level", self.class_states.index.name))
            distinct, which = np.unique(chance[..., 0], axis=2, return_inverse=True)
            table = estimate_table(distinct, pd.RangeIndex(distinct.shape[2]), self.ci_prob)
            tables.append(table.iloc[which.ravel()].set_axis(index))
        return pd.concat(tables)

    def _sections(self) -> list[display.Section]:
        interval, fit = display.interval_heading(self.ci_prob), self._fit
        used = self.q.any()
        title = f"{fit.description.title}: {plural(int(used.sum()), 'state')}, "
        title += f"{plural(len(self.q), 'item')}, {fit.measurement.rule.upper()} rule"
        sections = [
            display.Section(title, lines=self._facts),
            display.Section("Warnings", bullets=self.warnings),
            overview.numbers_section(self.n_clusters if fit.description.mfm else pd.Series()),
            display.Section(
                f"State prevalence: {interval}", display.listed(self.state_prevalence[used])
            ),
        ]
        if len(self.prevalence) > 2:
            shown, which = self.prevalence, "Profile prevalence"
            if len(shown) > _MOST_PROFILES_SHOWN:
                shown = shown.nlargest(_MOST_PROFILES_SHOWN, "mean")
                which = f"The {len(shown)} commonest of {len(self.prevalence):,} profiles"
            table = display.listed(shown).rename_axis(index="profile")
            sections.append(display.Section(f"{which}: {interval}", table))
        items = pd.DataFrame({"states": self._links()})
        measures = self.q.any(axis=1)
        # One of the two rates of an item with no link is only its prior.
        idle = "sensitivity" if fit.measurement.rule == "or" else "specificity"
        for name in ("sensitivity", "specificity"):
            cells = display.intervals(getattr(self, name))
            items[name] = cells.where(measures | (name != idle), "-")
        heading = "Items" + (", with each link's probability" if fit.measurement.learns_q else "")
        sections.append(display.Section(f"{heading}: {interval}", items))
        return [*sections, display.Section("Notes", bullets=self.notes)]

    def _links(self) -> pd.Series:
        """Each item's states in words."""
        learnt, chance = self._fit.measurement.template < 0, self.q_probability.to_numpy()
        texts = [
            ", ".join(
                self.q.columns[m] + f" ({chance[item, m]:.2f})" * bool(learnt[item, m])
                for m in np.flatnonzero(row)
            )
            for item, row in enumerate(self.q.to_numpy())
        ]
        return pd.Series([text or "-" for text in texts], self.q.index)


def restricted_summary(fit: Fit, ci_prob: float) -> RestrictedSummary:
    """Summarise a fit whose states are aligned."""
    family, states = fit.measurement, state_index(fit)
    items = fit.items
    draw, labels = (
        least_squares(fit) if fit.description.mfm or family.learns_q else (0, np.zeros(0))
    )
    names, profiles, shares = _classes(fit, draw, labels)
    q = least_squares_q(fit, draw, labels)
    used = q.any(axis=0)
    watched = overview.label_free_draws(fit)
    ess, r_hat = diagnose(watched)
    unmet = states[used][~well_measured(q[:, used])].tolist()
    warnings = [
        *alerts.sampling_alerts(fit, watched, ess, r_hat),
        *alerts.bound_alerts(fit),
        *restricted_alerts(fit, q),
    ]
    return RestrictedSummary(
        estimate_table(fit.draws("state_prevalence"), states, ci_prob),
        estimate_table(shares, names, ci_prob),
        pd.DataFrame(profiles, names, states),
        estimate_table(fit.draws("sensitivity"), items, ci_prob),
        estimate_table(fit.draws("specificity"), items, ci_prob),
        pd.DataFrame(q, items, states).astype(int),
        pd.DataFrame(link_probabilities(fit), items, states),
        bool(used.any() and not unmet),
        overview.cluster_numbers(fit) if N_CLUSTERS in fit.posterior else pd.Series(dtype=float),
        fit.n_people,
        ci_prob,
        warnings,
        [*fit.description.notes, *restricted_notes(fit, states[~used].tolist(), unmet)],
        overview.facts(fit, ess, r_hat),
        overview.worst(ess, r_hat),
        fit,
    )


def _classes(fit: Fit, draw: int, labels: Ints) -> tuple[pd.Index, Ints, Floats]:
    """The reported profiles' names, their states, and their chain × draw × profile prevalences."""
    if isinstance(listed := fit.description.membership, Profiles):
        n = len(listed.prior)
        return fit.classes[:n], fit.draws(CLASS_STATES)[0, 0, :n], fit.draws("prevalence")[..., :n]
    names, profiles, has = partition_profiles(fit, draw, labels)
    shares = np.einsum("tk,tkp->tp", fit.flat("prevalence"), has)
    return names, profiles, shares.reshape(*fit.shape, -1)
