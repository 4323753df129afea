"""A result that has a latent class model's parameters, and so tables and class probabilities."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayeslca.arrays import CLASS, Array, Floats
from bayeslca.cluster._inputs import fitted_index
from bayeslca.cluster._result import Clustering, as_cells, first_lines
from bayeslca.core.description import Description
from bayeslca.core.fit import Fit
from bayeslca.core.parts.waves import Moving
from bayeslca.core.report.interface import report_of
from bayeslca.core.report.quantities import estimates_of_parts, labelled, profile_draws
from bayeslca.core.state import State
from bayeslca.data.prepare import Prepared
from bayeslca.data.rows import Rows
from bayeslca.results import display
from bayeslca.results.binary import one_answer_each
from bayeslca.results.classification import relative_entropy
from bayeslca.results.effects import class_effects, item_effects
from bayeslca.results.reading import read


class Estimate(Fit):
    """A point estimate stored as a fit of one draw, so that the posterior's tables apply."""

    def __init__(self, table: Prepared, state: State) -> None:
        self.description = Description(
            "", table.classes, table.items, tuple(state.parts), {}, table.dropped,
            table.covariates, table.notes, table.cautions, {}, table.groups, table.design,
            table.waves,
        )  # fmt: skip
        self.classes = pd.Index(table.classes, name=CLASS)
        self.shape, self.n_draws = (1, 1), 1
        self.values = state.values()
        self._derived = dict(self.values)
        self.table, self._prepared = table.rows, table
        if "prevalence" not in self.values:
            state.classify()
            self._derived["prevalence"] = state.assignment.prevalence(state.weights)
        self._derived |= state.parts[0].derived(state)

    @property
    def prepared(self) -> Prepared:
        return self._prepared

    @property
    def index(self) -> pd.Index:
        return fitted_index(self._prepared)

    def draws(self, name: str) -> Array:
        return np.asarray(self._derived[name])[None, None]

    def entropy(self, state: State) -> float:
        """Return the classified state's relative entropy, or with transitions the occasions'."""
        if isinstance(self.description.membership, Moving):
            probabilities, rows = read(self).classified()
            return relative_entropy(probabilities, rows.counted_mass)
        counted = np.bincount(state.pattern_of_row, self.table.counted_mass, len(state.counts))
        return relative_entropy(state.weights.T, counted)

    def probabilities(self, rows: Rows) -> Floats:
        """Return the rows × classes membership probabilities."""
        state = self.description.bind(rows)
        next(self.replay(state))
        return state.weights.T[state.pattern_of_row]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ModelClustering(Clustering):
    """A partition with the parameters of a latent class model."""

    prevalence: pd.Series
    _estimate: Estimate

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """The (item, level) × classes estimates: probabilities, means and sds, or rates."""
        pairs, values = profile_draws(self._estimate)
        return pd.DataFrame(values[0, 0].T, labelled(pairs, ("item", "level")), self._classes)

    @cached_property
    def class_effects(self) -> pd.DataFrame:
        """The terms × classes log odds against the first class; empty without a class formula."""
        index, values, *_ = class_effects(self._estimate, 0)
        terms = index.get_level_values("term").unique()
        others = self._classes[1:]
        return pd.DataFrame(values.reshape(len(terms), len(others)), terms, others)

    @cached_property
    def item_effects(self) -> pd.Series:
        """The direct effects by item, level and term; empty without an ``item_formula``."""
        index, values, *_ = item_effects(self._estimate)
        return pd.Series(values[0, 0], index, name="effect")

    @cached_property
    def _tables(self) -> dict[str, Any]:
        """The other tables that the model's parts estimate, by attribute name."""
        estimate = self._estimate
        quantities = {
            k: q
            for part in estimate.description.parts
            for k, q in report_of(part).label_free(estimate).items()
        }
        quantities |= estimates_of_parts(estimate, 0)
        quantities.pop("class_effects", None)
        series = {
            name: pd.Series(q.draws[0, 0], q.index, name=name) for name, q in quantities.items()
        }
        return series | report_of(estimate.description.membership).tables(estimate)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._tables:
            raise AttributeError(f"This result has no attribute {name!r}.")
        return self._tables[name]

    def class_probabilities(self, data: Any = None) -> pd.DataFrame:
        """Return each row's probability of belonging to each class, at the estimates.

        Parameters
        ----------
        data : DataFrame or array, optional
            New rows, as for `bayeslca.class_probabilities`. By default, the fitted rows.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import bayeslca as bl
        >>> votes = bl.datasets.load("house_votes").drop(columns="party")
        >>> bl.cluster.em(votes, 2, random_seed=1).class_probabilities(votes.head(1)).round(2)
        latent_class  Class 1  Class 2
        0                 0.0      1.0
        """
        if isinstance(self._estimate.description.membership, Moving):
            return read(self._estimate).scored(data)
        return self._membership(data)

    def _weights(self, rows: Rows) -> Floats:
        return self._estimate.probabilities(rows)

    def _fitted_weights(self) -> Floats:
        return self._weights(self._table.rows)

    def _size_table(self) -> pd.DataFrame:
        return super()._size_table().assign(prevalence=[f"{p:.3f}" for p in self.prevalence])

    def _details(self) -> list[display.Section]:
        # A probability on the boundary is zero, however far EM has crept towards it.
        categorical = {item.name for item in self._table.items if item.levels}
        is_probability = np.array([item in categorical for item, _ in self.profiles.index])
        profiles = self.profiles.copy()
        profiles.iloc[is_probability] = profiles.iloc[is_probability].round(3)
        return [
            self._section("Class profiles", profiles, "profiles"),
            display.Section(f"Log odds against {self._classes[0]}", as_cells(self.class_effects)),
            first_lines("Direct effects", as_cells(self.item_effects.to_frame()), "item_effects"),
            *(
                self._section(name.capitalize().replace("_", " "), _as_frame(table), name)
                for name, table in self._tables.items()
            ),
        ]

    def _section(self, heading: str, table: pd.DataFrame, attribute: str) -> display.Section:
        table, lines = one_answer_each(table, self._table.items)
        return first_lines(heading, as_cells(table), attribute, lines)


def _as_frame(table: pd.Series | pd.DataFrame) -> pd.DataFrame:
    names = table.index.names
    if isinstance(table, pd.Series) and len(names) > 1 and names[-1] in (CLASS, "to"):
        classes = table.index.unique(-1)
        if len(table) == len(classes) * len(rows := table.index.droplevel(-1).unique()):
            return pd.DataFrame(table.to_numpy().reshape(len(rows), -1), rows, classes)
    return table.to_frame("estimate") if isinstance(table, pd.Series) else table


def _bare(rows: Rows) -> Rows:
    """Return the rows with only their answers, counts and visits."""
    return replace(Rows.of(rows.values, counts=rows.counts), visited=rows.visited)


def table_fit(table: Prepared, estimate: Estimate) -> tuple[float, float, float]:
    """Return G², Pearson's χ² and their degrees of freedom on complete rows; NaN if undefined."""
    rows, n_levels = table.rows, [len(item.levels) for item in estimate.description.asked]
    complete = rows.answered.all(axis=1) & (rows.counts > 0)
    if not all(n_levels) or rows.predictors.size or table.design or not complete.any():
        return np.nan, np.nan, np.nan
    state = estimate.description.bind(_bare(rows.take(np.flatnonzero(complete))))
    next(estimate.replay(state))
    observed, n_people = state.counts, state.counts.sum()
    log_ratio = np.log(observed / n_people) - state.pattern_log_likelihood
    # Σ (o − e)² / e over all cells is Σ o² / e − n, to which the empty cells add nothing.
    with np.errstate(over="ignore"):
        chi_squared = np.exp(special.logsumexp(log_ratio, b=observed)) - n_people
    n_cells = math.prod(n_levels)
    dof = n_cells - 1 - estimate.description.n_parameters if n_cells < 1e300 else np.inf
    return max(float(2 * (observed * log_ratio).sum()), 0.0), max(float(chi_squared), 0.0), dof
